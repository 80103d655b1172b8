"""An adjudicator settles what the workers left open. Those rulings are gold, and no votes."""

import re
import shlex
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.blocks import VoteBlocks, votes_beside, voting_workers
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.tables.column import Column
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes.sets import all_members
from crowdgain.tasks.kinds import Vocabulary, kind_of
from crowdgain.tasks.notes import Notes, quoted

_ADJUDICATOR = re.compile(r"(^|_)(adjudicat(or|ed|ion)|arbitrat(or|ed|ion)|arbiter|ruling)(_|\d|$)")
_SENIOR = re.compile(r"(^|_)(final|resolved|resolution|lead|senior|supervisor|reviewer|referee)")
_MAX_TEAM = 50  # the votes of a larger one are not searched for an adjudicator without the name
_LEAST_RULINGS = 15
_MAX_COVERAGE = 0.75  # of the busiest source's votes
_NEARLY_ALL = 0.98


class Rulings(NamedTuple):
    labels: pd.Series  # by item
    workers: list[str]  # who gave them as votes
    columns: list[str]  # that have them and were not read as votes


def find_rulings(views: BothViews, data: DataSettings) -> Rulings | None:
    """Those of the sources that the user names, or whose name says so."""
    given = data.read.adjudicators
    if given == ["none"]:
        return None
    taken = {*data.columns.ignore, *data.columns.features, data.columns.truth}

    def is_adjudicator(name: str) -> bool:
        if given:
            return name in given
        return name not in taken and bool(_ADJUDICATOR.search(names.plain(name)))

    workers = list(filter(is_adjudicator, voting_workers(views.votes)))
    if len(workers) == len(voting_workers(views.votes)):  # there is nobody to overrule
        workers = []
    frames = []
    if workers:
        beside = votes_beside(views.votes, "worker", workers)
        frames.append(beside.loc[beside["worker"].isin(workers), ["item", "label"]].astype("str"))
    of_columns = _in_columns(
        views, data, [name for name in _other_columns(views) if is_adjudicator(name)]
    )
    frames += [rows for _, rows in of_columns]
    columns = list(dict.fromkeys(name for name, _ in of_columns))
    if unknown := [name for name in given if name not in (*workers, *columns)]:
        raise InputError(f"--adjudicators names {quoted(unknown)}, who gave no labels in the votes")
    if not frames:
        if kind_of(data).is_nominal:  # a good rating or set is often unlike all the others
            _ask_if_unsure(views, {*views.functions, *views.sheet_workers})
        return None
    rows = pd.concat(frames).drop_duplicates()
    if len(twice := rows["item"][rows["item"].duplicated()]):
        raise InputError(
            f"the rulings of {quoted([*workers, *columns])} differ on {quoted(twice, 3)}; "
            f"correct that, name one with --adjudicators, or pass --adjudicators none"
        )
    return Rulings(rows["label"].set_axis(pd.Index(rows["item"], name=None)), workers, columns)


def _other_columns(views: BothViews) -> list[str]:
    return list(dict.fromkeys(name for each in views.found for name in each.rest.columns))


def _in_columns(
    views: BothViews, data: DataSettings, columns: list[str]
) -> list[tuple[str, pd.DataFrame]]:
    """The `item` and `label` of the filled cells of those that hold classes."""
    kind = kind_of(data)
    known = Vocabulary(views.classes, data.read.abstain or [], data.classes)
    rulings = []
    for found in views.found:
        table = found.rest
        for name in (name for name in columns if name in table.columns):
            cells = table.frame[name]
            if Column(cells).is_text:
                continue
            answers = as_labels(kind.answers(cells, table.place), table.name)
            labels = kind.spelled_like(
                kind.parse(answers, known, table.name, Notes()), views.classes
            )
            rows = pd.DataFrame({"item": found.ids.array, "label": labels.array}).dropna()
            named = all_members(rows["label"].astype("str").astype("category"))
            if not set(named) & set(views.classes):  # such as the adjudicator's name, or yes and no
                continue
            if isinstance(views.votes, VoteBlocks):
                raise InputError(
                    f"{table.name}: the column {name!r} has rulings. A large job takes them "
                    f"only from --gold; give them there, and pass --adjudicators none"
                )
            rulings.append((name, rows.astype("str")))
    return rulings


def _ask_if_unsure(views: BothViews, exempt: Collection[str]) -> None:
    """Of a source that only corrects the others, or a senior one that only settles disputes."""
    votes = views.votes
    if isinstance(votes, VoteBlocks) or "probability" in votes:
        return
    workers = votes["worker"].cat.categories
    if not 3 <= len(workers) <= _MAX_TEAM:
        return
    item, worker, label = (
        votes[name].cat.codes.to_numpy(np.int64) for name in ("item", "worker", "label")
    )
    n_votes = np.bincount(worker, minlength=len(workers))
    is_sparse = (n_votes >= _LEAST_RULINGS) & (n_votes < _MAX_COVERAGE * n_votes.max())
    if not is_sparse.any():
        return
    _, answer, n_alike = np.unique(
        item * (label.max() + 1) + label, return_inverse=True, return_counts=True
    )
    n_others = np.bincount(item)[item] - 1
    n_agreeing = n_alike[answer] - 1
    n_answers = np.bincount(item, 1 / n_alike[answer]).round()
    is_disputed = n_answers[item] - (n_agreeing == 0) > 1  # among the others
    for number in np.flatnonzero(is_sparse):
        name = workers[number]
        own = (worker == number) & (n_others >= 2)
        if name in exempt or own.sum() < _LEAST_RULINGS or len(set(label[own])) < 2:
            continue
        elsewhere = ~np.isin(item, item[own])
        disputed_elsewhere = (n_answers[item[elsewhere]] > 1).mean() if elsewhere.any() else 1.0
        corrects = (2 * n_agreeing[own] <= n_others[own]).mean() >= _NEARLY_ALL
        settles = is_disputed[own].mean() >= _NEARLY_ALL and bool(_SENIOR.search(names.plain(name)))
        if (corrects or settles) and is_disputed[own].mean() > disputed_elsewhere:
            does = "only ever goes against the others" if corrects else "votes only on disputes"
            raise InputError(
                f"{name!r} {does}, as an adjudicator would. If those {own.sum():,} votes are "
                f"rulings, pass --adjudicators {shlex.quote(name)}; if not, --adjudicators none"
            )
