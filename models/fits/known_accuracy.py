"""Use what the user knows of some sources' accuracy, as evidence that the votes can outweigh.

A posterior implies an accuracy for each source: the mean probability of the classes that it voted
for. This finds the correction under which those come near the known ones, at the least change to
the posterior. Sources that err together need no special care, since all are matched at once.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import kl_div

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import discount
from crowdgain.models.ascent import likeliest
from crowdgain.models.fits.correction import Correction, Terms, moves_from
from crowdgain.models.fits.fit import FitResult, view_of, views_of
from crowdgain.models.problem import ClassProblem
from crowdgain.models.training.added import count_changed
from crowdgain.models.votes import Votes

_STEPS = 100
_TAILS = 4  # degrees of freedom of Student's t, under which one wrong number pulls only a little
_STANDARD_ERRORS = 3
_MIN_VARIANCE = 0.05  # of one vote, so that an accuracy of 1 is rough too
_MAX_NAMED = 3


class KnownAccuracy(NamedTuple):
    """Each has a row for each source whose accuracy is known."""

    names: list[str]
    source: Tensor  # its number
    accuracy: Tensor
    n_measured: Tensor  # the number of votes that it was measured on, which may be infinite


def use_known_accuracy(before: FitResult, problem: ClassProblem, known: KnownAccuracy) -> FitResult:
    fit = before.fit
    if fit.h_b is None:
        unused = "majority vote counts every vote the same, so the known accuracies are not used"
        return before._replace(fit=fit.with_warnings(unused))
    items, votes = problem.sample
    log_ratio = before.log_ratio_of(items)
    views = views_of(votes, log_ratio)
    matchings = {
        view: _Matching(
            terms=fit.terms(*views[view]),
            votes=votes.hardened(),
            known=known,
            n_checks=_n_checks(before, votes, view),
            has_prior=problem.prior is not None,
        )
        for view in views.keys() - {"features"}
    }
    main = matchings[view_of(votes, log_ratio)]
    if main.is_refuted.any():
        fit = fit.with_warnings(_refuted_in_words(main))
    if main.is_mostly_refuted:
        return before._replace(fit=fit)

    corrections = {view: matchings[view].correction for view in sorted(matchings)}
    after = before._replace(fit=replace(fit, corrections=corrections))
    n_changed = count_changed(after, before, problem)
    n_voted = problem.votes.n_voted
    said = f"changed {n_changed:,} of the {n_voted:,} labels of the items with votes"
    given = f"given for {len(known.names):,} of the sources"
    fit = after.fit.with_choice("known accuracy", f"{given}, and {said}")
    if n_changed >= constants.WARN_CHANGED * n_voted:
        fit = fit.with_warnings(
            f"the known accuracies {said}. That is right only if they hold for these items; to "
            f"find out, audit a sample"
        )
    return after._replace(fit=fit)


def _n_checks(fitted: FitResult, votes: Votes, view: str) -> float:
    """How many independent opinions an average vote is checked by, as the fit counts them."""
    fit = fitted.fit
    h_b = fit.h_b.members[0]
    n_votes = votes.per_item.mean()
    n_counted = h_b.share @ votes.per_worker / votes.n_items
    n_independent = float(n_counted * discount(n_votes, h_b.overlap))
    has_features = view == "both" and fit.h_a is not None and fit.h_a.trusted
    return max(0.0, n_independent + has_features - 1)


@dataclass(frozen=True)
class _Matching:
    """The correction of one view, on a sample of the items."""

    terms: Terms
    votes: Votes
    known: KnownAccuracy
    n_checks: float
    has_prior: bool

    @cached_property
    def n_votes(self) -> Tensor:
        return self.votes.per_worker[self.known.source].double()

    @cached_property
    def _solution(self) -> tuple[Correction, Tensor]:
        """The correction, and by how much all the known accuracies seem too high."""
        known = self.known
        # A correction divides by the root of an item's votes, which must not weaken a known source.
        spread = constants.SOURCE_SPREAD * self.votes.per_item.mean().sqrt()
        of_sources = torch.zeros(self.votes.n_workers).index_fill(0, known.source, spread)
        of_classes = 0.0 if self.has_prior else constants.CLASS_SPREAD
        moved, size = moves_from(None, self.terms, of_classes, of_sources)
        has_voted = (self.n_votes > 0).double()

        def misfit(moves: Tensor) -> Tensor:
            log_posterior = moved(moves[:size]).logits(self.terms).log_softmax(1)
            too_high = constants.KNOWN_ERROR * moves[size]
            roughness = (constants.ROUGHNESS_SPREAD * moves[size + 1]).exp()
            error = self._error(roughness)
            gap = self._implied(log_posterior.exp()) + too_high - known.accuracy
            surprise = (_TAILS + 1) / 2 * ((gap / error).square() / _TAILS).log1p() + error.log()
            change = kl_div(log_posterior, self._before, reduction="batchmean")
            return surprise @ has_voted + self._n_holding * change

        moves = likeliest(misfit, size + 2, _STEPS, [self._weighted_vote(size + 2)])
        return moved(moves[:size]).as_float(), constants.KNOWN_ERROR * moves[size]

    @cached_property
    def _before(self) -> Tensor:
        return self.terms.forecasts[..., :2].sum(-1).double().softmax(1)

    @cached_property
    def _n_holding(self) -> float:
        """How many gold labels would hold the posterior in place as firmly as the votes do.

        A source with a known accuracy has had its say, and counts for little here.
        """
        unknown_share = 1 - float(self.n_votes.sum()) / len(self.votes)
        of_unknown = constants.HOLDING_LABELS * unknown_share * self.n_checks
        return of_unknown + len(self.known.source) * min(constants.HOLDING_CHECKS, self.n_checks)

    def _weighted_vote(self, size: int) -> Tensor:
        """The moves to a plain vote by the known accuracies, which may be far from the fit."""
        n_terms = self.terms.forecasts.shape[2]
        log_odds = self.known.accuracy.logit(0.02) + math.log(self.votes.n_classes - 1)
        moves = torch.zeros(size, dtype=torch.float64)
        moves[0] = -1 / constants.VOTES_SPREAD
        moves[n_terms + self.known.source] = log_odds / constants.SOURCE_SPREAD
        return moves

    @property
    def correction(self) -> Correction:
        return self._solution[0]

    @cached_property
    def accuracy(self) -> Tensor:
        """What the corrected posterior implies, unless it is not to be believed."""
        return self._implied(self._before if self._follows_guesses else self._after)

    @cached_property
    def _after(self) -> Tensor:
        return self.correction.logits(self.terms).double().softmax(1)

    @cached_property
    def _follows_guesses(self) -> bool:
        """Whether the new labels agree with the old ones only by chance, as a guesser's would."""
        old, new = (posterior.argmax(1) for posterior in (self._before, self._after))
        k = self.votes.n_classes
        by_chance = old.bincount(minlength=k) @ new.bincount(minlength=k) / len(old) ** 2
        agreement = (old == new).double().mean()
        return bool(agreement - by_chance < constants.MIN_KAPPA * (1 - by_chance))

    @cached_property
    def is_refuted(self) -> Tensor:
        _, too_high = self._solution
        gap = self.accuracy + too_high - self.known.accuracy
        return (gap.abs() > _STANDARD_ERRORS * self._error(1.0)) & (self.n_votes > 0)

    @property
    def is_mostly_refuted(self) -> bool:
        refuted_share = self.n_votes[self.is_refuted].sum() / self.n_votes.sum()
        return self._follows_guesses or bool(refuted_share > constants.REFUTED)

    def _implied(self, posterior: Tensor) -> Tensor:
        votes = self.votes
        right = posterior[votes.item, votes.label]
        n_right = right.new_zeros(votes.n_workers).index_add(0, votes.worker, right)
        return n_right[self.known.source] / self.n_votes.clamp_min(1)

    def _error(self, roughness: Tensor | float) -> Tensor:
        """How far a known accuracy may be from the share of these votes that are right."""
        known = self.known
        of_vote = known.accuracy * (1 - known.accuracy) + _MIN_VARIANCE
        by_chance = of_vote / self.n_votes.clamp_min(1) + of_vote / known.n_measured
        return ((constants.KNOWN_ERROR * roughness) ** 2 + by_chance).sqrt()


def _refuted_in_words(matching: _Matching) -> str:
    known = matching.known
    busiest = matching.n_votes.argsort(descending=True, stable=True)
    refuted = busiest[matching.is_refuted[busiest]].tolist()
    examples = ", ".join(
        f"{known.names[row]!r} seems {matching.accuracy[row]:.0%} right and not "
        f"{known.accuracy[row]:.0%}"
        for row in refuted[:_MAX_NAMED]
    )
    outcome = "Those count for little"
    if matching.is_mostly_refuted:
        outcome = "So no known accuracy is used"
    return (
        f"the votes contradict the known accuracy of {len(refuted):,} of {len(known.names):,} "
        f"sources: {examples}. {outcome}. Correct them or leave them out; if you are sure of "
        f"them, audit a sample"
    )
