"""Use gold labels twice: to correct the fit and, if they are a random sample, to measure it.

Training does not see these labels, so its forecasts of their items are as good as of any other.
The correction does see them, so it is measured by cross-validation.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.blocks import Column
from crowdgain.models.estimates import Audit, estimate, mean_of
from crowdgain.models.problem import Problem
from crowdgain.models.training.correction import fit_correction
from crowdgain.models.training.fitted import Fit
from crowdgain.models.votes import Votes

FOLDS = 10
LEAST_AUDITED = 5
_UNLIKELY = 4.0  # standard errors, which a random sample reaches once in 15,000


def held_out(has_gold: Tensor, audited: Tensor) -> Tensor:
    """A mask of the gold items that training does not see."""
    picked = (has_gold & ~audited).nonzero()[:, 0]
    order = torch.randperm(len(picked), generator=torch.Generator().manual_seed(0))
    return audited.index_fill(0, picked[order[: constants.MOST_HELD_OUT]], True)


def use_gold(
    fit: Fit, problem: Problem, lift: Tensor | None, held: Tensor, audited: Tensor
) -> tuple[Fit, Column, Audit | None]:
    """The corrected fit, its posterior, and what the `audited` items say about the other labels."""
    votes, gold = problem.votes, problem.gold
    if not held.any():
        return fit, votes.column(fit.of_block, lift, problem.gold_column), None
    confidence, wrong = votes.joined(partial(_checked, fit, problem.scale), lift, gold)
    held, audited, warnings = usable_gold(confidence, wrong, held, audited)
    fit, rows = replace(fit, warnings=[*fit.warnings, *warnings]), audited.nonzero()[:, 0]
    of_audited = votes.take(rows)
    if held.any() and isinstance(fit.aggregator, Blend):
        fit, forecasts = _corrected(fit, problem, lift, held.nonzero()[:, 0], audited[held])
    else:
        forecasts = fit.posterior(of_audited, None if lift is None else lift[rows])
    posterior = votes.column(fit.of_block, lift, problem.gold_column)
    shares = votes.mean(posterior)
    if fit.corrections:
        fit = replace(fit, corrected_prior=shares.clamp_min(1e-9))
    if audited.sum() < LEAST_AUDITED or (gold >= 0).all():
        return fit, posterior, None
    audit = estimate(shares, gold, audited, forecasts, of_audited.counts())
    if (scale := problem.scale) is not None:
        errors = (mean_and_spread(forecasts, scale)[0] - scale[gold[audited]]).abs()
        audit = replace(audit, more={"mae": mean_of(errors, int((gold < 0).sum()))})
    return fit, posterior, audit


def _checked(
    fit: Fit, scale: Tensor | None, votes: Votes, lift: Tensor | None, gold: Tensor
) -> tuple[Tensor, Tensor]:
    """Each label's confidence before the gold is used, and whether the gold contradicts it."""
    posterior = fit.of_block(votes, lift)
    wrong = posterior.argmax(1) != gold
    if scale is not None:  # a rating is seldom exactly right, so only a far one is wrong
        score, spread = mean_and_spread(posterior, scale)
        wrong &= (score - scale[gold]).abs() > 2 * spread
    return posterior.amax(1), wrong


def usable_gold(
    confidence: Tensor, wrong: Tensor, held: Tensor, audited: Tensor
) -> tuple[Tensor, Tensor, list[str]]:
    """Masks of the gold that may correct the fit and of that which may measure it, and why."""
    warnings = []
    if audited.any() and not _looks_random(confidence, audited):
        warnings.append(
            "the audited items differ too much in confidence from the rest to be a random sample, "
            "so they give no estimate; fill in a sheet from its top, without choosing rows"
        )
        audited = torch.zeros_like(audited)
    picked = held & ~audited
    if wrong[picked].float().mean() > constants.MOSTLY_MISTAKES:
        warnings.append(
            f"{int(wrong[picked].sum()):,} of {int(picked.sum()):,} gold labels differ from ours. "
            f"They were taken for a list of our mistakes, and change only their own items. If "
            f"they are typical, most labels are wrong; an audit would show that and correct them"
        )
        held = audited
    return held, audited, warnings


def _looks_random(confidence: Tensor, sample: Tensor) -> bool:
    ranks = confidence.unique(return_inverse=True, return_counts=True)
    rank = (ranks[2].cumsum(0) - ranks[2] / 2)[ranks[1]].double()  # ties share their mean rank
    n = int(sample.sum())
    # The last term keeps a single rare value from passing for a trend.
    allowed = _UNLIKELY * rank.std(correction=0) / n**0.5 + len(rank) / n
    return bool((rank[sample].mean() - rank.mean()).abs() <= allowed)


def _corrected(
    fit: Fit, problem: Problem, lift: Tensor | None, rows: Tensor, audited: Tensor
) -> tuple[Fit, Tensor]:
    """Also each audited row's forecast, by a correction that did not see its label."""
    votes, labels = problem.votes.take(rows), problem.gold[rows]
    views = {"votes": fit.terms(votes, None)}
    if lift is not None:
        views |= {"features": fit.terms(None, lift[rows]), "both": fit.terms(votes, lift[rows])}
    terms = views.get("both", views["votes"])
    fold = torch.where(audited, audited.cumsum(0) % FOLDS, -1)
    forecasts = torch.empty(len(rows), votes.n_classes)
    for number in fold[audited].unique():
        own = fold == number
        forecasts[own] = fit_correction(terms, labels, ~own).logits(terms)[own].softmax(-1)
    corrections = {name: fit_correction(each, labels) for name, each in views.items()}
    said = f"{len(rows):,} labels reweigh the fits, sources and classes, and set the confidence"
    corrected = replace(fit, corrections=corrections, choices=fit.choices | {"gold": said})
    return corrected, forecasts[audited]
