"""Apply labeling functions to the items, as more sources of votes."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread
from crowdgain.tasks.config.user_code import load_object
from crowdgain.tasks.ingest.context import BLANKS, Context
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import is_numeric
from crowdgain.tasks.ingest.shapes.ballots import count_votes
from crowdgain.tasks.ingest.tables import Part, Table, cells
from crowdgain.tasks.ingest.votes.rows import Tally
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import quoted

_WHERE = "labeling functions"
_ENOUGH_TO_FIRE = 10  # items; on fewer, as in one request, a silent rule is no surprise


def function_votes(
    items: Items | None, classes: list[str], files: Tally, context: Context, spread: Spread
) -> tuple[pd.DataFrame, dict[str, bool]]:
    """A row a vote, checked against the votes of the `files`; and whether each function voted."""
    if items is None:
        raise InputError("labeling functions need items to read: pass --items")
    data, kind, notes = context.data, context.kind, context.notes
    shared = data.labeling_functions, items.id_columns, kind.takes_sets
    found = [vote for part in items.map(spread, _apply_to_part, shared) for vote in part]
    raw = pd.DataFrame(found, columns=["row", "worker", "label", "probability"], dtype=object)
    # Of an item's rows, the one that has its features counts.
    raw["item"] = raw.pop("row").astype(int).map(pd.Series(items.ids, items.rows))
    raw = raw.dropna(subset="item").astype({"probability": float})
    raw = raw.drop(columns="probability") if (raw["probability"] == 1).all() else raw
    known = Vocabulary(classes, ["-1"] if data.read.abstain is None else data.read.abstain, classes)
    answers = cells.as_labels(kind.answers(raw["label"], lambda _: _WHERE), _WHERE)
    labels = kind.parse(answers, known, _WHERE, notes)
    votes = raw.assign(worker=cells.as_text(raw["worker"], _WHERE), label=labels).dropna()
    notes.votes.read += count_votes(votes)
    context.count_dropped(BLANKS, count_votes(raw) - count_votes(votes))
    voted = {name: name in {*votes["worker"].unique()} for name in _load(data.labeling_functions)}
    notes.say(f"{len(voted):,} labeling functions gave {count_votes(votes):,} votes")
    if idle := [name for name in voted if not voted[name]]:
        tell = notes.warn if len(items.ids) >= _ENOUGH_TO_FIRE else notes.say
        tell(f"{len(idle):,} labeling functions never voted: {quoted(idle)}")
    numbers = [label for label in votes["label"].unique() if label.isdigit()]
    if numbers and files.labels and not any(map(str.isdigit, files.labels)):
        raise InputError(
            f"labeling functions return the numbers {quoted(numbers)} but the votes are names, "
            f"{quoted(sorted(files.labels))}; list the names in order under `classes`"
        )
    if both := sorted({name for _, name in files.workers if voted.get(name)}):
        raise InputError(f"{quoted(both)} names both a worker and a labeling function; rename one")
    files.labels.update(votes["label"].unique())
    return votes, voted


def _load(references: Sequence[Any]) -> dict[str, Callable[[pd.Series], Any]]:
    functions = {}
    for reference in references:
        found = load_object(reference) if isinstance(reference, str) else reference
        for function in found if isinstance(found, list | tuple) else [found]:
            name = getattr(function, "name", None) or getattr(function, "__name__", str(reference))
            if not callable(function):
                raise InputError(f"{reference}: {function!r:.40} is no function or list of them")
            if name in functions:
                raise InputError(f"{reference}: two labeling functions are called {name!r}")
            functions[name] = function
    return functions


def _apply_to_part(shared: tuple[Any, frozenset[str], bool], job: tuple[Part, int]) -> list[Any]:
    (references, id_columns, takes_sets), (part, first) = shared, job
    functions = _load(references)
    votes = []
    for table in part.batches():
        for position, (row, item) in enumerate(_typed(table, id_columns).iterrows(), first):
            for name, function in functions.items():
                try:
                    answers = _as_answers(function(item), takes_sets)
                except Exception as error:
                    ids = quoted(item[item.index.isin(id_columns)])
                    raise InputError(
                        f"{table.place(row)}: the labeling function {name!r} raised "
                        f"{type(error).__name__}{ids and f' on item {ids}'}: {error}"
                    ) from error
                votes += [(position, name, *answer) for answer in answers]
        first += len(table)
    return votes


def _as_answers(answer: Any, takes_sets: bool) -> list[tuple[Any, float]]:
    """A function returns a class, None or -1, or a mapping from each class to its probability."""
    if isinstance(answer, Mapping) and not takes_sets:
        total = sum(answer.values())
        if min(answer.values(), default=0) < 0 or not math.isclose(total, 1, abs_tol=0.011):
            raise ValueError(f"the probabilities {answer!r:.60} do not sum to 1")
        return [(label, share / total) for label, share in answer.items()]
    if cells.is_nested(answer) and not takes_sets:
        raise ValueError(f"it returned {answer!r:.40}, not one label")
    is_number = isinstance(answer, int) and not isinstance(answer, bool)  # as an IntEnum is
    return [] if answer is None else [(int(answer) if is_number else answer, 1.0)]


def _typed(table: Table, id_columns: frozenset[str]) -> pd.DataFrame:
    """Functions expect numbers where a CSV file holds their digits."""
    frame = table.frame.astype(object)
    for column, values in table.frame.items():
        if column not in id_columns and values.dtype == "str" and is_numeric(values):
            mark = cells.decimal_mark(values) or "."
            numbers, is_wrong = cells.as_numbers(values, mark)
            frame[column] = frame[column].where(is_wrong, numbers)
    return frame
