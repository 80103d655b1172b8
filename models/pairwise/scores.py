"""h_A for pairs: score = a linear function of the features + the contestant's own part.

Both have normal priors, whose variances are learned by MacKay's rule. So the features count as far
as they forecast the votes, and a contestant with few votes stays near what they forecast.
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.pairwise.groups import BlockDiagonal, linked_groups
from crowdgain.models.pairwise.normals import Belief, Evidence
from crowdgain.models.pairwise.votes import Contest

_PRIOR_CONTESTANTS = 1.0  # with a score of 1, beside those from which the variance is learned
_ITEMS_AT_ONCE = 2**14


@dataclass(frozen=True)
class Scores:
    contest: Contest
    components: Tensor  # of each contestant's features; it may have no columns
    group: Tensor
    places: Tensor  # of each comparison in `covariance`
    values: Tensor
    weights: Tensor  # of the components
    own_variance: float
    weight_variance: float
    # The scores' covariance is `covariance` + `by_weights` @ `by_weights`.T.
    covariance: BlockDiagonal
    by_weights: Tensor
    weight_root: Tensor  # the weights' covariance is this times its transpose

    @classmethod
    def even(cls, contest: Contest, components: Tensor, has_votes: Tensor) -> Self:
        n, n_components = components.shape
        group, block = linked_groups(contest.left[has_votes], contest.right[has_votes], n)
        covariance = BlockDiagonal.zeros(block)
        places = covariance.places(contest.left, contest.right)
        values, weights = components.new_zeros(n), components.new_zeros(n_components)
        root = torch.eye(n_components, dtype=torch.float64)
        priors = 1.0, 1.0
        return cls(
            contest,
            components,
            group,
            places,
            values,
            weights,
            *priors,
            covariance,
            components,
            root,
        )

    @property
    def own(self) -> Tensor:
        """The part of each score that its features do not explain."""
        return self.values - self.components @ self.weights

    def improved(self, evidence: Evidence) -> Self:
        """A step of Newton's method, given the evidence on each comparison's difference.

        It is exact unless a group is cut into blocks.
        """
        contest, components = self.contest, self.components
        pull = 1 / self.own_variance
        diagonal = contest.totals(evidence.precision) + pull
        precision = self.covariance.with_entries(self.places, -evidence.precision, diagonal)
        covariance = precision.each(lambda blocks: torch.linalg.cholesky(blocks).cholesky_inverse())

        own = self.own
        surprise = evidence.shift - evidence.precision * contest.differences(self.values)
        step = covariance @ (contest.totals(surprise, -1) - pull * own)
        if not len(self.weights):
            return replace(self, values=self.values + step, covariance=covariance)

        # The scores follow a change of the weights wherever the votes leave them free to.
        following = pull * (covariance @ components)
        of_weights = pull * components.T @ (components - following)
        of_weights += torch.eye(len(self.weights)) / self.weight_variance
        identity = torch.eye(len(self.weights), dtype=torch.float64)
        root = torch.linalg.solve_triangular(
            torch.linalg.cholesky(of_weights), identity, upper=False
        ).T
        slope = pull * components.T @ (own + step) - self.weights / self.weight_variance
        change = root @ (root.T @ slope)
        return replace(
            self,
            values=self.values + step + following @ change,
            weights=self.weights + change,
            covariance=covariance,
            by_weights=following @ root,
            weight_root=root,
        )

    def with_learned_priors(self) -> Self:
        by_weights = self.by_weights - self.components @ self.weight_root
        doubt = self.covariance.diagonal.sum() + by_weights.square().sum()
        own_variance = _variance(self.own, doubt, self.own_variance)
        weight_variance = _variance(
            self.weights, self.weight_root.square().sum(), self.weight_variance
        )
        return replace(self, own_variance=own_variance, weight_variance=weight_variance)

    def differences(self) -> Belief:
        contest, covariance = self.contest, self.covariance
        diagonal = covariance.diagonal
        variance = (
            diagonal[contest.left] + diagonal[contest.right] - 2 * covariance.cells[self.places]
        )
        if len(self.weights):
            for items in torch.arange(len(variance)).split(_ITEMS_AT_ONCE):
                variance[items] += contest.take(items).differences(self.by_weights).square().sum(1)
        return Belief(contest.differences(self.values), variance)

    def held_out(self, evidence: Evidence) -> Belief:
        """Each comparison's difference, as it would be forecast without its own votes."""
        before_any = torch.tensor(
            2 * self.own_variance + 4 * self.weight_variance * bool(len(self.weights))
        )
        return self.differences().without(evidence, before_any)


def _variance(values: Tensor, doubt: Tensor, before: float) -> float:
    """`doubt` is the sum of their posterior variances."""
    n_determined = max(0.0, len(values) - float(doubt) / before)
    return (float(values @ values) + _PRIOR_CONTESTANTS) / (n_determined + _PRIOR_CONTESTANTS)
