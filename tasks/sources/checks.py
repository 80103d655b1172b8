"""Check each source's votes against the gold and the truth."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from crowdgain.models import constants
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.expert.returned.rounds import audit_weights, audited_ids
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.votes.blocks import VoteBlocks, count_by, votes_on
from crowdgain.tasks.sources.leads import paired_leads, weighted_means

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
    weights = _weights(known.index, inputs)
    item, label = votes["item"].astype("str"), votes["label"].astype("str")
    balance = weights.groupby(known).sum() / weights.sum()
    checked = pd.DataFrame({
        "item": known.index.get_indexer(item),
        "worker": votes["worker"].astype("str"),
        "weight": weights.reindex(item).to_numpy(),
        "is_right": label == known.reindex(item).array,
        "chance": label.map(balance).astype(float).fillna(0),
    })  # fmt: skip
    workers = count_by(inputs.votes, "worker").index
    means = weighted_means(checked, ["is_right", "chance"]).reindex(workers)
    accuracy = means["is_right"]
    low, high = wilson_range(accuracy, means["n_effective"])
    table = pd.DataFrame({
        "n_checked": checked["worker"].value_counts().reindex(workers, fill_value=0),
        "checked_accuracy": accuracy,
        "checked_accuracy_low": low.clip(0, accuracy),
        "checked_accuracy_high": high.clip(accuracy, 1),
        "chance": means["chance"],
    })  # fmt: skip
    finding = _findings(table, means["n_effective"], inputs.kind.is_nominal)
    return table.join(paired_leads(checked, table)).assign(finding=finding)


def _weights(items: pd.Index, inputs: Inputs) -> pd.Series:
    """An audit has more than its share of hard items, so each counts for those that it stands for.
    Any other label counts as one."""
    weights = pd.Series(1.0, items)
    if inputs.audit:
        audited = audit_weights(inputs.audit, inputs.ids)
        audited *= audited.sum() / (audited**2).sum()
        weights.update(
            audited if inputs.truth is None else audited.drop(inputs.truth.index, errors="ignore")
        )
    return weights


def near_chance(chance: pd.Series) -> pd.Series:
    """The accuracy under which a source does no better than that."""
    return chance + constants.WARN_SKILL * (1 - chance)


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


def _findings(table: pd.DataFrame, n_effective: pd.Series, is_nominal: bool) -> np.ndarray:
    """A good rating or set is often not exactly right, so only classes can show a poor source."""
    n_checked = table["n_checked"]
    chance = table["chance"]
    has_enough = n_checked >= constants.MIN_CHECKED
    is_good = has_enough & (table["checked_accuracy_low"] > chance)
    one_sided = NormalDist().inv_cdf(constants.FLAG_PROBABILITY)
    _, at_most = wilson_range(table["checked_accuracy"], n_effective, one_sided)
    is_poor = has_enough & (at_most < near_chance(chance)) & is_nominal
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
