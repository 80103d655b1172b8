"""Judge an h_B without truth: forecast each worker's vote from all else about its item."""

from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, as_table, scaled
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.scoring import leave_one_out
from crowdgain.models.problem import ClassProblem

_EM_STEPS = 30


@dataclass(frozen=True)
class HeldOutVotes:
    """Those on a sample of the items."""

    problem: ClassProblem
    log_ratio: Tensor | None = None

    def log_score(self, h_b: Aggregator) -> float:
        """The mean log of the probability that each vote is given."""
        _, votes = self.problem.hardened.sample
        scores = self._probabilities(h_b).log()
        weight = self.problem.sources.worker_share[votes.worker]
        return float(scores @ weight / weight.sum().clamp_min(1e-9))

    def echo(self, h_b: Aggregator) -> float:
        """The share of the votes that repeat another on their item, whether it is right or not.

        It is 0 for independent workers, whose votes h_B forecasts best. Where items mislead many
        sources at once, the plain shares of the other votes do better. This is their weight in the
        best mixture of the two.
        """
        _, votes = self.problem.hardened.sample
        share = self.problem.sources.worker_share
        own, counts = share[votes.worker], votes.add_up(share)
        n_others = counts.sum(1)[votes.item] - own
        n_same = counts[votes.item, votes.label] - own
        by_shares = (n_same + h_b.prior[votes.label]) / (n_others + 1)
        by_model = self._probabilities(h_b)
        weight = own * n_others.clamp_max(1)
        echo = torch.tensor(0.5)
        for _ in range(_EM_STEPS):
            is_echo = echo * by_shares / (echo * by_shares + (1 - echo) * by_model)
            echo = is_echo @ weight / (weight.sum() + constants.PRIOR_VOTES)
        # Copies repeat each other too, but they have been discounted already.
        return float(echo * own.mean())

    def _probabilities(self, h_b: Aggregator) -> Tensor:
        items, votes = self.problem.hardened.sample
        table = as_table(h_b.weights, votes.n_classes)
        logits = leave_one_out(votes, scaled(table, h_b.share))
        logits += (self.problem.class_sizes(h_b) + 1).log() + h_b.silence
        if self.log_ratio is not None:
            logits += self.log_ratio[items][votes.item]
        rates = table.softmax(1).flatten(0, 1).index_select(0, votes.cell)
        return (softmax(logits) * rates).sum(1).clamp_min(1e-12)
