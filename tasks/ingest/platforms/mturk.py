"""Mechanical Turk's batch results."""

import re
from collections import defaultdict

import pandas as pd

from crowdgain.tasks.ingest.platforms.answers import (
    Answers,
    Platform,
    column_of,
    columns_of,
    prefixed,
    without_rows,
)
from crowdgain.tasks.ingest.readings import as_fields
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.column import Column, is_blank
from crowdgain.tasks.ingest.tables.nesting import at_path, flattened, object_of
from crowdgain.tasks.ingest.tables.tick_boxes import one_hot_labels, ticked

_NUMBERED = re.compile(r"(.*?)[_.-]?(\d+)(\D*)")
_DECIMAL = re.compile(r"(.*?[^.\d]\d*)\.(-?\d+\.\d+)")  # the choice 0.5 in `score.0.5`


def _matches(table: Table) -> bool:
    has_answers = not prefixed(table, "answer.").columns.empty
    return has_answers and (
        column_of(table, "hit_id", "worker_id") is not None
        or not prefixed(table, "input.").columns.empty
    )


def _answers(table: Table, job: Job) -> Answers:
    table = without_rows(
        table, column_of(table, "assignment_status"), {"rejected"}, "rejected assignments", job
    )
    # The requester rejects an assignment by writing a reason here, before its status shows that.
    if (reason := column_of(table, "reject")) is not None:
        has_reason = pd.Series(~is_blank(reason))
        table = without_rows(table, has_reason, {"true"}, "assignments marked in Reject", job)
    questions = prefixed(table, "answer.")
    if packed := names.find(questions, ["task_answers"]):  # crowd-form's one JSON object
        objects = [flattened(at_path(cell, 0) or object_of(cell)) for cell in questions[packed]]
        questions = pd.DataFrame(objects, questions.index, dtype=object)
    ids = columns_of(table, "hit_id")
    workers = column_of(table, *names.WORKER)
    answers = Answers(ids, workers, _with_ticks_joined(questions), prefixed(table, "input."))
    return _one_item_a_row(answers, job)


def _with_ticks_joined(questions: pd.DataFrame) -> pd.DataFrame:
    """The tick boxes `tone.pos` and `tone.neg` are one question. So are `pos.on` and `neg.on`."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for column in questions:
        cells = {text.lower() for text in Column(questions[column]).counts}
        if cells and cells <= {"true", "false"} and "." in column:
            name = column.removesuffix(".on")
            decimal = _DECIMAL.fullmatch(name)
            question, choice = decimal.groups() if decimal else name.rpartition(".")[::2]
            groups[question or "answer"][column] = choice
    for question, boxes in groups.items():
        if len(boxes) > 1:
            labels = one_hot_labels(questions[list(boxes)].apply(ticked), list(boxes.values()))
            questions = questions.drop(columns=list(boxes)).assign(**{question: labels})
    return questions


def _by_number(frame: pd.DataFrame) -> dict[str, dict[str, str]]:
    """For each number in the columns' names, the names without it."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for column in frame:
        if parts := _NUMBERED.fullmatch(column):
            found[parts[2]][column] = (parts[1] + parts[3]).strip("_.") or "answer"
    return found


def _one_item_a_row(answers: Answers, job: Job) -> Answers:
    """A HIT with `Input.text1`, `Answer.tone1`, `Input.text2` and so on has several items."""
    questions, inputs = _by_number(answers.questions), _by_number(answers.inputs)
    numbers = [number for number in questions if number in inputs]
    label = names.without_prefix("".join(as_fields(job.columns.label)[:1]))
    if len(numbers) < 2 or names.find(answers.questions, [names.plain(label)]):
        return answers
    # Two numbers may as well be two questions about a pair.
    stems = set(questions[numbers[0]].values())
    is_clear = len(numbers) > 2 or stems & set(inputs[numbers[0]].values()) or job.data.read.format
    other_labels = [] if is_clear else [c for number in numbers for c in questions[number]]
    shared = answers.inputs.drop(columns=[c for each in inputs.values() for c in each])
    shared = shared.drop(columns=[c for c in shared if names.is_id(c)])
    own = pd.concat(
        pd.concat([answers.inputs[list(inputs[n])].rename(columns=inputs[n]), shared], axis=1)
        for n in numbers
    )
    asked = pd.concat(
        answers.questions[list(questions[n])].rename(columns=questions[n]) for n in numbers
    )
    # The last HIT is often not full.
    real = own[list(inputs[numbers[0]].values())].replace("", None).notna().any(axis=1).to_numpy()
    workers = None if answers.workers is None else pd.concat([answers.workers] * len(numbers))[real]
    return Answers([], workers, asked[real], own[real], other_labels=other_labels)


PLATFORM = Platform(
    "mturk", "Mechanical Turk results", "columns that start with Answer.", _matches, _answers
)
