from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from crowdgain._options import TRAINING, config_of, warn_of_unused
from crowdgain._types import Tables
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.divergences import divergence_named
from crowdgain.models.objectives.information import InformationEstimate
from crowdgain.models.objectives.mig import mig_gain
from crowdgain.tasks.train.information import estimate_information


def mig(p_a: ArrayLike, p_b: ArrayLike, prior: ArrayLike, divergence: str = "kl") -> float:
    """The f-mutual information gain of two aligned items x classes arrays of forecasts.

    It is the mean reward for agreeing on the same item less the mean penalty for agreeing on
    different items. A row of NaN marks an item that a view lacks. `divergence` is `kl`,
    `reverse-kl`, `pearson`, `hellinger` or `tvd`.

    >>> a = [[0.7, 0.3], [0.1, 0.9], [0.5, 0.5]]
    >>> b = [[0.6, 0.4], [0.2, 0.8], [0.4, 0.6]]
    >>> round(mig(a, b, [0.5, 0.5]), 6)
    0.209668
    """
    a = _distributions(p_a, "p_a")
    b = _distributions(p_b, "p_b")
    p = _distributions(prior, "prior")
    if a.ndim != 2 or a.shape != b.shape or p.shape != a.shape[1:]:
        shapes = ", ".join(str(tuple(x.shape)) for x in (a, b, p))
        raise InputError(f"expected shapes (items, classes) twice and (classes,), not {shapes}")
    if not (p > 0).all():
        raise InputError("the prior must give every class a probability above 0")
    in_a, in_b = (~x.isnan().any(1) for x in (a, b))
    if not (in_a & in_b).any() or in_a.sum() * in_b.sum() < 2:
        raise InputError("the gain needs two items or more, and one that both views have")
    a, b = (torch.where(x.isnan(), p, x) for x in (a, b))
    return float(mig_gain(a, b, p, divergence_named(divergence), in_a.double(), in_b.double()))


def _distributions(values: Any, name: str) -> torch.Tensor:
    values = values.detach().cpu().numpy() if isinstance(values, torch.Tensor) else values
    array = np.atleast_1d(np.array(values, np.float64))
    wrong = (array < 0).any(-1) | ~np.isclose(array.sum(-1), 1, atol=1e-3)
    wrong &= ~np.isnan(array).all(-1)
    if wrong.any():
        place = f", row {wrong.argmax()}" if array.ndim > 1 else ""
        raise InputError(f"{name}{place}: probabilities must be at least 0 and sum to 1")
    return torch.from_numpy(array)


def mutual_information(
    view_a: Tables,
    view_b: Tables,
    n_classes: int = 8,
    divergence: str = "kl",
    *,
    level: float = 0.95,
    seed: int = 0,
    **options: Any,
) -> InformationEstimate:
    """Estimate a lower bound on the f-mutual information between two views of the same items.

    Two models are trained on half of the items, and their gain on the other half is reported as
    `value`, with the interval `low` to `high`. In expectation no models can gain more than the true
    information, so this is a lower bound; KL is in nats, and at most log(n_classes).

    Args:
        view_a: A table with a row an item, or an array of shape (n_items, n_features).
        view_b: The same with other features, or a DataFrame of `item`, `worker` and `label`.
    """
    if not 0 < level < 1:
        raise InputError(f"the level of the interval must be between 0 and 1, not {level}")
    config = config_of({"n_classes": n_classes, "seed": seed, **options})
    warn_of_unused(options, TRAINING - {"objective"}, "on mutual_information")
    of_votes = isinstance(view_b, pd.DataFrame) and {"item", "worker"} <= set(view_b.columns)
    config.objective = "mig-kl"
    data = config.data(items=view_a, **{"votes" if of_votes else "view_b": view_b})
    return estimate_information(
        data, config.model, config.seed, divergence_named(divergence), level
    )
