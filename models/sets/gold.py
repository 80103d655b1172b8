"""An audit of sets corrects the fit and measures it.

The correction moves only the thresholds and the confidence, so picked gold has no part in it.
"""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from crowdgain.models import constants
from crowdgain.models.ascent import likeliest
from crowdgain.models.estimates import Audit, audit_of, f1_by_item, mean_of
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.sets.fitted import SetFit, chosen_and_confidence, corrected
from crowdgain.models.training.correction import cross_validated
from crowdgain.models.training.gold import split_gold


def use_gold_sets(
    fit: SetFit, problem: SetProblem, lift: Tensor | None, drawn: Tensor
) -> tuple[SetFit, Tensor, Audit | None]:
    """As `use_gold`. A set is right if it is exactly the gold one."""
    votes, gold = problem.votes, problem.gold
    if not problem.has_gold.any():
        return fit, fit.posterior(votes, lift, gold), None
    before = fit.posterior(votes, lift)
    chosen, confidence = chosen_and_confidence(before)
    # With many classes most sets are a little off, so only a surprise counts as a mistake.
    surprise = (chosen != gold).sum(1) > 2 * before.minimum(1 - before).sum(1)
    audited, picked, warnings = split_gold(
        confidence, lambda items: chosen[items].sum(0), surprise, problem.has_gold, drawn
    )
    if picked.any():
        said = "the sets that are not from an audit change only their own items"
        fit = replace(fit, choices=fit.choices | {"picked gold": said})
    fit, forecasts = replace(fit, warnings=[*fit.warnings, *warnings]), before[audited]
    if audited.any() and fit.ticking:
        fit, forecasts = _corrected(fit, problem, lift, audited.nonzero()[:, 0])
    posterior, n_others = fit.posterior(votes, lift, gold), int((~problem.has_gold).sum())
    if fit.corrections:
        fit = replace(fit, prior=posterior.mean(0))
    if not audited.any() or not n_others:
        return fit, posterior, None
    truth, (chosen, confidence) = gold[audited] > 0, chosen_and_confidence(forecasts)
    majority = votes.take(audited.nonzero()[:, 0]).shares() > 0.5
    right, majority_right = ((each == truth).all(1).float() for each in (chosen, majority))
    audit = audit_of(
        posterior.mean(0),
        problem.has_gold,
        truth.float() - forecasts,
        confidence,
        right,
        majority_right,
    )
    f1 = mean_of(f1_by_item(chosen, truth), n_others, most=1.0)
    return fit, posterior, replace(audit, more={"micro_f1": f1})


def _corrected(
    fit: SetFit, problem: SetProblem, lift: Tensor | None, rows: Tensor
) -> tuple[SetFit, Tensor]:
    """By the audited `rows`. Also their forecasts, each by a correction that did not see it."""
    votes, labels = problem.votes.take(rows), problem.gold[rows].double()
    views = {"votes": fit.terms(votes, None)}
    if lift is not None:
        views |= {"features": fit.terms(None, lift[rows]), "both": fit.terms(votes, lift[rows])}
    terms = views.get("both", views["votes"])
    log_odds = cross_validated(len(rows), lambda used: corrected(_fit(terms, labels, used), terms))
    corrections = {name: _fit(each, labels, slice(None)) for name, each in views.items()}
    said = f"{len(rows):,} labels move each class's threshold, and set the confidence"
    fit = replace(fit, corrections=corrections, choices=fit.choices | {"gold": said})
    return fit, log_odds.sigmoid().float()


def _fit(terms: tuple[Tensor, Tensor], labels: Tensor, used: Tensor | slice) -> Tensor:
    """The classes' offsets have a common part, for a crowd that ticks too much or too little."""
    own = terms[0][used].double(), terms[1][used].double()
    spreads = torch.tensor([constants.VOTES_SPREAD, constants.FEATURES_SPREAD])

    def correction_of(moves: Tensor) -> Tensor:
        return torch.cat([1 + spreads * moves[:2], constants.CLASS_SPREAD * (moves[2] + moves[3:])])

    def misfit(moves: Tensor) -> Tensor:
        logits = corrected(correction_of(moves), own)
        return binary_cross_entropy_with_logits(logits, labels[used], reduction="sum")

    return correction_of(likeliest(misfit, 3 + labels.shape[1])).float()
