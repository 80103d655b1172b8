"""The usual kind of h_B, for workers who meet on items and so can check each other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, fits_tables, with_gold
from crowdgain.models.aggregators.confusions import accuracy_weights
from crowdgain.models.aggregators.gradient import fit_by_gradient
from crowdgain.models.aggregators.likelihood import Assumptions, fit_by_likelihood
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.classifiers.classifier import FeatureFit, Forecaster
from crowdgain.models.columns import Column
from crowdgain.models.errors import InputError
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.gains import Mig, Objective, ProperScore
from crowdgain.models.problem import ClassProblem
from crowdgain.models.sources.guessing import at_each_skill
from crowdgain.models.votes import Votes

_MANY_ITEMS = 50_000  # past this the penalty hardly matters, and trying several only costs time
_TEMPER = 0.75  # the other votes share mistakes, and a check that is too sure flags good workers


@dataclass(frozen=True)
class Workers:
    """Everything that depends on who gave the votes. `Rules` and `Raters` override parts of it."""

    problem: ClassProblem
    max_logit_scale: ClassVar[float] = math.inf  # of h_A
    max_rounds: ClassVar[int] = 4
    choices: ClassVar[dict[str, str]] = {}  # for the summary

    # Fitting h_B

    def fit(self, objective: Objective, h_a: FeatureFit | None, report: Report) -> Aggregator:
        """The h_B with the highest gain against `h_a`, or on the votes alone."""
        votes = self.problem.votes
        if isinstance(objective, Mig):
            start = self.mig_start(finds_copies=h_a is None)
        elif isinstance(objective, ProperScore):
            if not fits_tables(votes):
                raise InputError(
                    f"a scoring rule forecasts every label of every worker, and "
                    f"{votes.n_workers - 1:,} workers x {votes.n_classes:,}² classes "
                    f"are too many: use lsr, mig-kl or auto"
                )
            start = self.likeliest(h_a, unreported)
        else:
            return self.likeliest(h_a, report)
        return fit_by_gradient(self.problem, objective, start, h_a, report)

    def likeliest(self, h_a: FeatureFit | None, report: Report) -> Aggregator:
        """The h_B with the highest LSR-gain.

        With few votes an item, classes that merge or swap their meaning fit them as well as the
        true ones do. So it is pulled toward majority vote, as far as the votes are that few.
        """
        pull = max(self.pull(h_a), constants.FEW_VOTES_PULL * self.too_few)
        return fit_by_likelihood(
            self.problem, Assumptions(pull=pull), h_a and h_a.log_ratio, report
        )

    @property
    def too_few(self) -> float:
        """The share of the votes that are on items with too few to show who is right."""
        votes = self.problem.votes
        return votes.votes_among(fewer_than=constants.SELF_CHECKING_VOTES) / votes.n_votes

    def pull(self, h_a: FeatureFit | None, correlated: float = 0.0) -> float:
        """How far a likelihood stays with majority vote, since it learns only from independent
        evidence on one item. A lone vote without features has none, nor has a `correlated` one.

        Among votes that agree only by chance it would follow the noise, and may swap the classes.
        """
        votes = self.problem.votes
        n_alone = votes.votes_among(fewer_than=2)
        if h_a:
            n_alone -= int((votes.per_item[h_a.present] == 1).sum())
        pull = max(n_alone / votes.n_votes, correlated) ** 2
        if not h_a and self.problem.looks_guessed:
            return max(pull, constants.FEW_VOTES_PULL)
        return pull

    def mig_start(self, finds_copies: bool) -> Aggregator:
        """Where MIG starts h_B, and what its regulariser pulls toward: every source alike. Features
        expose copies by themselves; two halves of the sources do not."""
        start = self.problem.majority
        share = start.share if finds_copies else torch.ones_like(start.share)
        damping = (constants.START_VOTES / self.problem.votes_an_item(share)).clamp_max(1)
        prior = self.problem.prior_or(self.problem.vote_balance)
        return replace(start, weights=start.weights * damping, share=share, prior=prior)

    # Training h_A against it

    @property
    def penalties(self) -> tuple[float, ...]:
        """The L2 penalties on h_A among which held-out votes choose."""
        is_large = self.problem.votes.n_items > _MANY_ITEMS
        return constants.PENALTIES[:1] if is_large else constants.PENALTIES

    def beside_features(self, h_b: Blend, h_a: Forecaster) -> Blend:
        """The h_B to keep, once features have proved to predict the votes."""
        return h_b

    # Judging the result

    def doubts(self, posterior: Column, label: Column, classes: Sequence[str]) -> Iterator[str]:
        yield from doubts.of_labels(self.problem, label, classes)
        yield from doubts.of_copies(self.problem, label)

    def by_skill(
        self, posterior: Column, log_ratio: Tensor | None, balance: Tensor, is_rule: Tensor
    ) -> Tensor:
        """`at_each_skill` of all the votes, each checked by the others and by the features.

        Only workers check a rule, since other rules and the features may share its trigger.
        `balance` is what a guess goes by: the classes' shares, in a row for each item.
        """
        votes = self.problem.hardened.votes
        share = self.problem.sources.share
        hits = votes.total(Votes.hits, posterior).sum(1)
        weights = _TEMPER * share * accuracy_weights(hits, votes.per_worker, share, votes.n_classes)
        # One row for all the items is not sent to each block as a column.
        for_all, by_item = (balance, None) if len(balance) == 1 else (torch.zeros(0), balance)

        def on_block(block: Votes, gold: Tensor, of_a: Tensor | None, own: Tensor | None) -> Tensor:
            balance = for_all.expand(len(gold), -1) if own is None else own
            logits = block.add_up(weights) + balance.log()
            if of_a is not None:
                logits = logits + of_a
            voted = softmax(with_gold(logits, gold).double())[block.item, block.label]
            without_own = (voted.logit() - weights[block.worker]).sigmoid().float()
            if is_rule.any():
                by_workers = softmax(block.add_up(weights * ~is_rule) + balance.log())
                of_rules = by_workers[block.item, block.label]
                without_own = of_rules.where(is_rule[block.worker], without_own)
            return at_each_skill(block, without_own / balance[block.item, block.label])

        return votes.total(on_block, self.problem.gold, log_ratio, by_item)
