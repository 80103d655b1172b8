"""Compare each source with the best other one, on the checked items that both voted on.

Hard items are hard for both, so this shows a difference that two separate intervals would hide.
"""

from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy import sparse

from crowdgain.models import constants
from crowdgain.models.intervals import Z_95

_MAX_RIVALS = 50  # the sources with the most checked votes
_IMAGINED_ITEMS = 2  # one that only each of the two gets right (Bonett and Price, 2012)


def weighted_means(votes: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """By `worker` and by `weight`, with `n_effective`: how many equal votes would say as much."""
    weight = votes["weight"]
    parts = votes[columns].mul(weight, axis=0).assign(weight=weight, square=weight**2)
    sums = parts.groupby(votes["worker"]).sum()
    means = sums[columns].div(sums["weight"], axis=0)
    return means.assign(n_effective=sums["weight"] ** 2 / sums["square"])


def paired_leads(votes: pd.DataFrame, checks: pd.DataFrame) -> pd.DataFrame:
    """`lead` with its 95% interval, and `lead_over`, which names the other source.

    `votes` has each checked vote's `item` number, `worker`, `weight` and `is_right`. `checks` has
    each source's `n_checked` and `checked_accuracy`.
    """
    rivals = _best_rivals(votes, checks)
    of_rival = votes[["item", "worker", "is_right"]].set_axis(["item", "rival", "theirs"], axis=1)
    pairs = votes.assign(rival=votes["worker"].map(rivals["name"]).astype("str")).merge(of_rival)
    pairs["lead"] = pairs["is_right"].astype(float) - pairs["theirs"]
    means = weighted_means(pairs, ["lead"])
    squares = (pairs["lead"] - means["lead"].reindex(pairs["worker"]).to_numpy()) ** 2
    # A vote's part in the variance of a weighted mean goes by the square of its weight.
    of_variance = pairs.assign(weight=pairs["weight"] ** 2, variance=squares)
    variance = weighted_means(of_variance, ["variance"])["variance"]
    n = means["n_effective"]
    centre = means["lead"] * n / (n + _IMAGINED_ITEMS)
    error = np.sqrt(variance * n + _IMAGINED_ITEMS) / (n + _IMAGINED_ITEMS)
    # The best of several was probably lucky, so the high end allows for their number (Bonferroni).
    z_high = rivals["n_rivals"].map(lambda count: NormalDist().inv_cdf(1 - 0.025 / count))
    return pd.DataFrame({
        "lead": means["lead"],
        "lead_low": (centre - Z_95 * error).clip(-1, means["lead"]),
        "lead_high": (centre + z_high.astype(float) * error).clip(means["lead"], 1),
        "lead_over": rivals["name"],
    })  # fmt: skip


def _best_rivals(votes: pd.DataFrame, checks: pd.DataFrame) -> pd.DataFrame:
    """The `name` of each source's, and `n_rivals`: how many shared enough items to be chosen."""
    most_checked = checks["n_checked"].nlargest(_MAX_RIVALS).index
    best_first = checks["checked_accuracy"][most_checked].sort_values(
        ascending=False, kind="stable"
    )
    places = votes["item"].to_numpy(), checks.index.get_indexer(votes["worker"])
    shape = places[0].max(initial=0) + 1, len(checks)
    voted = sparse.csc_array((np.ones(len(votes), np.float32), places), shape)
    candidates = checks.index.get_indexer(best_first.index)
    is_rival = (voted.T @ voted[:, candidates]).toarray() >= constants.MIN_CHECKED
    is_rival[candidates, np.arange(len(candidates))] = False
    rivals = {"name": best_first.index[is_rival.argmax(1)], "n_rivals": is_rival.sum(1)}
    return pd.DataFrame(rivals, checks.index)[is_rival.any(1)]
