"""From the rows of audit sheets to the rounds in which they were drawn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models import constants
from crowdgain.models.intervals import inclusion_probability
from crowdgain.tasks.expert.returned import AUDIT_KEY
from crowdgain.tasks.expert.returned.pools import Pools
from crowdgain.tasks.ingest.votes.blocks import Ids, locate
from crowdgain.tasks.notes import Notes

_EXPECTED_VOTES = 5  # on the audited items; to get none of so many is no chance
_UNLIKELY = 1e-4


class Round(NamedTuple):
    """One draw, down to its last answer."""

    name: str
    answered: pd.Series  # each item's lift, by its id; see `Draw`
    skipped: pd.Series  # the same for the blank rows above that. A missing row has a blank id.
    probability: float  # that an average item of the pool was among those rows
    pool: NDArray[np.bool_] | None  # a mask of the job's ids; None if it has them all


def audited_ids(rounds: Sequence[Round]) -> pd.Index:
    return pd.Index([], dtype="str").append([each.answered.index for each in rounds]).unique()


def skipped_ids(rounds: Sequence[Round]) -> list[str]:
    """An expert is not asked about these again."""
    return sorted({item for each in rounds for item in each.skipped.index if item})


def audit_weights(rounds: Sequence[Round], ids: Ids) -> pd.Series:
    """How many items each audited one stands for, itself included, by its id."""
    lift = pd.concat([each.answered for each in rounds]).groupby(level=0).last()
    places = locate(lift.index, ids)
    rates = [each.probability * (1 if each.pool is None else each.pool[places]) for each in rounds]
    return pd.Series(1 / inclusion_probability(lift.to_numpy(), rates), lift.index)


def rounds_of(drawn: pd.DataFrame, gold: pd.Index, pools: Pools, notes: Notes) -> list[Round]:
    """`drawn` has the rows of `read_sheet` that an audit drew, from all the sheets."""
    by_sheet = defaultdict(list)
    for _, rows in _with_known_lifts(drawn, notes).groupby(["pool_name", "draw_name", "pool_size"]):
        if found := _round_of(rows, gold, pools, notes):
            by_sheet[rows["sheet"].iloc[0]].append(found)
    usable = (own for sheet, own in by_sheet.items() if not _is_mostly_skipped(own, sheet, notes))
    return list(chain.from_iterable(usable))


def _with_known_lifts(drawn: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A row needs its key, unless all the items were equally likely, as in earlier releases."""
    is_uneven = drawn.groupby(["sheet", "pool_size"])["size"].transform("nunique") > 1
    is_lost = is_uneven & (drawn["pool_name"] == "")
    for sheet, n_labels in drawn[is_lost].groupby("sheet")["label"].count().items():
        notes.warn(
            f"{sheet}: {n_labels:,} labels have lost their `{AUDIT_KEY}`, which says how they were "
            f"drawn, so they change only their own items; put that column back as it was"
        )
    return drawn[~is_lost]


def _round_of(rows: pd.DataFrame, gold: pd.Index, pools: Pools, notes: Notes) -> Round | None:
    sheet, pool_name, name, size = rows.iloc[0][["sheet", "pool_name", "draw_name", "pool_size"]]
    n_reached = _rows_reached(rows)
    if not n_reached:
        return None
    lifts = rows.groupby("item")["lift"].first()
    is_labelled = lifts.index.isin(rows.dropna(subset="label")["item"])
    is_reached = lifts.index.isin(rows.loc[rows["position"] <= n_reached, "item"])
    answered = lifts[is_labelled & lifts.index.isin(gold)]
    blank = lifts[is_reached & ~is_labelled]
    missing = _equally_likely([""] * (n_reached - is_labelled.sum() - len(blank)))
    if pool_name:
        pool = pools.find(pool_name, int(size), gold)
    else:
        pool = pools.by_size(int(size), answered.index, gold)
    if pool is None:
        notes.warn(
            f"{sheet}: there is no telling which of the present items this audit was drawn "
            f"from, so it changes only its own items and gives no estimate; draw a new one"
        )
        return None
    probability = n_reached / max(n_reached, size or pool.sum())
    skipped = pd.concat([blank, missing])
    return Round(name, answered, skipped, probability, None if pool.all() else pool)


def _equally_likely(items: Iterable[str]) -> pd.Series:
    return pd.Series(1.0, pd.Index(items, dtype="str"))


def vouched_round(rows: pd.DataFrame, name: str, ids: Ids, notes: Notes) -> list[Round]:
    """`rows` have the `item` and `label` of a table that the user says is a random sample."""
    places = locate(pd.Index(rows["item"]), ids)
    # A blank was skipped, unless it lies under the last label or the table lists every item.
    lists_all = len(np.unique(places[places >= 0])) == len(ids)
    labels = rows["label"] if lists_all else rows["label"].bfill()
    is_drawn = labels.notna().to_numpy() & (places >= 0)
    rows, places = rows[is_drawn], places[is_drawn]
    drawn = _equally_likely(rows["item"].unique())
    is_answered = drawn.index.isin(rows.dropna(subset="label")["item"])
    found = Round("", drawn[is_answered], drawn[~is_answered], len(drawn) / len(ids), None)
    if not is_answered.any() or _is_mostly_skipped([found], name, notes):
        return []
    # If it is spread over only the first items, then the others arrived after it was drawn.
    end = int(places.max()) + 1
    if end > 2 * len(drawn) and (end / len(ids)) ** len(drawn) < _UNLIKELY:
        return [found._replace(probability=len(drawn) / end, pool=np.arange(len(ids)) < end)]
    return [found]


def _is_mostly_skipped(rounds: Sequence[Round], name: str, notes: Notes) -> bool:
    n_skipped = sum(len(each.skipped) for each in rounds)
    n_drawn = n_skipped + sum(len(each.answered) for each in rounds)
    if is_mostly_skipped := n_skipped > constants.MAX_SKIPPED * n_drawn:
        notes.warn(
            f"{name}: most rows above the last label are blank, skipped or missing, so the "
            f"labelled ones may not be a random sample. They change only their own items, and give "
            f"no estimate; answer the rows from the top, without choosing"
        )
    return is_mostly_skipped


def _rows_reached(rows: pd.DataFrame) -> int:
    """A sheet without keys does not show where its missing rows were, so they count as skipped."""
    n_labelled = rows.dropna(subset="label")["item"].nunique()
    last = int(max(rows.loc[rows["label"].notna(), "position"], default=0))
    filled = set(rows.loc[rows["is_filled"].eq(True), "position"])
    while last + 1 in filled:  # with a word such as `skip`
        last += 1
    if not last:
        return 0
    n_missing = 0 if rows["pool_name"].iloc[0] else rows["size"].max() - rows["item"].nunique()
    return max(n_labelled, last + max(0, int(n_missing)))


def warn_if_passed_over(
    audit: Sequence[Round], votes: Sequence[pd.DataFrame], notes: Notes
) -> None:
    """A round of votes that was drawn after an audit leaves out its items, which then stand for
    the others no longer."""
    audited = audited_ids(audit)
    n_missed = sum(len(each) for each in votes if not each["item"].isin(audited).any())
    if n_missed * sum(each.probability for each in audit) >= _EXPECTED_VOTES:
        notes.warn(
            f"{n_missed:,} votes were bought after the audit and for other items only, so it "
            f"does not show what they add, and its estimate is too low. To measure the labels as "
            f"they are now, run without this audit, draw one with another --seed, and give that"
        )
