"""Any platform's answers as one plain table, which a reading can then describe."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.tables import Table, names, stack
from crowdgain.tasks.ingest.tables.column import ColumnProfile, columns_of, combine
from crowdgain.tasks.ingest.tables.fields import find_fields

_UPLOADED = r"^/data/upload/\d+/[0-9a-f]{8}-"  # Label Studio puts this before a file's name


@dataclass
class Export:
    """What the platform says of each column of the unpacked table."""

    platform: Platform
    ids: list[tuple[str, ...]] = field(default_factory=list)  # its own, the usual one first
    workers: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)  # the only columns that can be votes
    inputs: list[str] = field(default_factory=list)  # what the requester uploaded
    content: list[str] = field(default_factory=list)  # all that tells one item from another
    wording: dict[str, str] = field(default_factory=dict)

    def spelled(self, table: Table, given: Iterable[str], is_answer: bool) -> Iterable[str]:
        """A flag may name a field as the platform does, or any column of the file."""
        for name in given:
            short = names.without_prefix(name)
            answers = [each for each in (f"answer.{short}", short) if each in self.questions]
            if is_answer and (answers := answers or names.matching(self.questions, f"{short}@*")):
                yield from answers
            else:
                is_input = short in self.inputs and (short,) not in self.ids
                yield short if is_input or not find_fields(table, [name]) else name


def unpack(tables: Sequence[Table], platform: Platform, context: Context) -> tuple[Table, Export]:
    """Files with the same columns are unpacked together."""
    export = Export(platform)
    runs = (stack(list(run)) for _, run in groupby(tables, lambda table: table.columns))
    whole = stack([_flatten(platform.answers(table, context), table, export) for table in runs])
    if not len(whole):
        raise whole.error(f"this is {platform.title}, but it has no answers that count")
    return whole, export


def _flatten(answers: Answers, table: Table, export: Export) -> Table:
    """The export learns each column's role. A question whose name is taken gets a prefix."""
    columns: dict[str, pd.Series] = {}

    def add(name: object, cells: pd.Series, prefix: str, *roles: list[str]) -> None:
        column = prefix + str(name) if str(name) in columns else str(name)
        columns[column] = cells
        for role in roles:
            role += [] if column in role else [column]

    for ids in (pd.DataFrame(each) for each in answers.ids if each is not None):
        columns |= dict(ids.items())
        export.ids = list(dict.fromkeys([*export.ids, tuple(ids.columns)]))
    if answers.workers is not None:
        add(answers.workers.name, answers.workers, "worker.", export.workers)
    questions, inputs = answers.questions, answers.inputs
    if inputs is None:
        inputs = questions.drop(columns=_find_questions(answers, table) if questions.size else [])
        questions = questions.drop(columns=inputs.columns)
    for name, cells in inputs.items():
        if is_upload := cells.iloc[:20].astype("str").str.contains(_UPLOADED).any():
            add(f"{name}.name", _as_uploaded(cells), "input.", export.content)
        is_content = not (is_upload or names.is_truth(str(name)) or ColumnProfile(cells).is_nested)
        add(name, cells, "input.", export.inputs, export.content if is_content else [])
    if answers.task is not None:
        add(f"task.{answers.task.name}", answers.task, "", export.content)
    for name, cells in questions.items():
        add(name, cells, "answer.", export.questions)
    rows = questions.index
    columns |= {c: table.frame.loc[rows, c] for c in table.columns if c not in columns}
    export.wording |= answers.wording
    return table.expand(pd.DataFrame({name: cells.array for name, cells in columns.items()}, rows))


def _as_uploaded(cells: pd.Series) -> pd.Series:
    return cells.astype("str").str.replace(_UPLOADED, "", regex=True)


def _find_questions(answers: Answers, table: Table) -> list[str]:
    """Only answers differ among the workers of one item. Without that, only classes can be."""
    fields = answers.questions
    texts = {
        name: ColumnProfile(_as_uploaded(cells).str.casefold()) for name, cells in fields.items()
    }
    files = table.expand(fields).file_numbers()
    items = combine([files, *(ColumnProfile(ids).codes for ids in answers.ids if ids is not None)])
    if items.max() + 1 == len(items):  # each file may count its items in its own way
        items = max(texts.values(), key=lambda column: column.n_distinct).codes
    columns = [c for c in columns_of(fields) if "gold" not in names.plain(c.name)]
    columns = [c for c in columns if names.why_no_feature(c.name) not in ("id", "metadata")]
    choices = [c for c in columns if c.is_label_like and not names.is_remark(c.name)]
    varying = [c for c in columns if not c.is_nested and texts[c.name].share_differing(items)]
    asked = [c for c in choices if c in varying] or [c for c in choices if c.is_nested] or choices
    return [column.name for column in columns if column in asked or column in varying]
