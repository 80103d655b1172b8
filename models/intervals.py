"""The interval of a share. It takes numbers or arrays, and imports nothing."""

from typing import Any

Z_95 = 1.96


def wilson_range(share: Any, n: Any, z: float = Z_95) -> tuple[Any, Any]:
    """The ends of Wilson's interval for a share of n, which stays sound near 0 and 1."""
    extra = z**2 / n
    centre = (share + extra / 2) / (1 + extra)
    margin = z * (share * (1 - share) / n + extra / (4 * n)) ** 0.5 / (1 + extra)
    return centre - margin, centre + margin
