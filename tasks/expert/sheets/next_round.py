"""Choose the items that most need another vote, and the workers who could give it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.returned import NEXT_ID, NEXT_KEY, TO_ASK, VOTED, marked
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.sheets import blank_sheet
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes, quoted

_MAX_TO_ASK = 3
_NEAR_AVERAGE = 0.1  # in skill


def most_in_need(pieces: Iterable[Labels], n: int, gold: pd.Index, notes: Notes) -> pd.Index:
    """The ids of up to `n` items without gold, in the order of the review queue."""
    if n < 1:
        raise InputError("the next round needs n of 1 or more")
    first = pd.DataFrame()
    for piece in pieces:
        # Ties go by a hash of the id, or a sorted file would fill the sheet from its top.
        tie = pd.util.hash_array(piece.ids.to_numpy(object))
        rows = pd.DataFrame({"priority": piece.priority(), "tie": tie}, piece.ids)
        first = pd.concat([first, rows[~rows.index.isin(gold)]])
        first = first.sort_values(["priority", "tie"], ascending=False)[:n]
    if first.empty:
        raise InputError("every item already has a gold label, so none needs another vote")
    if n > len(first):
        notes.warn(f"only {len(first):,} items have no gold label, and the sheet has them all")
    return pd.Index(first.index, dtype="str")


def next_sheet(
    ids: pd.Index, votes: pd.DataFrame | None, workers: pd.DataFrame, content: Content, notes: Notes
) -> pd.DataFrame:
    """`votes` are those on these items, if they are at hand, and `workers` is workers.csv."""
    sheet, keys = blank_sheet(ids, content, notes)
    sheet["worker"] = sheet["label"]
    sheet[NEXT_ID] = marked(ids)
    sheet[NEXT_KEY] = keys
    if votes is None or (workers["kind"] == "rule").all():
        return sheet
    # A rule's name would give its vote away.
    rules = workers.loc[workers["kind"] == "rule", "worker"]
    votes = votes.loc[~votes["worker"].isin(rules), ["item", "worker"]].astype("str")
    by_item = votes.groupby("item")["worker"].agg(set).to_dict()
    voters = [by_item.get(item, set()) for item in ids]
    good = good_workers(workers)
    to_ask = [[name for name in good if name not in own][:_MAX_TO_ASK] for own in voters]
    sheet[VOTED] = ["; ".join(sorted(own)) for own in voters]
    sheet[TO_ASK] = ["; ".join(names) for names in to_ask]
    if good:
        notes.say(_who_in_words(good, to_ask))
    return sheet


def good_workers(workers: pd.DataFrame) -> list[str]:
    """Those who have no flag and are not far under the average, the best first."""
    column = "peer_skill" if "peer_skill" in workers else "skill"  # as earlier releases have it
    known = workers[workers["kind"] == "worker"].dropna(subset=column)
    if known.empty:
        return []
    average = np.average(known[column], weights=known["n_votes"])
    good = known[(known[column] >= average - _NEAR_AVERAGE) & (known["flag"] == "")]
    return list(good.sort_values(column, ascending=False, kind="stable")["worker"])


def _who_in_words(good: list[str], to_ask: list[list[str]]) -> str:
    said = (
        f"the best workers seem to be {quoted(good[:_MAX_TO_ASK])}, unless many share a mistake. "
        f"For each item, `{VOTED}` lists who has voted, and `{TO_ASK}` the best who have not"
    )
    if n_exhausted := sum(not names for names in to_ask):
        said += f". {n_exhausted:,} items have had every good worker, and need someone new"
    return said
