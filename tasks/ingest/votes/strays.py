"""Answers that are no class. One more class would change every item, so they are no votes."""

from collections.abc import Collection

import pandas as pd

from crowdgain.models import constants
from crowdgain.tasks.ingest.votes.blocks import VoteFrames, at_hand, count_by, votes_beside
from crowdgain.tasks.ingest.votes.classes import NO_ANSWERS
from crowdgain.tasks.notes import Notes, quoted

_MAX_SLIP_SHARE = 0.04  # of the votes of an average class
_MIN_SOLE_VOTES = 3  # which make a class of an answer that nobody contradicts
_MAX_NO_ANSWER_SHARE = 0.1  # of all the votes
_CLEAR_AGREEMENT = 3  # times what chance gives
_MIN_RULE_VOTES = 10
_NO_ANSWERS = NO_ANSWERS - {"none", "unknown", "unclear"}  # those are often classes


def find_strays(votes: VoteFrames, functions: Collection[str], notes: Notes) -> list[str]:
    """A rare class is no stray, since some item's votes agree on it. Nor is a rule's answer."""
    counts = count_by(votes, "label")
    shares = counts / counts.sum()
    may_be_slip = counts <= _MAX_SLIP_SHARE * counts.mean()
    may_be_slip &= may_be_slip.any() and not _has_rules(at_hand(votes))
    says_nothing = counts.index.str.lower().isin(_NO_ANSWERS) & (shares < _MAX_NO_ANSWER_SHARE)
    if not (doubted := list(counts.index[may_be_slip | says_nothing])):
        return []
    rows = votes_beside(votes, "label", doubted)
    rows["n_others"] = rows.groupby("item")["worker"].transform("size") - 1
    rows["n_agreeing"] = rows.groupby(["item", "label"])["worker"].transform("size") - 1
    strays = []
    for label, own in rows[rows["label"].isin(doubted)].groupby("label"):
        is_sole = own["n_others"] == 0
        has_majority = (2 * own["n_agreeing"] >= own["n_others"]) & ~is_sole
        is_class = has_majority.any() or is_sole.sum() >= _MIN_SOLE_VOTES
        if says_nothing[label]:
            by_chance = shares[label] * own["n_others"].sum()
            is_class = own["n_agreeing"].sum() > _CLEAR_AGREEMENT * by_chance + 2
        if not (is_class or own["worker"].isin(functions).any()):
            strays.append(str(label))
    if not strays or len(counts) - len(strays) < 2:
        return []
    notes.warn(
        f"the answers {quoted(strays)} are rare and the sources do not agree on them, so they are "
        "no votes. They may be typos, or a file may be cut off; if one is a class, list all the "
        "classes with --classes"
    )
    return strays


def _has_rules(votes: pd.DataFrame) -> bool:
    """Whether many sources keep to one class each. A narrow rule may never win an item."""
    by_source = votes.groupby("worker", observed=True)["label"].agg(["size", "nunique", "first"])
    busy = by_source[by_source["size"] >= _MIN_RULE_VOTES]
    own_classes = busy.loc[busy["nunique"] == 1, "first"]
    return len(own_classes) >= constants.RULE_SET * len(busy) and own_classes.nunique() > 1
