"""Choose the items of an audit, each with a known probability. It needs no torch.

An answer on a doubtful item is the likeliest to fix a label, and teaches the correction the most.
An answer on any other item keeps the estimates honest, since our doubt may be in the wrong place.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdgain.models import constants

Numbers = NDArray[np.floating[Any]]


def draw_probabilities(
    posterior: Numbers, doubt: Numbers, n: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Each item's probability of being among `n` drawn ones. None is zero."""
    n_items = len(posterior)
    n_doubtful = min(n_items, max(n, math.ceil(constants.DOUBTFUL_ITEMS * n_items)))
    shuffled = rng.permutation(n_items)  # or ties would go by the order of the input
    doubtful = shuffled[np.argsort(-doubt[shuffled], kind="stable")[:n_doubtful]]
    by_doubt = np.bincount(doubtful, minlength=n_items) / n_doubtful

    # Each class gets the same number of items. The root gives some of those to the items that
    # might be in it, which say the most of its size.
    of_class = np.sqrt(posterior.clip(1e-12), dtype=np.float64)
    by_class = (of_class / of_class.sum(0)).mean(1)

    for_doubt, for_classes, at_random = constants.DRAW_SHARES
    return _adding_up_to(n, for_doubt * by_doubt + for_classes * by_class + at_random / n_items)


def _adding_up_to(n: int, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
    """In proportion to the sizes, except that none is over 1."""
    of_the_rest = np.sort(sizes).cumsum()[::-1][:n]  # without the largest 0, 1, 2 ... items
    factors = (n - np.arange(n)) / of_the_rest  # if those are certain
    return np.asarray((factors.max() * sizes).clip(max=1))


def draw_items(probabilities: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.int64]:
    """As many items as the probabilities add up to, in random order, so the first few are a sample.

    This is Pareto sampling (Rosén, 1997), which keeps the probabilities all but exactly. Each item
    has its own random number, so labels that differ only by rounding give nearly the same draw.
    """
    numbers = rng.random(len(probabilities))
    odds_ratios = numbers * (1 - probabilities) / ((1 - numbers) * probabilities)
    return rng.permutation(np.sort(odds_ratios.argsort()[: round(probabilities.sum())]))
