"""The usual kind of h_B, for workers who meet on items and so can check each other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.aggregator import (
    Aggregator,
    Blend,
    as_table,
    discount,
    fits_tables,
    with_gold,
)
from crowdgain.models.aggregators.confusions import accuracy_weights
from crowdgain.models.aggregators.gradient import fit_by_gradient
from crowdgain.models.aggregators.likelihood import Assumptions, LikelihoodFit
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
_BATCH_ERRORS = 2  # standard errors; few, since to miss batches costs more than to imagine them
_TEMPER = 0.75  # the other votes share mistakes, and a check that is too sure flags good workers


@dataclass(frozen=True)
class Workers:
    """Everything that depends on who gave the votes. `Rules` and `Raters` override parts of it."""

    problem: ClassProblem
    most_sharpness: ClassVar[float] = math.inf  # of h_A
    most_rounds: ClassVar[int] = 4
    choices: ClassVar[dict[str, str]] = {}  # for the summary

    # Fitting h_B

    def fit(
        self, objective: Objective, h_a: FeatureFit | None, seed: int, report: Report
    ) -> Aggregator:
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
        return fit_by_gradient(self.problem, objective, start, h_a, seed, report)

    def likeliest(self, h_a: FeatureFit | None, report: Report) -> Aggregator:
        """The h_B with the highest LSR-gain.

        With few votes an item, classes that merge or swap their meaning fit them as well as the
        true ones do. So it is pulled toward majority vote, as far as the votes are that few.
        """
        pull = max(_pull(self._alone(h_a)), constants.FEW_VOTES_PULL * self.too_few)
        return LikelihoodFit(
            self.problem, Assumptions(pull=pull), h_a and h_a.log_ratio, report
        ).h_b

    @property
    def too_few(self) -> float:
        """The share of the votes that are on items with too few to show who is right."""
        votes = self.problem.votes
        return votes.votes_among(fewer_than=constants.SELF_CHECKING_VOTES) / votes.n_votes

    def _alone(self, h_a: FeatureFit | None) -> float:
        """The share of the votes that neither another vote nor any features can check."""
        votes = self.problem.votes
        n_alone = votes.votes_among(fewer_than=2)
        if h_a:
            n_alone -= int((votes.per_item[h_a.present] == 1).sum())
        return n_alone / votes.n_votes

    def mig_start(self, finds_copies: bool) -> Aggregator:
        """Where MIG starts h_B, and what its regulariser pulls toward: every source alike. Features
        expose copies by themselves; two halves of the sources do not."""
        start = self.problem.majority
        share = start.share if finds_copies else torch.ones_like(start.share)
        damping = (constants.START_VOTES / self.problem.votes_an_item(share)).clamp_max(1)
        prior = self.problem.prior_or(self.problem.vote_balance)
        return replace(start, weights=start.weights * damping, share=share, prior=prior)

    # The blend of `auto`

    def candidates(self, h_a: FeatureFit | None) -> dict[str, Assumptions]:
        """The fits to blend, by their names in `constants.WEIGHTS`."""
        if self.problem.sources.has_camps:  # each fit would only side with the closer camp
            return {}
        together = min(1.0, self.problem.sources.correlated_share / constants.CORRELATED_SHARE)
        pull = _pull(max(self._alone(h_a), together))
        candidates = {"accuracy": Assumptions(crowd=False, pull=pull)}
        if fits_tables(self.problem.votes):
            # With few votes an item, batches would explain away every worker's bias.
            batches = h_a is None or self._has_batches(h_a)
            tables = Assumptions(batches=batches, pull=pull)
            own = (constants.OWN_CONFUSION_VOTES,)
            candidates["bias"] = replace(tables, own=())
            candidates["confusions"] = replace(tables, bias=False, own=own)
        return candidates

    def _has_batches(self, h_a: FeatureFit) -> bool:
        """Whether h_A sees more difference among the workers' items than chance would give.

        If it does not, a worker who favours a label was not just given items of that class.
        """
        items, votes = self.problem.hardened.sample
        forecast = (h_a.log_ratio[items] + h_a.forecaster.average.log()).softmax(1)
        centred = forecast - forecast.mean(0)
        covariance = centred.T @ centred / len(centred)
        n_votes = votes.per_worker
        seen = votes.tally(centred).sum(1).square().sum(1) / n_votes.clamp_min(1)
        unseen = (1 - n_votes / len(items)) * (n_votes > 0)  # who saw all items saw no batch
        by_chance = covariance.trace() * unseen.sum()
        error = (2 * covariance.square().sum() * unseen.square().sum()).sqrt()
        return bool(seen.sum() > by_chance + _BATCH_ERRORS * error + 1e-6)

    def credit(
        self, log_weight: float, h_b: Aggregator, misfit: float, h_a: FeatureFit | None
    ) -> float:
        """A fit's log weight, less what it loses for leaving the votes' own meaning.

        `misfit` is how many nats worse than the best fit it forecasts a held-out vote.
        """
        items, votes = self.problem.sample
        most, winner = votes.counts().max(1)
        is_unanimous = most == votes.per_item
        if h_a:  # features may show that a lone vote is a guess
            is_unanimous &= (most > 1) | ~h_a.present[items]
        is_overruled = is_unanimous & (h_b.forecast(votes).argmax(1) != winner)
        return (
            log_weight
            - misfit / constants.MISFIT
            - (self.drift(h_b) / constants.DRIFT) ** 2
            - (float(is_overruled.float().mean()) / constants.OVERRULED) ** 2
        )

    def drift(self, h_b: Aggregator) -> float:
        """How far a fit's class balance is from the known one, or else from what the votes say."""
        problem = self.problem
        if problem.prior is not None:
            balances = [problem.prior]
        else:  # noise makes the votes more even than the classes, and their majority undoes that
            balances = [problem.vote_balance, problem.majority_balance]
        sizes = problem.class_sizes(h_b)
        few = constants.PRIOR_VOTES / 2  # so that a class of a few items does not drift by chance
        return min(
            float(((sizes + few) / (sizes.sum() * balance + few)).log().abs() @ balance)
            for balance in balances
        )

    def tempered(self, h_b: Aggregator, overlap: float) -> Aggregator:
        """h_B with each vote worth less the more of them an item has, since they share mistakes."""
        n_counted = self.problem.votes_an_item(h_b.share)
        excess = 1 / discount(n_counted, overlap) - 1
        weights = h_b.weights
        if fits_tables(self.problem.votes):  # the prior fades too, or doubt favours a common class
            weights = as_table(weights, len(h_b.prior)) - excess / n_counted * h_b.prior.log()
        # The aggregator counts copies among an item's votes, which `share` has already discounted.
        n_cast = self.problem.votes_an_item(torch.ones_like(h_b.share))
        return replace(h_b, weights=weights, overlap=excess / (n_cast - 1).clamp_min(1e-3))

    # Training h_A against it

    @property
    def penalties(self) -> tuple[float, ...]:
        """The L2 penalties on h_A among which held-out votes choose."""
        is_large = self.problem.votes.n_items > _MANY_ITEMS
        return constants.PENALTIES[1:2] if is_large else constants.PENALTIES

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


def _pull(unchecked: float) -> float:
    """A likelihood learns from independent evidence on one item. For this share of the votes there
    is none, and so far it is pulled toward majority vote."""
    return constants.MOST_PULL * unchecked**2
