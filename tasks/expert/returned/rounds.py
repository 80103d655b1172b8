"""From the rows of audit sheets to the rounds in which they were drawn."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models import constants
from crowdgain.tasks.expert.returned.pools import find_pool, hashes_of, pool_by_size
from crowdgain.tasks.ingest.votes.blocks import Ids, locate, pieces_of_ids
from crowdgain.tasks.notes import Notes

_EXPECTED_VOTES = 5  # on the audited items; to get none of so many is no chance
_UNLIKELY = 1e-4


class Round(NamedTuple):
    """One draw, down to its last answer."""

    answered: pd.Index
    n_skipped: int  # blank or missing rows above that
    probability: float  # that an item of the pool was among those rows
    pool: NDArray[np.bool_] | None  # a mask of the job's ids; None if it has them all


def audited_ids(rounds: Sequence[Round]) -> pd.Index:
    return pd.Index([], dtype="str").append([each.answered for each in rounds]).unique()


def rounds_of(drawn: pd.DataFrame, gold: pd.Index, ids: Ids, notes: Notes) -> list[Round]:
    """`drawn` has the rows of `read_sheet` that an audit drew, from all the sheets."""
    hashes = cache(lambda: hashes_of(pieces_of_ids(ids)))
    rounds = []
    for (pool_name, _, pool_size), rows in drawn.groupby(["pool_name", "seed", "pool_size"]):
        sheet = rows["sheet"].iloc[0]
        labelled = rows.dropna(subset="label").drop_duplicates("item")
        answered = gold[gold.isin(labelled["item"])]
        if answered.empty:
            continue
        n_reached = _rows_reached(rows)
        n_skipped = n_reached - len(labelled)
        if _is_mostly_skipped(n_skipped, n_reached, sheet, notes):
            continue
        if pool_name:
            pool = find_pool(pool_name, int(pool_size), hashes(), hashes_of([gold]))
        else:
            n_other_gold = len(gold) - len(answered)
            pool = pool_by_size(int(pool_size), locate(answered, ids), len(ids), n_other_gold)
        if pool is None:
            notes.warn(
                f"{sheet}: there is no telling which of the present items this audit was drawn "
                f"from, so it changes only its own items and gives no estimate; draw a new one"
            )
            continue
        probability = n_reached / max(n_reached, pool_size or pool.sum())
        rounds.append(Round(answered, n_skipped, probability, None if pool.all() else pool))
    return rounds


def vouched_round(rows: pd.DataFrame, name: str, ids: Ids, notes: Notes) -> list[Round]:
    """`rows` have the `item` and `label` of a table that the user says is a random sample."""
    places = locate(pd.Index(rows["item"]), ids)
    # A blank was skipped, unless it lies under the last label or the table lists every item.
    lists_all = len(np.unique(places[places >= 0])) == len(ids)
    labels = rows["label"] if lists_all else rows["label"].bfill()
    is_drawn = labels.notna().to_numpy() & (places >= 0)
    rows, places = rows[is_drawn], places[is_drawn]
    answered = pd.Index(rows.dropna(subset="label")["item"].unique())
    n_drawn = rows["item"].nunique()
    n_skipped = n_drawn - len(answered)
    if answered.empty or _is_mostly_skipped(n_skipped, n_drawn, name, notes):
        return []
    # If it is spread over only the first items, then the others arrived after it was drawn.
    end = int(places.max()) + 1
    if end > 2 * n_drawn and (end / len(ids)) ** n_drawn < _UNLIKELY:
        return [Round(answered, n_skipped, n_drawn / end, np.arange(len(ids)) < end)]
    return [Round(answered, n_skipped, n_drawn / len(ids), None)]


def _is_mostly_skipped(n_skipped: int, n_drawn: int, name: str, notes: Notes) -> bool:
    if is_mostly_skipped := n_skipped > constants.MAX_SKIPPED * n_drawn:
        notes.warn(
            f"{name}: most rows above the last label are blank or missing, so the labelled ones "
            f"may not be a random sample. They change only their own items, and give no "
            f"estimate; fill in the rows from the top, without choosing"
        )
    return is_mostly_skipped


def _rows_reached(rows: pd.DataFrame) -> int:
    """A sheet without keys does not show where its missing rows were, so they count as skipped."""
    n_labelled = rows.dropna(subset="label")["item"].nunique()
    last = int(rows.loc[rows["label"].notna(), "position"].max())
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
