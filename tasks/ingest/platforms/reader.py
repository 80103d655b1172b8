"""From any platform's answers to votes: settle the item, the question and the worker."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_labels, as_text, is_nested
from crowdgain.tasks.ingest.found import Found, Job
from crowdgain.tasks.ingest.guessing import differing, is_label_like, is_text
from crowdgain.tasks.ingest.nesting import first_cell
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.questions import Ambiguous
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.ingest.workers import anonymous_workers, file_owners, group_name
from crowdgain.tasks.notes import quoted

_MOST_GROUPING = 0.2  # of the ids; in so few, a text was only edited
_UPLOADED = r"^/data/upload/\d+/[0-9a-f]{8}-"  # Label Studio puts this before a file's name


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
    raw_ids = _ids(answers, file, platform, job, name)
    if (ids := as_text(raw_ids, name)).hasnans:
        raise InputError(f"{place(ids.isna().idxmax())}: the item id in {raw_ids.name!r} is blank")
    question, inputs = _question(answers, ids, file, job, name)
    is_raw = platform.is_free_text and not job.takes_sets
    labels = question if is_raw else job.answers(question, place)
    votes = pd.DataFrame({"item": ids, "label": as_labels(labels, name)})
    if job.takes_sets and not (platform.is_survey or platform.is_free_text):
        answered = answers.workers is None or as_text(answers.workers, name).notna()
        votes["label"] = job.blanks_as_none(votes["label"], answered, name)
    workers = _workers(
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


def _ids(answers: Answers, file: np.ndarray, platform: Platform, job: Job, name: str) -> pd.Series:
    """The requester's own id where there is one, since the platform's is new in every batch."""
    ids = answers.ids
    if job.columns.item and ids is not None:
        return ids
    fields = answers.questions if answers.is_mixed else answers.inputs
    flat = [c for c in fields if not is_nested(first_cell(fields[c])) and not names.is_truth(c)]
    cells = fields[flat].astype("str").replace("", None)
    if ids is not None and answers.is_mixed:
        keys = ids.astype("str") + "/" + file.astype("str")
        cells = cells.loc[:, (differing(cells, keys) == 0).reindex(flat, fill_value=False)]
    content = cells.loc[:, cells.notna().all()]
    most = str(content.nunique().idxmax()) if content.shape[1] else None
    own = None if platform.keeps_ids else names.find(content, names.ITEM)
    if own and (ids is None or own != ids.name):
        if differing(content[[most]], content[own]).get(most, 0) <= _MOST_GROUPING:
            return fields[own]
        job.notes.say(f"{name}: {own!r} covers several items at a time, so it is not their id")
    if ids is None:
        if content.empty:
            raise InputError(
                f"{name}: nothing identifies the items; name their column with --item-column"
            )
        alone = (
            content.shape[1] == 1 or len(content.drop_duplicates()) == content[str(most)].nunique()
        )
        return (
            fields[most] if alone else content.agg(" | ".join, axis=1).rename(" | ".join(content))
        )
    if platform.is_local and most and len(set(file)) > 1:
        texts = content[most].str.replace(_UPLOADED, "", regex=True)
        pairs = pd.DataFrame(
            {"id": ids.astype("str"), "text": texts, "file": file}
        ).drop_duplicates()
        matched = pairs.drop_duplicates(["id", "text"])
        names_items = len(pairs.drop_duplicates(["text", "file"])) >= 0.9 * len(pairs)
        moved = matched["text"].duplicated().sum() > pairs.duplicated(["text", "file"]).sum()
        if names_items and (moved or not matched["id"].is_unique):
            job.notes.say(
                f"{name}: the files number their items differently, so {most!r} matches them"
            )
            return texts
    return ids


def _question(
    answers: Answers, ids: pd.Series, file: np.ndarray, job: Job, name: str
) -> tuple[pd.Series, pd.DataFrame]:
    """The one question that has classes for answers, and the inputs."""
    questions, inputs = answers.questions, answers.inputs
    if answers.is_mixed:
        questions = questions.drop(
            columns=[
                c
                for c in questions
                if names.why_no_feature(c) in ("id", "metadata") or "gold" in names.plain(c)
            ]
        )
    options = [c for c in questions if first_cell(questions[c]) is not None]
    if not job.columns.label and len(options) > 1:
        options = [
            c
            for c in options
            if not names.is_remark(c) and (is_label_like(questions[c]) or not is_text(questions[c]))
        ] or options
    if answers.is_mixed:
        # Only answers differ among the workers of one item. Without that, only classes can be.
        shares = differing(questions[options].apply(_comparable), ids) if options else pd.Series()
        varying = [
            c
            for c in options
            if shares.get(c, 0) > 0 and not questions[c].astype("str").str.contains(_UPLOADED).any()
        ]
        packed = [
            c
            for c in options
            if isinstance(first_cell(questions[c]), list) and is_label_like(questions[c])
        ]
        options = varying or packed or [c for c in options if is_label_like(questions[c])]
        inputs = pd.concat([inputs, answers.questions.drop(columns=options)], axis=1)
    given = questions[options].notna() & (questions[options].astype("str") != "")
    if len(options) > 1 and (given.groupby(file).any().sum(axis=1) <= 1).all():
        return questions[options].where(given).bfill(axis=1).iloc[
            :, 0
        ], inputs  # renamed between batches
    if len(options) != 1:
        raise Ambiguous(
            f"{name}: several questions, {quoted(options)}; choose with --label-column" if options
            else f"{name}: no answer is a choice among classes",
            [{"label": column} for column in options],
        )  # fmt: skip
    if others := [
        c
        for c in questions
        if c not in options and c not in inputs and first_cell(questions[c]) is not None
    ]:
        job.notes.say(f"{name}: the other answers, {quoted(others)}, are not used")
    return questions[options[0]], inputs


def _comparable(values: pd.Series) -> pd.Series:
    return values.astype("str").str.normalize("NFKC").str.strip().str.casefold()


def _workers(
    workers: pd.Series | None,
    votes: pd.DataFrame,
    file: np.ndarray,
    paths: list[str],
    platform: Platform,
    job: Job,
) -> pd.Series:
    name, voted = group_name(paths), votes["label"].notna().to_numpy()
    known = None if workers is None else as_text(workers, name)
    one_each = known is None or (known[voted].groupby(file[voted]).nunique() <= 1).all()
    if known is not None and not (
        platform.is_local
        and one_each
        and votes.assign(worker=known)[voted].duplicated(["item", "worker"]).mean() > 0.2
        and len(paths) > 1
    ):
        assert workers is not None
        if (blank := known.isna().to_numpy() & voted).any():
            job.notes.warn(
                f"{name}: {blank.sum():,} answers have a blank annotator, and count as the votes "
                "of unknown workers"
            )
            unknown = "unknown " + anonymous_workers(votes["item"][blank]).astype("str")
            return workers.astype(object).mask(blank, unknown)
        return workers
    by_file = votes["item"][voted].groupby(file[voted], observed=True).unique()
    owners = file_owners([paths[number] for number in by_file.index], list(by_file))
    if owners is not None:
        if known is not None:
            job.notes.warn(
                f"{name}: the files have one worker each, under the same id, so each file counts "
                "as its own worker"
            )
        return (
            pd.Series(file).map(dict(zip(by_file.index, owners, strict=True))).rename("file name")
        )
    if workers is not None:
        return workers
    job.notes.say(f"{name}: it does not say who gave each answer, so each counts alike")
    return anonymous_workers(votes["item"][voted]).reindex(votes.index).rename("none")
