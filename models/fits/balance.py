"""What is left of a forecast from rules, given that they cannot show the class balance.

How often a rule fires says as much about its author as about its class. Where the evidence on the
items is weak too, the class may be far rarer than it was estimated to be.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.fits.fit import Fit
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import Votes

_TRACE = 0.02  # of a lead that is in doubt, which still orders the items
_MIN_SHARE = 1e-4
_TIE_TEMPERATURE = 0.02
_TIE_STEPS = 200


@dataclass(frozen=True)
class BalanceDoubt:
    """How a label is chosen where the balance could decide it.

    Attributes:
        is_heard: 1 for each source, and 0 for a broad rule that fires whatever the others say.
        margins: How much rarer each class may be than estimated, in log-odds.
        tie_offsets: With these, each class wins its fair share of the items with tied votes. If
            the balance is wrong, to give all of those to one class may be to get them all wrong.
    """

    is_heard: Tensor
    margins: Tensor
    tie_offsets: Tensor

    @classmethod
    def of(cls, fit: Fit, problem: ClassProblem, log_ratio: Tensor | None) -> Self | None:
        """None if the evidence on the items is strong enough to show the balance."""
        is_heard = (~problem.sources.is_blind).float()
        margins = _margins(fit, problem, log_ratio, is_heard)
        if not margins.any():
            return None
        doubt = cls(is_heard, margins, torch.zeros_like(margins))
        items, votes = problem.sample
        forecast = fit.forecast(votes, None if log_ratio is None else log_ratio[items])
        behind, margin = doubt._behind(forecast)
        is_candidate = doubt._most_voted(votes, behind <= margin)
        offsets = _fair_offsets(-behind, is_candidate)
        # Items that nothing tells apart cannot be shared out, and go to the commoner class.
        return replace(doubt, tie_offsets=offsets + _TIE_TEMPERATURE * fit.prior)

    def applied(self, forecast: Tensor, votes: Votes | None) -> Tensor:
        """The forecast, with a tie among the classes that some plausible balance puts first.

        Of those the label is the one with the most votes. A lead beyond doubt shrinks the less, the
        larger it is.
        """
        behind, margin = self._behind(forecast)
        lead = (constants.LEAD_RECOVERY * (behind - margin)).clamp_min(0).minimum(behind)
        label = likeliest = behind.argmin(1)
        if votes is not None:
            is_candidate = self._most_voted(votes, behind <= margin)
            by_votes = (self.tie_offsets - behind).where(is_candidate, -torch.inf).argmax(1)
            label = by_votes.where(is_candidate.any(1), likeliest)
        logits = -lead.maximum(_TRACE * behind)
        return logits.scatter(1, label[:, None], _TRACE * (label != likeliest)[:, None]).softmax(1)

    def _behind(self, forecast: Tensor) -> tuple[Tensor, Tensor]:
        """How far each class is behind the likeliest, and the margin of that one."""
        logits = forecast.clamp_min(1e-20).log()
        highest, likeliest = logits.max(1, keepdim=True)
        return highest - logits, self.margins[likeliest]

    def _most_voted(self, votes: Votes, among: Tensor) -> Tensor:
        """A mask of each item's most voted classes, of those in the mask `among` with any votes."""
        counts = votes.add_up(self.is_heard) * among
        return (counts == counts.amax(1, keepdim=True)) & (counts > 0)


def _margins(fit: Fit, problem: ClassProblem, log_ratio: Tensor | None, is_heard: Tensor) -> Tensor:
    """At its rarest, a class has only the items that its rules find, if they are fairly precise."""

    def on_block(votes: Votes, log_ratio: Tensor | None) -> Any:
        posterior = fit.forecast(votes, log_ratio).double()
        counts = votes.add_up(is_heard).double()
        found = (counts / counts.sum(1, keepdim=True).clamp_min(1e-9)).sum(0)
        return posterior.sum(0), posterior.square().sum(), found

    totals = problem.votes.total(on_block, log_ratio)
    balance, purity, found = (total.float() / problem.votes.n_items for total in totals)
    explained = 1 - (1 - purity) / (1 - balance @ balance).clamp_min(1e-9)
    weak, strong = constants.RULE_EVIDENCE
    doubt = ((strong - explained) / (strong - weak)).clamp(0, 1)
    rarest = (constants.MIN_RULE_PRECISION * found).minimum(balance)
    margins = balance.logit(_MIN_SHARE) - rarest.logit(_MIN_SHARE)
    # Silence speaks for a class without a rule, since that is the default.
    return torch.clamp_max(doubt * margins * (found > 0), constants.MAX_BALANCE_MARGIN)


def _fair_offsets(logits: Tensor, is_candidate: Tensor) -> Tensor:
    """With which the highest candidates are shared out as a coin would share them."""
    is_tied = is_candidate.sum(1) > 1
    logits = logits.where(is_candidate, -torch.inf)[is_tied]
    fair = (is_candidate[is_tied] / is_candidate[is_tied].sum(1, keepdim=True)).sum(0)
    offsets = torch.zeros_like(fair)
    for _ in range(_TIE_STEPS):
        won = ((logits + offsets) / _TIE_TEMPERATURE).softmax(1).sum(0)
        offsets += _TIE_TEMPERATURE * ((fair + 1) / (won + 1)).log()
    return offsets
