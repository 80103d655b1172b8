"""The arithmetic of samples. It takes numbers, arrays or tensors, and imports no library."""

import math
from collections.abc import Iterable
from typing import Any

Z_95 = 1.96
SIGNIFICANT = 3  # standard errors, which chance reaches about once in 700 tries


def wilson_range(share: Any, n: Any, z: float = Z_95) -> tuple[Any, Any]:
    """The ends of Wilson's interval for a share of n, which stays sound near 0 and 1."""
    extra = z**2 / n
    centre = (share + extra / 2) / (1 + extra)
    margin = z * (share * (1 - share) / n + extra / (4 * n)) ** 0.5 / (1 + extra)
    return centre - margin, centre + margin


def inclusion_probability(lift: Any, rates: Iterable[Any]) -> Any:
    """That items were drawn in any round of an audit.

    `rates` are each round's probability for an average item. An item's `lift` is its own as a
    multiple of that, and is known only for the round that drew it, so it stands for the others too.
    """
    return 1 - math.prod(1 - (lift * rate).clip(max=1) for rate in rates)
