"""Mechanical Turk's batch results."""

import re
from collections import defaultdict

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import as_fields
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, drop_rows, prefixed
from crowdgain.tasks.ingest.tables import Table, cells, names, nesting
from crowdgain.tasks.ingest.tables.column import columns_of
from crowdgain.tasks.notes import quoted

_NUMBERED = re.compile(r"(.*?)[_.-]?(\d+)(\D*)")
_BOX = re.compile(r"(?:(.*?[^.\d]\d*)\.)??(-?\d+\.\d+|[^.]*)(?:\.on)?")  # the choice may be 0.5


def _matches(table: Table) -> object:
    has_hits = table.find("hit_id", "worker_id") is not None or prefixed(table, "input.").shape[1]
    return has_hits and prefixed(table, "answer.").shape[1]


def _answers(table: Table, context: Context) -> Answers:
    status = table.find("assignment_status")
    table = drop_rows(table, status, {"rejected"}, "rejected assignments", context)
    # The requester rejects an assignment by writing a reason here, before its status shows that.
    if (reason := table.find("reject")) is not None:
        is_blank = pd.Series(cells.is_blank(reason))
        table = drop_rows(table, is_blank, {"false"}, "assignments marked in Reject", context)
    questions = prefixed(table, "answer.")
    if packed := names.find(questions, ["task_answers"]):  # crowd-form's one JSON object
        objects = [nesting.object_of(nesting.first_at(cell, "0", "")) for cell in questions[packed]]
        questions = pd.json_normalize(objects).set_axis(questions.index)
    workers, inputs = table.find(*names.WORKER), prefixed(table, "input.")
    hits = Answers([table.find("hit_id")], workers, _join_ticks(questions), inputs)
    return _an_item_a_row(hits, table, context)


def _join_ticks(questions: pd.DataFrame) -> pd.DataFrame:
    """The tick boxes `tone.pos` and `tone.neg` are one question. So are `pos.on` and `neg.on`."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns_of(questions):
        is_box = column.counts and set(map(str.lower, column.counts)) <= {"true", "false"}
        if is_box and "." in column.name and (parts := _BOX.fullmatch(column.name)):
            groups[parts[1] or "answer"][column.name] = parts[2]
    for question, boxes in groups.items():
        if len(boxes) > 1:
            labels = cells.ticked_classes(questions[list(boxes)], list(boxes.values()))
            questions = questions.drop(columns=list(boxes)).assign(**{question: labels})
    return questions


def _by_number(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each number in the columns' names, those columns without it."""
    renames: dict[str, dict[str, str]] = defaultdict(dict)
    for parts in filter(None, map(_NUMBERED.fullmatch, frame)):
        renames[parts[2]][parts[0]] = (parts[1] + parts[3]).strip("_.") or "answer"
    return {number: frame[list(own)].rename(columns=own) for number, own in renames.items()}


def _an_item_a_row(hits: Answers, table: Table, context: Context) -> Answers:
    """A HIT with `Input.text1`, `Answer.tone1`, `Input.text2` and so on has several items."""
    shown = prefixed(table, "input.")
    questions, inputs = _by_number(hits.questions), _by_number(shown)
    numbers = [number for number in questions if number in inputs]
    label = names.without_prefix("".join(as_fields(context.data.columns.label)[:1]))
    if len(numbers) < 2 or names.find(hits.questions, [names.plain(label)]):
        return hits
    is_named_alike = set(questions[numbers[0]]) & set(inputs[numbers[0]])
    if len(numbers) == 2 and not (is_named_alike or context.data.read.format):
        raise InputError(
            f"{table.name}: {quoted(hits.questions)} may be about two items, or two questions "
            "about one; pass --format mturk for two items, or name a question with --label-column",
            readings=[{"format": "mturk"}],
        )
    shared = shown[[c for c in shown if not (_NUMBERED.fullmatch(c) or names.is_id(c))]]
    own = pd.concat(inputs[number] for number in numbers)
    is_real = own.replace("", None).notna().any(axis=1).to_numpy()  # the last HIT is often not full
    own = pd.concat(inputs[number].combine_first(shared) for number in numbers)[is_real]
    answers = pd.concat(questions[number] for number in numbers)[is_real]
    return Answers([], None if hits.workers is None else hits.workers.loc[own.index], answers, own)


PLATFORM = Platform("Mechanical Turk results", _matches, _answers)
