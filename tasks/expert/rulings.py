"""An adjudicator settles what the workers left open. Those rulings are gold, and no votes."""

import re
import shlex
from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.expert.known import Known
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables import cells, set_text
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes import blocks, tidy
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import Notes, quoted

_SENIOR = re.compile(r"(?i)final|resol(ved|ution)|lead|senior|supervisor|reviewer|referee")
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
        raise _ask(
            f"the rulings of {quoted(found)} differ on {quoted(twice, 3)}", next(iter(found))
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
    known = Vocabulary(views.classes, context.data.read.abstain or [], context.data.classes)
    answers = cells.as_labels(kind.answers(views.beside.frame()[name], lambda _: where), where)
    labels = kind.parse(answers, known, where, Notes())
    labels = kind.spelled_like(labels, views.classes).dropna().astype("str")
    if set_text.all_members(labels).isdisjoint(views.classes):
        return labels[:0]
    if labels.str.lower().isin(cells.TICKED | {"yes"}).any() and not context.data.read.adjudicators:
        raise _ask(f"the column {name!r} may have rulings, or only say which items got one", name)
    return labels


def _ask(doubt: str, name: str) -> InputError:
    flag = f"--adjudicators {shlex.quote(name)}"
    return InputError(f"{doubt}. If those are rulings, pass {flag}; if not, --adjudicators none")


def _ask_about_unnamed(views: BothViews, n_votes: pd.Series) -> None:
    """One who only corrects would pass for a spammer. Unlike that, they pick the disputed items."""
    is_sparse = (n_votes >= _MIN_RULINGS) & (n_votes < _MAX_COVERAGE * n_votes.max())
    suspects = n_votes.index[is_sparse].difference([*views.functions, *views.sheet_workers])
    if len(n_votes) > _MAX_TEAM or suspects.empty or blocks.is_soft(views.votes):
        return
    votes = blocks.at_hand(views.votes).apply(lambda column: column.cat.codes)
    n_alike = votes.groupby(["item", "label"])["worker"].transform("size")
    n_others = votes.groupby("item")["worker"].transform("size") - 1
    most_alike = n_alike.groupby(votes["item"]).transform("max")
    is_with = 2 * (n_alike - 1) > n_others
    is_against = (2 * most_alike > n_others) & (n_alike < most_alike)
    is_disputed = most_alike < n_others + (n_alike == most_alike)
    for name in suspects:
        own = blocks.at_hand(views.votes)["worker"] == name
        n_decided = (is_against | is_with)[own].sum()
        only_corrects = is_against[own].sum() >= max(_MIN_RULINGS, _NEARLY_ALL * n_decided)
        elsewhere = is_disputed[~votes["item"].isin(votes["item"][own])].mean()
        fewest, _ = wilson_range(is_disputed[own].mean(), own.sum(), 3)
        may_rule = only_corrects or (is_disputed[own].all() and _SENIOR.search(name))
        if may_rule and fewest > elsewhere and votes["label"][own].nunique() > 1:
            raise _ask(f"{name!r} votes mainly on disputed items, as an adjudicator would", name)
