"""h_B for pairs: each worker's care, liking for a side, and readiness to call a tie.

A worker sees care * margin + side bias + logistic noise, and calls a tie if that is within their
tie width of zero (Rao and Kupper's model). Each vote is read against what everything else says of
its margin, which is expectation propagation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from crowdgain.models.pairwise.normals import Belief, Evidence
from crowdgain.models.pairwise.votes import TIE, Opinions, PairVotes
from crowdgain.models.tensors import Tensors

NOISE_VARIANCE = 8 / math.pi  # of the normal noise that is most like logistic noise
_MAX_SHARED = 0.9
_MIN_TIE_WIDTH = 1e-4
_MAX_STEP = 0.5
_PRIOR_VARIANCE = 0.25  # of a trait among workers, and of `shared`, until the votes show another
_PRIOR_WORKERS = 2  # how many workers that counts for
_DAMPING = 0.8
_MAX_ROUNDS = 30
_TOLERANCE = 0.01  # of a margin's standard deviation
_TRAITS = ("care", "side_bias", "log_tie_width")


class Trait(NamedTuple):
    """A number for each worker. The last has no votes, and so has the crowd's mean."""

    values: Tensor
    variance: Tensor = torch.tensor(_PRIOR_VARIANCE)  # among the workers

    def improved(
        self, worker: Tensor, slope: Tensor, curvature: Tensor, damping: float, usual: float
    ) -> Self:
        """A step of Newton's method on the votes' log-likelihood, under the crowd's own prior.

        The mean of that stays near `usual` unless many workers show another.
        """
        slope, curvature = (torch.bincount(worker, v, len(self.values)) for v in (slope, curvature))
        shift = slope + curvature * self.values
        trust = 1 / (1 + self.variance * curvature)
        mean = (trust @ shift + usual / _PRIOR_VARIANCE) / (trust @ curvature + 1 / _PRIOR_VARIANCE)
        best = trust * (mean + self.variance * shift)
        squares = (best - mean).square().sum() + _PRIOR_WORKERS * _PRIOR_VARIANCE
        variance = squares / ((1 - trust).sum() + _PRIOR_WORKERS)
        step = (damping * (best - self.values)).clamp(-_MAX_STEP, _MAX_STEP)
        return type(self)(self.values + step, variance)


class VoteForecast(NamedTuple):
    """Of each vote, in log-odds."""

    lean: Tensor  # toward the item's left
    tie_width: Tensor
    care: Tensor
    noise: Tensor  # by which those three were divided

    def probabilities(self) -> Tensor:
        """Of the three labels, along a new first axis."""
        left = (self.lean - self.tie_width).sigmoid()
        right = (-self.lean - self.tie_width).sigmoid()
        return torch.stack([left, right, (1 - left - right).clamp_min(1e-9)])


class Hearing(NamedTuple):
    """Each vote beside its forecast."""

    others: Belief  # of its margin, from all but its own opinion
    forecast: VoteForecast
    probabilities: Tensor  # the forecast's
    slope: Tensor  # of its log-likelihood along the lean
    curvature: Tensor
    tie_slope: Tensor  # along the logarithm of the tie width
    evidence: Evidence  # of each opinion


@dataclass(frozen=True)
class Judges:
    care: Trait  # 1 for an average worker, and 0 for a guesser
    side_bias: Trait  # toward whichever is shown on the left
    log_tie_width: Trait
    shared: float  # the part of a vote's noise that is its comparison's own, and so no mistake
    original: Tensor  # the worker whom each copies, or themselves

    @classmethod
    def alike(cls, votes: PairVotes, shared: float, original: Tensor) -> Self:
        width = max(_MIN_TIE_WIDTH, 2 * math.atanh(min(0.9, votes.tie_share)))
        traits = (torch.full((votes.n_workers,), each) for each in (1.0, 0.0, math.log(width)))
        care, side_bias, log_tie_width = map(Trait, traits)
        return cls(care, side_bias, log_tie_width, shared, original)

    def tensors(self) -> Tensors:
        traits = {
            name: torch.cat([getattr(self, name).values, getattr(self, name).variance.view(1)])
            for name in _TRAITS
        }
        return traits | {
            "shared": torch.tensor(self.shared, dtype=torch.float64),
            "original": self.original,
        }

    @classmethod
    def restored(cls, tensors: Tensors) -> Self:
        traits = {name: Trait(tensors[name][:-1], tensors[name][-1]) for name in _TRAITS}
        return cls(**traits, shared=float(tensors["shared"]), original=tensors["original"])

    @property
    def own_variance(self) -> float:
        """Of a margin around the difference of the scores."""
        return self.shared * NOISE_VARIANCE

    def forecast(self, worker: Tensor, side: Tensor, margin: Belief) -> VoteForecast:
        care, bias, log_width = (
            trait.values.index_select(0, worker)
            for trait in (self.care, self.side_bias, self.log_tie_width)
        )
        noise = (1 - self.shared + care.square() * margin.variance / NOISE_VARIANCE).sqrt()
        lean = (care * margin.mean + side * bias) / noise
        return VoteForecast(lean, log_width.exp() / noise, care / noise, noise)

    def in_log_odds(self) -> VoteForecast:
        """Each worker's, on two contestants with the same score. The lean is the side bias."""
        even = Belief(torch.zeros(()), torch.tensor(self.own_variance))
        return self.forecast(torch.arange(len(self.original)), torch.ones(()), even)

    def mean_care(self, votes: PairVotes) -> Tensor:
        """Of these votes, in log-odds."""
        return votes.per_worker @ self.in_log_odds().care / len(votes)

    def hear(
        self, votes: PairVotes, opinions: Opinions, prior: Belief, so_far: Evidence
    ) -> Hearing:
        """`prior` is h_A's forecast of each item, and `so_far` the evidence of each opinion."""
        posterior = prior.given(so_far.summed(opinions.item, votes.n_items)).take(opinions.item)
        others = posterior.without(so_far, prior.variance.index_select(0, opinions.item))
        others = others.take(opinions.of_vote)
        forecast = self.forecast(votes.worker, votes.side, others)
        _, width, care, noise = forecast

        left, right, _ = probabilities = forecast.probabilities()
        # A tie pulls both ways, as a win and a loss would.
        is_left, is_right, is_tie = votes.is_label
        up = is_left * (1 - left) + is_tie * right
        down = is_right * (1 - right) + is_tie * left
        slope = up - down
        curvature = up * (1 - up) + down * (1 - down)
        tie_slope = width * ((2 * is_tie - 1) * (up + down) + 2 * is_tie / (2 * width).expm1())

        # The normal likelihood that would move the belief as this vote does.
        precision = curvature * care.square()
        remainder = (1 - precision * others.variance).maximum((1 - self.shared) / noise.square())
        weight = opinions.weight / remainder
        of_votes = Evidence(weight * (slope * care + precision * others.mean), weight * precision)
        evidence = of_votes.summed(opinions.of_vote, len(opinions.item))
        return Hearing(others, forecast, probabilities, slope, curvature, tie_slope, evidence)

    def posterior(self, votes: PairVotes, prior: Belief) -> Belief:
        opinions, prior = votes.opinions(self.original), prior.in_float32()
        nothing = Evidence(*torch.zeros(2, len(opinions.item)))
        # Newton's method may overshoot from anywhere but an even start.
        evidence = self.hear(votes, opinions, prior._replace(mean=0 * prior.mean), nothing).evidence
        belief = prior
        for _ in range(_MAX_ROUNDS):
            before, belief = belief, prior.given(evidence.summed(opinions.item, votes.n_items))
            if ((belief.mean - before.mean).square() <= _TOLERANCE**2 * belief.variance).all():
                break
            evidence = evidence.lerp(self.hear(votes, opinions, prior, evidence).evidence, _DAMPING)
        return belief

    def improved(
        self, votes: PairVotes, weight: Tensor, heard: Hearing, damping: float, fixed_care: Tensor
    ) -> Self:
        """One step toward the likeliest traits. A care is learned where `fixed_care` is NaN."""
        lean, _, care, noise = heard.forecast
        slope, curvature, tie_slope = (
            weight * each for each in (heard.slope, heard.curvature, heard.tie_slope)
        )
        # More care also lets in more of the doubt about the margin.
        by_doubt = care * heard.others.variance / (NOISE_VARIANCE * noise)
        by_care = heard.others.mean / noise - lean * by_doubt
        tie_curvature = weight * heard.probabilities[TIE]
        care_slope = slope * by_care - tie_slope * by_doubt
        care_curvature = curvature * by_care.square() + tie_curvature * by_doubt.square()
        is_free = fixed_care.isnan()
        counts = is_free.index_select(0, votes.worker)
        of_care = care_slope * counts, care_curvature * counts
        cares = self.care.improved(votes.worker, *of_care, damping, usual=1.0)
        # To raise everyone's care is only to stretch the scores, which is for h_A to do.
        centred = cares.values + 1 - cares.values[-1]
        widths = self.log_tie_width
        if votes.is_label[TIE].any():
            usual = float(widths.values[-1])
            widths = widths.improved(votes.worker, tie_slope, tie_curvature, damping, usual)
        of_side = slope * votes.side / noise, curvature / noise.square()
        return replace(
            self,
            care=cares._replace(values=centred.where(is_free, fixed_care)),
            side_bias=self.side_bias.improved(votes.worker, *of_side, damping, usual=0.0),
            log_tie_width=widths,
        )

    def with_shared(
        self, prior: Belief, weight: Tensor, heard: Hearing, assumed: float, damping: float
    ) -> Self:
        """More is shared if votes follow their item's other votes further than was forecast.

        `prior` is h_A's forecast of each vote's margin. Lone votes leave it as `assumed`.
        """
        others = heard.others
        moved = (others.mean - prior.mean) * others.variance / prior.variance.square()
        by_shared = NOISE_VARIANCE * heard.forecast.care * moved
        slope = (weight * heard.slope) @ by_shared + (assumed - self.shared) / _PRIOR_VARIANCE**2
        curvature = (weight * heard.curvature) @ by_shared.square() + 1 / _PRIOR_VARIANCE**2
        step = float(damping * slope / curvature)
        most = (1 - self.shared) * _MAX_STEP
        return replace(self, shared=min(_MAX_SHARED, max(0.0, self.shared + min(most, step))))
