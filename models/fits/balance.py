"""What is left of a forecast from rules, given that they cannot show the class balance.

How often a rule fires says as much about its author as about its class. Where the evidence on the
items is weak too, the class may be far rarer than it was estimated to be.
"""

from typing import Any

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.fits.fit import Fit
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import Votes

_TRACE = 0.02  # of a lead that is in doubt, which still orders the items
_LEAST_SHARE = 1e-4


def balance_margins(fit: Fit, problem: ClassProblem, log_ratio: Tensor | None) -> Tensor | None:
    """How much rarer each class may be than estimated, in log-odds. None if the evidence is strong.

    At its rarest, a class has only the items that its rules find, if those are fairly precise.
    """

    def on_block(votes: Votes, log_ratio: Tensor | None) -> Any:
        posterior = fit.forecast(votes, log_ratio).double()
        found = (votes.per_item > 0).double() @ votes.shares().double()
        return posterior.sum(0), posterior.square().sum(), found

    totals = problem.votes.total(on_block, log_ratio)
    balance, purity, found = (total.float() / problem.votes.n_items for total in totals)
    explained = 1 - (1 - purity) / (1 - balance @ balance).clamp_min(1e-9)
    weak, strong = constants.RULE_EVIDENCE
    doubt = ((strong - explained) / (strong - weak)).clamp(0, 1)
    if not doubt:
        return None
    rarest = (constants.LEAST_RULE_PRECISION * found).minimum(balance)
    margins = balance.logit(_LEAST_SHARE) - rarest.logit(_LEAST_SHARE)
    return (doubt * margins).clamp_max(constants.MAX_BALANCE_MARGIN)


def over_all_balances(
    forecast: Tensor, votes: Votes | None, margins: Tensor, prior: Tensor
) -> Tensor:
    """The forecast, with a tie between the classes that some plausible balance would put first.

    Of those the label is the one with the most votes. Other leads shrink less the larger they are.
    """
    logits = forecast.clamp_min(1e-20).log()
    highest, likeliest = logits.max(1)
    behind = highest[:, None] - logits
    margin = margins[likeliest, None]
    lead = (constants.LEAD_RECOVERY * (behind - margin)).clamp_min(0).minimum(behind)
    label = likeliest
    if votes is not None:
        counts = votes.counts().masked_fill(behind > margin, -1)
        # A rule for a rare class is the likelier one to be wrong in a conflict.
        preference = logits + constants.CONFLICT_BALANCE * prior.log()
        by_votes = preference.masked_fill(counts < counts.amax(1, keepdim=True), -torch.inf)
        label = by_votes.argmax(1).where(votes.per_item > 0, likeliest)
    doubted = -lead.maximum(_TRACE * behind)
    return doubted.scatter(1, label[:, None], _TRACE * (label != likeliest)[:, None]).softmax(1)
