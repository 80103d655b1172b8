"""The fit where an item has one class, which may be a rating on a scale."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, discount
from crowdgain.models.blocks import Blocks, rows_of
from crowdgain.models.fits.balance import BalanceDoubt
from crowdgain.models.fits.correction import Correction, Terms, fit_to_sample
from crowdgain.models.fits.fit import Fit
from crowdgain.models.forecasts import class_credit, mean_and_spread
from crowdgain.models.gold.estimates import Interval, SampleEstimator
from crowdgain.models.kernels import by_class, top
from crowdgain.models.posterior import product
from crowdgain.models.tensors import Stored, Tensors, prefixed, unprefixed
from crowdgain.models.votes import Votes

_IMAGINED_VOTES = 2.0  # beside an item's own, so that even unanimous ones leave some doubt
_TILT_STEPS = 8


@dataclass(frozen=True, kw_only=True)
class ClassFit(Fit):
    h_b: Blend | None = None
    hedge: float = 0.0  # see `_hedged`
    feature_overlap: float = 0.0  # see `beside_votes`
    balance_doubt: BalanceDoubt | None = None
    correction_in_words = "reweigh the fits, sources and classes, and set the confidence"

    @classmethod
    def majority(cls, n_classes: int, scale: Tensor | None = None) -> Self:
        return cls(prior=torch.full((n_classes,), 1 / n_classes), scale=scale)

    @classmethod
    def without_votes(cls, prior: Tensor) -> Self:
        """Where both views are features, h_B has no workers and holds only the class balance."""
        nobody = Aggregator(torch.zeros(1), torch.ones(1), prior, 0 * prior)
        return cls(h_b=Blend([nobody]), prior=prior)

    def uncorrected(self, votes: Votes | None, log_ratio: Tensor | None) -> Tensor:
        forecast = self._at_estimated_balance(votes, log_ratio)
        return self.balance_doubt.applied(forecast, votes) if self.balance_doubt else forecast

    def _at_estimated_balance(self, votes: Votes | None, log_ratio: Tensor | None) -> Tensor:
        if self.h_b is None:
            assert votes is not None
            return votes.shares()
        if votes is None:
            return product(self.h_b, None, log_ratio)
        return self._hedged(product(self.h_b, votes, self.beside_votes(votes, log_ratio)), votes)

    def _hedged(self, posterior: Tensor, votes: Votes) -> Tensor:
        """Moved toward the shares of the votes. It moves by a part of the label's lead over the
        next class, and less where the shares favour another, so the label never changes."""
        if not (self.h_b and self.hedge):
            return posterior
        counts = by_class(votes.counts()) + _IMAGINED_VOTES * self.h_b.prior
        shares = counts / (votes.per_item + _IMAGINED_VOTES)[:, None]
        first, label = top(posterior)
        second = posterior.scatter(1, label[:, None], 0.0).amax(1)
        is_backed = self.confidence(shares, label) >= shares.amax(1)
        hedge = torch.where(is_backed, self.hedge, min(self.hedge, constants.OVERLAP))
        return posterior.lerp(shares, (hedge * (first - second))[:, None])

    def beside_votes(self, votes: Blocks[Votes], log_ratio: Tensor | None) -> Tensor | None:
        """h_A learned from the votes and shares their mistakes, so it counts for less the more of
        them an item has. If it did not predict held-out votes, it speaks only where there are none.
        """
        if log_ratio is None or self.h_a is None:
            return log_ratio
        if not self.h_a.trusted:
            return log_ratio * (votes.per_item == 0)[:, None]
        if not self.feature_overlap:
            return log_ratio
        return log_ratio / (1 + self.feature_overlap * votes.per_item.sqrt())[:, None]

    def terms(
        self, votes: Votes | None, log_ratio: Tensor | None, components: Tensor | None
    ) -> Terms:
        assert self.h_b
        if votes is not None:
            log_ratio = self.beside_votes(votes, log_ratio)
        terms = Terms.of(self.h_b, votes, log_ratio)
        if self.hedge and votes is not None:  # a correction starts from the posterior as it is
            posterior = terms.forecasts[..., :2].sum(-1).softmax(1).clamp_min(1e-20)
            terms.forecasts[..., 0] += (self._hedged(posterior, votes) / posterior).log()
        return replace(terms, components=components)

    def likeliest(self, forecast: Tensor) -> Tensor:
        return top(forecast)[1]

    def revised(self, before: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        highest, likeliest = top(forecast)
        may_leave = self.confidence(forecast, before) < thresholds[before]
        may_join = highest > thresholds[likeliest]
        return likeliest.where(may_leave & may_join, before)

    def rescued(self, label: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        ratio, rescued = top(forecast / thresholds)
        return rescued.where(ratio >= 1, label)

    def members(self, label: Tensor) -> Tensor:
        return label[:, None] == torch.arange(len(self.prior))

    def confidence(self, forecast: Tensor, label: Tensor) -> Tensor:
        return forecast.gather(1, label[:, None])[:, 0]

    def knows_balance(self, view: str) -> bool:
        is_in_doubt = self.balance_doubt is not None and view not in self.corrections
        return super().knows_balance(view) and not is_in_doubt

    def correction(
        self, view: str, terms: Terms, gold: Tensor, weights: Tensor, trust: float
    ) -> Correction:
        return fit_to_sample(terms, gold, weights, trust, start=self.corrections.get(view))

    def corrected(self, correction: Correction, terms: Terms) -> Tensor:
        return correction.logits(terms).softmax(-1).float()

    def with_gold(self, forecast: Tensor, gold: Tensor) -> Tensor:
        known = rows_of(gold >= 0)
        if not len(known):
            return forecast
        certain = torch.nn.functional.one_hot(gold[known], len(self.prior))
        return forecast.index_copy(0, known, certain.to(forecast.dtype))

    def credit(self, forecast: Tensor, label: Tensor) -> Tensor:
        return class_credit(forecast, label)

    def stored(self) -> Stored:
        tensors: Tensors = {}
        for number, member in enumerate(self.h_b.members if self.h_b else []):
            tensors |= prefixed(f"votes{number}/", vars(member))
        for view, correction in self.corrections.items():
            tensors |= prefixed(f"correction/{view}/", vars(correction)) | {"prior": self.prior}
        if self.balance_doubt:
            tensors |= prefixed("balance/", vars(self.balance_doubt))
        hedges = {"hedge": self.hedge, "feature_overlap": self.feature_overlap}
        return Stored({"blend": self.h_b and self.h_b.weights, "hedges": hedges}, tensors)

    @staticmethod
    def restored_corrections(stored: Stored) -> dict[str, Correction]:
        return {
            view: Correction(**unprefixed(f"correction/{view}/", stored.tensors))
            for view in stored.description.get("corrections", [])
        }

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        description, tensors = stored
        weights = description["blend"]
        if weights is None:
            return cls.majority(len(description["classes"]))
        members = [Aggregator(**unprefixed(f"votes{i}/", tensors)) for i in range(len(weights))]
        h_b = Blend(members, weights)
        prior = tensors.get("prior", h_b.prior)
        doubt = unprefixed("balance/", tensors)
        return cls(
            h_b=h_b,
            prior=prior,
            corrections=cls.restored_corrections(stored),
            balance_doubt=BalanceDoubt(**doubt) if doubt else None,
            **description.get("hedges", {}),
        )


class RatingFit(ClassFit):
    scale: Tensor

    def _hedged(self, posterior: Tensor, votes: Votes) -> Tensor:
        """Tilt it along the scale, so that its score moves toward the mean rating."""
        if not self.hedge:
            return posterior
        scale = self.scale
        hedge = self.hedge * (votes.per_item > 0)
        wanted = (posterior @ scale).lerp(votes.shares() @ scale, hedge)
        damping = scale.diff().mean().square() / 4
        for _ in range(_TILT_STEPS):  # of Newton's method
            score, spread = mean_and_spread(posterior, scale)
            tilt = (wanted - score) / (spread.square() + damping)
            posterior = (posterior.log() + tilt[:, None] * scale).softmax(1)
        return posterior

    def beside_votes(self, votes: Blocks[Votes], log_ratio: Tensor | None) -> Tensor | None:
        """h_A learned from the ratings and shares their mistakes, so it counts as one more of them.

        It pulls toward its own forecast, which is its ratio times a bell around the mean rating.
        The ratio alone would only push every item away from the middle.
        """
        if log_ratio is None or self.h_a is None or not self.h_a.trusted:
            return super().beside_votes(votes, log_ratio)
        balance = self.h_a.average
        away = (self.scale - balance @ self.scale).square()
        has_both = log_ratio.any(1) & (votes.per_item > 0)
        bell = -away / (2 * balance @ away) * has_both[:, None]
        return (log_ratio + bell) * discount(votes.per_item + 1, constants.OVERLAP)[:, None]

    def terms(
        self, votes: Votes | None, log_ratio: Tensor | None, components: Tensor | None
    ) -> Terms:
        """With three more terms, which can widen or narrow every forecast of a rating, shift it
        along the scale, and stretch it from the middle."""
        scale = self.scale
        usual = super().terms(votes, log_ratio, components).forecasts
        mean, spread = mean_and_spread(usual[..., :2].sum(-1).softmax(-1), scale)
        unit = (spread.square() + scale.diff().mean().square() / 4).sqrt()
        away = (scale - mean[:, None]) / unit[:, None]
        place = (mean - scale.mean()) / scale.std()
        more = torch.stack([-away.square() / 2, 2 * away, away * place[:, None]], -1)
        return Terms(torch.cat([usual, more], -1), votes, components)

    def measures(
        self, forecast: Tensor, label: Tensor, gold: Tensor, estimator: SampleEstimator
    ) -> dict[str, Interval]:
        score, _ = mean_and_spread(forecast, self.scale)
        span = float(self.scale.max() - self.scale.min())
        return {"mae": estimator.mean((score - self.scale[gold]).abs(), most=span)}
