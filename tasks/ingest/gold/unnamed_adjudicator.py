"""Ask about a source that acts like an adjudicator, though its name does not say so."""

import re
import shlex
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.ingest.blocks import VoteBlocks
from crowdgain.tasks.ingest.tables import names

_SENIOR = re.compile(r"(^|_)(final|resolved|resolution|lead|senior|supervisor|reviewer|referee)")
_MAX_TEAM = 50  # an open crowd has no adjudicator among its workers
_MAX_COVERAGE = 0.75  # of the busiest source's votes
_LEAST_RULINGS = 15
_NEARLY_ALL = 0.98
_STANDARD_ERRORS = 3


class _Company(NamedTuple):
    """Masks of the votes, by what the other votes on each one's item say."""

    with_majority: NDArray[np.bool_]
    against_majority: NDArray[np.bool_]
    is_disputed: NDArray[np.bool_]

    @classmethod
    def of(cls, item: NDArray[Any], label: NDArray[Any]) -> Self:
        answer, _ = pd.factorize(item * (label.max() + 1) + label)
        n_alike = np.bincount(answer)[answer]
        n_others = np.bincount(item)[item] - 1
        most_alike = np.zeros(item.max() + 1, np.int64)
        np.maximum.at(most_alike, item, n_alike)
        n_answers = np.bincount(item, 1 / n_alike).round()[item]
        return cls(
            with_majority=2 * (n_alike - 1) > n_others,
            against_majority=(2 * most_alike[item] > n_others) & (n_alike < most_alike[item]),
            is_disputed=n_answers - (n_alike == 1) > 1,
        )


def ask_if_unsure(votes: pd.DataFrame | VoteBlocks, exempt: Collection[str]) -> None:
    """It votes mainly on disputed items, and either only corrects or has a senior's name."""
    if isinstance(votes, VoteBlocks) or "probability" in votes:
        return
    workers = votes["worker"].cat.categories
    if len(workers) > _MAX_TEAM:
        return
    worker = votes["worker"].cat.codes.to_numpy()
    n_votes = np.bincount(worker)
    is_sparse = (n_votes >= _LEAST_RULINGS) & (n_votes < _MAX_COVERAGE * n_votes.max())
    if not is_sparse.any():
        return
    item, label = (votes[name].cat.codes.to_numpy(np.int64) for name in ("item", "label"))
    company = _Company.of(item, label)
    for number in np.flatnonzero(is_sparse):
        name = workers[number]
        is_own = worker == number
        does = _what_it_does(name, _Company(*(mask[is_own] for mask in company)))
        is_rule = len(np.unique(label[is_own])) == 1
        if not does or is_rule or name in exempt:
            continue
        fewest, _ = wilson_range(company.is_disputed[is_own].mean(), is_own.sum(), _STANDARD_ERRORS)
        if fewest > company.is_disputed[~np.isin(item, item[is_own])].mean():
            raise InputError(
                f"{name!r} {does}, as an adjudicator would. If those {is_own.sum():,} votes are "
                f"rulings, pass --adjudicators {shlex.quote(name)}; if not, --adjudicators none"
            )


def _what_it_does(name: str, own: _Company) -> str:
    n_against = own.against_majority.sum()
    if n_against >= max(_LEAST_RULINGS, _NEARLY_ALL * (n_against + own.with_majority.sum())):
        return "only ever goes against the majority"
    if own.is_disputed.mean() >= _NEARLY_ALL and _SENIOR.search(names.plain(name)):
        return "votes only on disputes"
    return ""
