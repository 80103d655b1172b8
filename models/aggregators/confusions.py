"""P(label | class) for each worker. Tables have the shape (n_workers, n_labels, n_classes)."""

import math

import torch
from torch import Tensor

from crowdgain.models import constants


def accuracy_weights(hits: Tensor, n_votes: Tensor, share: Tensor, n_classes: int) -> Tensor:
    """The weight of workers who are right equally often on every class and err at random."""
    imagined = constants.PRIOR_VOTES
    of_crowd = (hits @ share + imagined * constants.USUAL_ACCURACY) / (n_votes @ share + imagined)
    accuracy = (hits + imagined / 2 * of_crowd) / (n_votes + imagined / 2)
    return accuracy.logit(1e-4) + math.log(n_classes - 1)


class CrowdConfusions:
    """The crowd's confusions, which each worker follows with a skill and a bias.

    log P(label | class) = popularity[label] + bias[label] + skill * pattern[label, class], less
    what normalises it. That is k + 1 numbers a worker and not k², and it knows that some classes
    are alike: on a scale, a poor rater strays further but still stays near.
    """

    def __init__(self, share: Tensor, n_classes: int) -> None:
        self.share = share
        self.skill = torch.zeros(len(share))
        self.bias = torch.zeros(len(share), n_classes)

    def update(self, counts: Tensor) -> Tensor:
        """Take one Newton step toward the expected counts, and give P(label | class).

        A worker with very many votes departs from the pattern toward confusions of their own.
        """
        k = counts.shape[1]
        right = constants.USUAL_ACCURACY * torch.eye(k)
        wrong = (1 - constants.USUAL_ACCURACY) / (k - 1) * (1 - torch.eye(k))
        pooled = (self.share @ counts.flatten(1)).view(k, k) + (k + 1) * (right + wrong)
        logits = pooled.log() - pooled.log().mean(0)
        pattern = logits - logits.mean(1, keepdim=True)
        pattern = pattern / (pattern.trace() / (k - 1)).clamp_min(0.3)  # skill is in log-odds
        seen = counts.sum(1, keepdim=True)

        def rates() -> Tensor:
            table = torch.addcmul(logits + self.bias[..., None], self.skill[:, None, None], pattern)
            table = table.clamp_(-40, 40).exp_()
            return table.div_(table.sum(1, keepdim=True))

        weighted = rates() * pattern
        mean = weighted.sum(1, keepdim=True)
        slope = counts.flatten(1) @ pattern.flatten() - (seen * mean).sum((1, 2))
        curvature = (seen * ((weighted * pattern).sum(1, keepdim=True) - mean**2)).sum((1, 2))
        centre = self.skill @ self.share / self.share.sum().clamp_min(1e-9)
        self.skill += newton_step(slope, curvature, self.skill - centre, constants.SKILL_SPREAD)
        table = rates()
        expected = table * seen
        slope = (counts - expected).sum(2)
        # The k steps of one worker overlap, so each is shortened.
        curvature = (expected * (1 - table)).sum(2) * k / (k - 1)
        self.bias += newton_step(slope, curvature, self.bias, constants.BIAS_SPREAD)
        imagined = constants.OWN_CONFUSION_VOTES
        return counts.add(rates(), alpha=imagined).div_(seen + imagined)


def newton_step(slope: Tensor, curvature: Tensor, offset: Tensor, spread: float) -> Tensor:
    """A bounded step on a log-likelihood plus a normal prior, from `offset` off its centre."""
    return ((slope - offset / spread**2) / (curvature + 1 / spread**2)).clamp(-1, 1)
