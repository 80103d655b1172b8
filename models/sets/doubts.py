"""Signs that sets of labels rest on a doubtful reading of the votes, in words for the user."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.sets.ballots import SetProblem


def doubts_of_sets(problem: SetProblem, posterior: Tensor, classes: Sequence[str]) -> Iterator[str]:
    """A class is doubted if it is far commoner or rarer than both the majorities and the ticks."""
    voted, shares = problem.votes.per_item > 0, problem.votes.shares()
    chosen, ticked, by_majority = (
        (posterior[voted] > 0.5).sum(0),
        shares.sum(0),
        (shares > 0.5).sum(0),
    )
    few, factor = constants.PRIOR_VOTES, constants.WARN_VANISHED
    odd = (chosen + few < factor * by_majority.minimum(ticked)) | (
        2 * factor * chosen > by_majority.maximum(ticked) + few
    )
    if odd.any():
        worst = int(((chosen - by_majority).abs() * odd).argmax())
        yield (
            f"the labels give the class {classes[worst]!r} to {chosen[worst]:,} items, and "
            f"majority vote to {by_majority[worst]:,}; to find out which is right, audit a sample"
        )
