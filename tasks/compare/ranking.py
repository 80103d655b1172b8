"""Rank the variants by their differences on the same items, in which the items' luck cancels."""

import math
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import CrowdgainError
from crowdgain.models.gold.estimates import DEPENDENCE
from crowdgain.models.intervals import Z_95
from crowdgain.tasks.compare.held_out import LABEL_FREE
from crowdgain.tasks.compare.trials import Outcome

# The first that every variant has ranks them.
MEASURES = {
    "rmse": "RMSE on the {:,} items with a truth",
    "micro_f1": "micro-F1 on the {:,} items with a truth",
    "accuracy": "accuracy on the {:,} items with a truth",
    "audited_accuracy": "accuracy on the {:,} audited items",
    LABEL_FREE: "agreement with held-out votes on {:,} items",
}
_SHOWN = (*MEASURES, "macro_f1", "brier", "audited_macro_f1", "n_items", "n_votes", "seconds")
_PAIRED = ["score", "difference", "difference_low", "difference_high"]


class Ranking(NamedTuple):
    table: pd.DataFrame  # comparison.csv: a row a variant, the best first
    by: str  # one of the MEASURES, or nothing if none can rank them
    n_items: int  # on which they were compared
    warnings: list[str]

    @property
    def leaders(self) -> list[str]:
        """The first variant, and those that are within noise of it."""
        return list(self.table["variant"][self.table["leader"]])

    @property
    def measure(self) -> str:
        return MEASURES[self.by].format(self.n_items)

    def verdict(self) -> str:
        first, *tied = self.leaders
        if not self.by:
            return "none: these differ in their votes or have none, so give an audit or --truth"
        if tied:
            return f"no clear best: {first} is first, but within noise of {len(tied)} more"
        if self.table["score"].count() < 2:
            return f"only {first} has a score, so there is nothing to compare"
        return f"the best, by more than noise: {first}"


def rank(outcomes: list[Outcome]) -> Ranking:
    errors = [f"{each.variant.name}: {each.error}" for each in outcomes if each.error]
    finished = [each for each in outcomes if not each.error]
    if not finished:
        raise CrowdgainError(f"every run failed; {errors[0]}")
    seeds: dict[str, list[Outcome]] = {}
    for each in finished:
        seeds.setdefault(each.variant.name, []).append(each)
    by, items = _shared_measure(finished)
    paired = _paired(seeds, by, items) if by else pd.DataFrame(math.nan, list(seeds), _PAIRED)
    paired["leader"] = ~((paired["difference_low"] > 0) | (paired["difference_high"] < 0))
    best, *_ = ranked = [seeds[name] for name in paired.index]
    paired["labels_changed"] = [_share_changed(own[0], best[0]) for own in ranked]

    runs = pd.DataFrame([each.metrics for each in outcomes], [o.variant.name for o in outcomes])
    groups = runs.assign(failed=[bool(each.error) for each in outcomes]).groupby(
        level=0, sort=False
    )
    table = pd.concat([paired, groups[[name for name in _SHOWN if name in runs]].mean()], axis=1)
    table = table.assign(runs=groups.size(), failed=groups["failed"].sum())
    table["leader"] = table["leader"].eq(True)
    # The first seed's, since to pick the best of them would flatter it.
    table["run_id"] = pd.Series({name: own[0].run_id for name, own in seeds.items()})
    table = table.rename_axis("variant").reset_index()
    table.insert(0, "rank", pd.array(table.index + 1, "Int64"))
    table["rank"] = table["rank"].where(table["score"].notna())
    warnings = [*_warnings(finished), *errors]
    if by and any(len(each.by_item[by]) > len(items) for each in finished):
        warnings.append("the variants score different items, and are compared on those in common")
    return Ranking(table, by, len(items), list(dict.fromkeys(warnings)))


def _warnings(outcomes: list[Outcome]) -> list[str]:
    """Each once. One that not all have comes with the first variant that has it."""
    found: dict[str, str] = {}
    for outcome in outcomes:
        for text in outcome.warnings:
            is_shared = all(text in other.warnings for other in outcomes)
            found.setdefault(text, text if is_shared else f"{outcome.variant.name}: {text}")
    return list(found.values())


def _shared_measure(outcomes: list[Outcome]) -> tuple[str, pd.Index]:
    """And the items on which all have it. Votes cannot judge a choice of votes: those that remain
    agree better with each other whenever the dissenters go, whoever is right."""
    have_same_votes = len({each.votes_digest for each in outcomes}) == 1
    for name in MEASURES:
        if all(name in each.by_item for each in outcomes):
            items = reduce(pd.Index.intersection, (each.by_item[name].index for each in outcomes))
            if len(items) and (have_same_votes or name != LABEL_FREE):
                return name, items
    return "", pd.Index([])


def _paired(seeds: dict[str, list[Outcome]], by: str, items: pd.Index) -> pd.DataFrame:
    """Each variant's score, and its difference from the best with a 95% interval."""
    weights = next(iter(seeds.values()))[0].by_item[by]["weight"][items].to_numpy()
    weights = weights / weights.sum()
    scores = {
        name: np.stack([each.by_item[by]["score"][items] for each in own])
        for name, own in seeds.items()
    }
    means = pd.Series({name: own.mean(0) @ weights for name, own in scores.items()})
    means = means.round(9).sort_values(ascending=by == "rmse", kind="stable")
    best, *others = means.index
    factor = DEPENDENCE if by == "audited_accuracy" else 1
    errors = {name: _variance(scores[name], scores[best], weights) * factor for name in others}
    margin = Z_95 * pd.Series({best: 0.0} | errors) ** 0.5
    difference = means - means[best]
    if by.endswith("accuracy"):  # which cannot differ by more than the labels do
        for name in others:
            pairs = product(seeds[name], seeds[best])
            most = max(_share_changed(*pair) for pair in pairs)
            margin[name] = min(margin[name], abs(difference[name]) + most)
    columns = means, difference, difference - margin, difference + margin
    return pd.concat(columns, axis=1, keys=_PAIRED)


def _variance(
    a: NDArray[np.float64], b: NDArray[np.float64], weights: NDArray[np.float64]
) -> float:
    """Of the difference between two variants' scores, each (n_seeds, n_items).

    Few items may differ, or none, so one is imagined to go each way (Bonett and Price).
    """
    differences = a.mean(0) - b.mean(0)
    squares = weights**2
    of_items = squares @ (differences - differences @ weights) ** 2
    imagined = 2 * squares.sum() ** 2 * np.ptp(np.concatenate([a, b])) ** 2
    of_seeds = sum((own @ weights).var(ddof=1) / len(own) for own in (a, b) if len(own) > 1)
    return float(of_items + imagined + of_seeds)


def _share_changed(outcome: Outcome, best: Outcome) -> float:
    """An item that only one of them has counts as changed."""
    assert outcome.labels is not None and best.labels is not None
    return float(outcome.labels.ne(best.labels).mean())
