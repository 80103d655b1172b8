"""Check each source's votes against the gold and the truth."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from crowdgain.models import constants
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.expert.returned.rounds import audited_ids
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.votes.blocks import VoteBlocks, count_by, votes_on

POOR = "no better than chance"
GOOD = "better than chance"
UNCLEAR = "too few checked to tell"
UNCHECKED = "not checked"
_MAX_ITEMS_OF_BLOCKS = 100_000


def _checking_labels(inputs: Inputs) -> pd.Series:
    """By item. The gold on items that we doubted is left out, since good sources fail there too."""
    gold = None if inputs.gold is None else inputs.gold[~inputs.gold.index.isin(inputs.doubted)]
    return by_item(inputs.truth, gold)


def by_item(*known_labels: pd.Series | None) -> pd.Series:
    """Each item's label in the first of them that has one."""
    parts = [labels.astype("str") for labels in known_labels if labels is not None]
    if not parts:
        return pd.Series(index=pd.Index([], dtype="str"), dtype="str")
    known = pd.concat(parts)
    return known[~known.index.duplicated()]


def check_sources(inputs: Inputs) -> pd.DataFrame:
    """A row a source, by name. `chance` is the accuracy of giving its labels to random items."""
    known = _checking_labels(inputs)
    if isinstance(inputs.votes, VoteBlocks):
        known = known[:: max(1, math.ceil(len(known) / _MAX_ITEMS_OF_BLOCKS))]
    votes = _likeliest(votes_on(inputs.votes, known.index))
    label = votes["label"].astype("str")
    by_vote = pd.DataFrame({
        "is_right": label == known.reindex(votes["item"].astype("str")).array,
        "chance": label.map(known.value_counts(normalize=True)).astype(float).fillna(0),
    })  # fmt: skip
    by_source = by_vote.groupby(votes["worker"].astype("str"))
    workers = count_by(inputs.votes, "worker").index
    n_checked = by_source.size().reindex(workers, fill_value=0)
    means = by_source.mean().reindex(workers)
    accuracy = means["is_right"]
    low, high = wilson_range(accuracy, n_checked)
    table = pd.DataFrame({
        "n_checked": n_checked,
        "checked_accuracy": accuracy,
        "checked_accuracy_low": low.clip(0, accuracy),
        "checked_accuracy_high": high.clip(accuracy, 1),
        "chance": means["chance"],
    })  # fmt: skip
    return table.assign(finding=_findings(table, inputs.kind.is_nominal))


def with_agreement(votes: pd.DataFrame) -> pd.DataFrame:
    """With the number of other votes on each one's item, `n_beside`, and of those `n_against`."""
    votes = _likeliest(votes)
    on_item = votes.groupby("item")["worker"].transform("size")
    alike = votes.groupby(["item", "label"])["worker"].transform("size")
    return votes.assign(n_beside=on_item - 1, n_against=on_item - alike)


def _likeliest(votes: pd.DataFrame) -> pd.DataFrame:
    """A vote that gives probabilities counts as one for its likeliest class."""
    if "probability" not in votes:
        return votes
    surest_first = votes.sort_values("probability", ascending=False, kind="stable")
    return surest_first.drop_duplicates(["item", "worker"])


def _findings(table: pd.DataFrame, is_nominal: bool) -> np.ndarray:
    """A good rating or set is often not exactly right, so only classes can show a poor source."""
    n_checked = table["n_checked"]
    chance = table["chance"]
    has_enough = n_checked >= constants.MIN_CHECKED
    is_good = has_enough & (table["checked_accuracy_low"] > chance)
    one_sided = NormalDist().inv_cdf(constants.FLAG_PROBABILITY)
    _, at_most = wilson_range(table["checked_accuracy"], n_checked, one_sided)
    is_poor = has_enough & (at_most < chance + constants.WARN_SKILL * (1 - chance)) & is_nominal
    return np.select([n_checked == 0, is_good, is_poor], [UNCHECKED, GOOD, POOR], UNCLEAR)


def doubted_in_words(inputs: Inputs) -> str:
    if not len(inputs.doubted):
        return ""
    return (
        f"{len(inputs.doubted):,} gold labels are of items that crowdgain doubted or got wrong. "
        f"Good sources fail on those too, so they check no source"
    )


def gold_caveats(inputs: Inputs) -> list[str]:
    """What to keep in mind about the checked accuracies."""
    caveats = [doubted_in_words(inputs)]
    n_audited = len(audited_ids(inputs.audit))
    if inputs.gold is not None and len(inputs.gold) > n_audited + len(inputs.doubted):
        caveats.append("if the gold items were picked for being hard, every source looks too poor")
    return list(filter(None, caveats))
