"""From any platform's answers to votes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_labels, as_text
from crowdgain.tasks.ingest.found import Found, Job
from crowdgain.tasks.ingest.guessing import is_text
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.platforms.roles import find_ids, find_question, find_workers
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.ingest.workers import group_name


def read_platform(platform: Platform, tables: Sequence[Table], job: Job) -> Found:
    if job.columns.sources and not platform.is_survey:
        raise InputError(
            f"{tables[0].name}: this is {platform.title}, so --sources does not apply; choose a "
            "question with --label-column"
        )
    parts = [_with_flags(platform.answers(table, job), table, job) for table in tables]
    name, sizes = (
        group_name([table.name for table in tables]),
        [len(part.questions) for part in parts],
    )
    if not sum(sizes):
        raise InputError(f"{name}: this is {platform.title}, but it has no answers that count")
    file, rows = (
        np.repeat(np.arange(len(parts)), sizes),
        np.concatenate([p.questions.index for p in parts]),
    )

    def place(position: int) -> str:
        return tables[file[position]].place(rows[position])

    answers = _stacked(parts)
    raw_ids = find_ids(answers, file, platform, job, name)
    if (ids := as_text(raw_ids, name)).hasnans:
        raise InputError(f"{place(ids.isna().idxmax())}: the item id in {raw_ids.name!r} is blank")
    question, inputs = find_question(answers, ids, file, job, name)
    is_raw = platform.is_free_text and not job.takes_sets
    labels = question if is_raw else job.answers(question, place)
    votes = pd.DataFrame({"item": ids, "label": as_labels(labels, name)})
    if job.takes_sets and not (platform.is_survey or platform.is_free_text):
        answered = answers.workers is None or as_text(answers.workers, name).notna()
        votes["label"] = job.blanks_as_none(votes["label"], answered, name)
    workers = find_workers(
        answers.workers, votes, file, [table.name for table in tables], platform, job
    )
    votes.insert(1, "worker", as_text(workers, name))
    rest = inputs.drop(
        columns=[raw_ids.name] if raw_ids.name in inputs and not is_text(raw_ids) else []
    )
    roles = {str(raw_ids.name): "item", str(workers.name): "worker", str(question.name): "label"}
    roles |= {c: "a worker's other answer" for c in answers.questions if c not in (*roles, *inputs)}
    return Found(
        f"{platform.title} (item {raw_ids.name!r}, worker {workers.name!r}, label "
        f"{question.name!r})",
        votes,
        str(raw_ids.name),
        ids,
        replace(tables[0], name=name, frame=rest.set_axis(rows), is_indexed=False),
        Types(value_type(raw_ids), value_type(workers), value_type(labels)),
        roles,
        is_free_text=platform.is_free_text,
    )


def _with_flags(answers: Answers, table: Table, job: Job) -> Answers:
    """A flag may name a field as the platform does, or any column of the file."""
    fields = {str(each.name): each for each in (answers.ids, answers.workers) if each is not None}
    fields = {c: table.frame[c].reindex(answers.questions.index) for c in table.columns} | fields
    fields |= dict(answers.inputs.items()) | dict(answers.questions.items())

    def named(role: str) -> pd.Series:
        job.notes.used.add(role)
        name = getattr(job.columns, role)
        short = re.sub(r"(?i)^(answer\.|input[.:]|output:|data\.|fields\.)|\.responses$", "", name)
        return fields[
            short
            if short in answers.questions or (name not in fields and short in fields)
            else names.given(fields, name, table.name)
        ]

    if job.columns.item and (
        names.find(fields, [names.plain(job.columns.item)]) or "item" not in fields
    ):
        answers = replace(answers, ids=named("item"))
    if job.columns.worker:
        answers = replace(answers, workers=named("worker"))
    if job.columns.label:
        chosen = named("label")
        others = answers.questions.drop(columns=chosen.name, errors="ignore")
        inputs = answers.inputs.drop(columns=chosen.name, errors="ignore")
        inputs = pd.concat([inputs, others], axis=1) if answers.is_mixed else inputs
        answers = replace(answers, questions=chosen.to_frame(), inputs=inputs, is_mixed=False)
    return answers


def _stacked(parts: Sequence[Answers]) -> Answers:
    def series(each: list[pd.Series | None]) -> pd.Series | None:
        if any(part is None for part in each):
            return None
        return pd.concat(each, ignore_index=True).rename(getattr(each[0], "name", None))

    return Answers(
        series([part.ids for part in parts]),
        series([part.workers for part in parts]),
        pd.concat([part.questions for part in parts], ignore_index=True),
        pd.concat([part.inputs for part in parts], ignore_index=True),
        any(part.is_mixed for part in parts),
    )
