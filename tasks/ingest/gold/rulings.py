"""An adjudicator settles what the workers left open. Those rulings are gold, and no votes."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.gold.known import Known
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.tables.column import Column
from crowdgain.tasks.ingest.tables.set_text import all_members
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes import blocks, tidy
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import Notes, quoted

_SENIOR = re.compile(r"(^|_)(final|resolved|resolution|lead|senior|supervisor|reviewer|referee)")
_MAX_TEAM = 50  # an open crowd has no adjudicator among its workers
_MAX_COVERAGE = 0.75  # of the busiest source's votes
_MIN_RULINGS = 15
_NEARLY_ALL = 0.98


def take_rulings(
    views: BothViews, gold: Known, truth: Known, context: Context
) -> tuple[BothViews, Known]:
    """Move them from the votes to the gold. The user's own gold comes first."""
    given = context.data.read.adjudicators
    everyone = blocks.count_by(views.votes, "worker")
    of_truth = {name for read in truth.columns for name in read.cells}
    workers = [name for name in everyone.index.difference(of_truth) if context.is_adjudicator(name)]
    workers = workers if len(workers) < len(everyone) else []  # or there is nobody to overrule
    found = {}
    for name in workers:
        beside = blocks.votes_beside(views.votes, "worker", [name])
        found[name] = beside[beside["worker"] == name].set_index("item")["label"]
    for name in filter(context.is_adjudicator, views.beside.columns if views.beside else ()):
        if name not in of_truth and len(own := _in_column(name, views, context)):
            found[name] = own
    if unknown := [name for name in given if name not in (*found, "none")]:
        raise InputError(f"--adjudicators names {quoted(unknown)}, who gave no labels in the votes")
    if not found:
        if not given and context.kind.is_nominal:  # a good rating is often unlike all the others
            _ask_about_unnamed(views, everyone)
        return views, gold
    rulings = pd.concat(found.values()).rename_axis(None)
    rulings = rulings[~rulings.reset_index().duplicated().to_numpy()]
    if len(twice := rulings.index[rulings.index.duplicated()]):
        raise InputError(
            f"the rulings of {quoted(found)} differ on {quoted(twice, 3)}; correct that, name one "
            "with --adjudicators, or pass --adjudicators none"
        )
    context.notes.say(
        f"the {len(rulings):,} labels of {quoted(found)} are rulings, so they are gold and no "
        "votes; if they are not, pass --adjudicators none"
    )
    doubted = rulings.index.union(pd.Index(gold.doubted, dtype="str"))
    both = pd.concat([None if gold.labels is None else gold.labels.astype("str"), rulings])
    gold = replace(gold, labels=both[~both.index.duplicated()].astype("category"), doubted=doubted)
    votes = tidy.rename(views.votes, "worker", dict.fromkeys(workers, ""), context, "rulings")
    return replace(views, votes=votes), gold


def _in_column(name: str, views: BothViews, context: Context) -> pd.Series:
    """By item. It is empty for the adjudicator's name, say, or for remarks."""
    assert views.beside
    kind, where = context.kind, views.beside.name
    cells = views.beside.frame()[name]
    known = Vocabulary(views.classes, context.data.read.abstain or [], context.data.classes)
    answers = as_labels(kind.answers(cells, lambda _: where), where)
    labels = kind.parse(answers, known, where, Notes())
    labels = kind.spelled_like(labels, views.classes).dropna().astype("str")
    if Column(cells).is_text or all_members(labels).isdisjoint(views.classes):
        return labels[:0]
    # Where the classes are yes and no, a column `adjudicated` may only say which items were.
    votes = blocks.votes_on(views.votes, labels.index).astype("str")
    answers = votes.groupby("item")["label"].agg(["nunique", "first"])
    unanimous = answers.loc[answers["nunique"] == 1, "first"]
    are_enough = len(unanimous) >= 10 and unanimous.nunique() > 1
    telling = labels[unanimous.index] if are_enough else labels
    if len(telling) >= 10 and telling.nunique() == 1 and not context.data.read.adjudicators:
        raise _ask(f"the column {name!r} may have rulings, or only say which items got one", name)
    return labels


def _ask(doubt: str, name: str) -> InputError:
    flag = f"--adjudicators {shlex.quote(name)}"
    return InputError(f"{doubt}. If those are rulings, pass {flag}; if not, --adjudicators none")


def _ask_about_unnamed(views: BothViews, n_votes: pd.Series) -> None:
    """It votes mainly on disputed items, and either only corrects or has a senior's name."""
    is_sparse = (n_votes >= _MIN_RULINGS) & (n_votes < _MAX_COVERAGE * n_votes.max())
    suspects = n_votes.index[is_sparse].difference([*views.functions, *views.sheet_workers])
    if len(n_votes) > _MAX_TEAM or suspects.empty or blocks.is_soft(views.votes):
        return
    votes = blocks.at_hand(views.votes)
    item, label = (votes[name].cat.codes.to_numpy(np.int64) for name in ("item", "label"))
    answer = pd.factorize(item * (label.max() + 1) + label)[0]
    n_alike, n_others = np.bincount(answer)[answer], np.bincount(item)[item] - 1
    most_alike = pd.Series(n_alike).groupby(item).transform("max").to_numpy()
    is_with = 2 * (n_alike - 1) > n_others
    is_against = (2 * most_alike > n_others) & (n_alike < most_alike)
    is_disputed = np.bincount(item, 1 / n_alike).round()[item] - (n_alike == 1) > 1
    for name in suspects:
        own = (votes["worker"] == name).to_numpy()
        n_against = is_against[own].sum()
        if len(np.unique(label[own])) < 2:  # a rule
            continue
        if n_against >= max(_MIN_RULINGS, _NEARLY_ALL * (n_against + is_with[own].sum())):
            does = "only ever goes against the majority"
        elif is_disputed[own].mean() >= _NEARLY_ALL and _SENIOR.search(names.plain(name)):
            does = "votes only on disputes"
        else:
            continue
        fewest, _ = wilson_range(is_disputed[own].mean(), own.sum(), 3)
        if fewest > is_disputed[~np.isin(item, item[own])].mean():
            raise _ask(f"{name!r} {does}, as an adjudicator would", name)
