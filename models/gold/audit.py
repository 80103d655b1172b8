"""Use gold labels to correct the fit and, if they are a random sample, to measure it.

The fit is first trained without them, so its forecasts of their items are as good as of any other.
Only an audit may move the class balance or the confidence; `picked` says what other gold may do.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.columns import Column
from crowdgain.models.fits.fit import Checked, Fit, Taught, view_of, views_of
from crowdgain.models.gold import estimates
from crowdgain.models.gold.estimates import Audit
from crowdgain.models.gold.sampling import gold_and_others, has_usual_labels, looks_random
from crowdgain.models.problem import Problem

_LEAST_AUDITED = 5  # fewer labels would move the class balance mostly by chance


class GoldSplit(NamedTuple):
    """The first two have the numbers of items."""

    audited: Tensor  # a random sample
    picked: Tensor  # the rest, unless they are a list of mistakes
    warnings: list[str]


class Labelled(NamedTuple):
    """A finished fit, and what it says of its training items."""

    fit: Fit
    log_ratio: Tensor | None
    posterior: Column
    audit: Audit | None = None

    @classmethod
    def of(cls, taught: Taught, problem: Problem) -> "Labelled":
        fit = taught.fit

        def on_block(votes: Any, log_ratio: Tensor | None, gold: Tensor) -> Tensor:
            return fit.with_gold(fit.forecast(votes, log_ratio), gold)

        return cls(*taught, problem.votes.column(on_block, taught.log_ratio, problem.gold))


def use_gold(
    taught: Taught,
    problem: Problem,
    drawn: Tensor,
    learn_from_picked: Callable[[Taught, Tensor], Taught],
) -> Labelled:
    """`drawn` are the gold items that come from an audit sheet."""
    if not len(problem.gold.rows):
        return Labelled.of(taught, problem)
    gold = _split_gold(taught, problem, drawn)
    taught = taught._replace(fit=taught.fit.with_warnings(*gold.warnings))
    if len(gold.picked):
        taught = learn_from_picked(taught, gold.picked)
    if not len(gold.audited):
        return Labelled.of(taught, problem)

    items = gold.audited
    sample = problem.take(items)
    log_ratio = None if taught.log_ratio is None else taught.log_ratio[items]
    fit, forecast = _corrected(taught.fit, sample, log_ratio)
    posterior = Labelled.of(taught._replace(fit=fit), problem).posterior
    balance = problem.votes.mean(posterior)
    if fit.corrections:
        fit = replace(fit, prior=balance.clamp_min(1e-9))
    audit = None
    if problem.n_without_gold:
        audit = estimate(fit, sample, forecast, balance, problem)
    return Labelled(fit, taught.log_ratio, posterior, audit)


def estimate(fit: Fit, sample: Problem, forecast: Tensor, balance: Tensor, whole: Problem) -> Audit:
    """`forecast` is of the sample, and never saw its gold. `balance` is the mean posterior."""
    n_others = whole.n_without_gold
    gold = sample.gold.dense()
    right = fit.right(forecast, gold)
    by_majority = fit.right(sample.votes.joined(lambda block: block.shares()), gold)
    size = estimates.effective_size(len(right), n_others)
    errors = fit.with_gold(forecast, gold) - forecast
    return Audit(
        accuracy=estimates.accuracy_of(right, n_others),
        majority_accuracy=estimates.wilson(float(by_majority.mean()), size),
        shares=estimates.class_shares(balance, errors, n_others, whole.gold.n_items),
        confidence=fit.check(forecast, gold).confidence.tolist(),
        right=right.tolist(),
        more=fit.measures(forecast, gold, n_others),
    )


def _split_gold(taught: Taught, whole: Problem, drawn_items: Tensor) -> GoldSplit:
    fit = taught.fit
    items = gold_and_others(whole)
    problem = whole.take(items)
    log_ratio = None if taught.log_ratio is None else taught.log_ratio[items]
    has_gold = problem.has_gold.dense()
    drawn = torch.isin(items, drawn_items)

    def check(votes: Any, log_ratio: Tensor | None, gold: Tensor) -> Checked:
        return fit.check(fit.forecast(votes, log_ratio), gold)

    checked = Checked(*problem.votes.joined(check, log_ratio, problem.gold))
    nothing = torch.zeros_like(drawn)
    audited = drawn if drawn.sum() >= _LEAST_AUDITED else nothing
    warnings = []
    # The sheet may have been drawn before the other gold was picked, or after.
    pools = drawn | ~has_gold, ~nothing
    if audited.any() and not any(_is_random(fit, checked, drawn, pool) for pool in pools):
        warnings.append(
            "the audited items differ too much from the rest, in their confidence or their "
            "classes, to be a random sample. They count as picked by hand, and give no estimate; "
            "fill in a sheet from its top, without choosing rows, and after the last votes are in"
        )
        audited = nothing
    picked = has_gold & ~audited
    mistakes = checked.is_mistake[picked]
    if mistakes.float().mean() > constants.MOSTLY_MISTAKES:
        warnings.append(
            f"{int(mistakes.sum()):,} of {len(mistakes):,} gold labels differ from ours. "
            f"They were taken for a list of our mistakes, and change only their own items. If "
            f"they are typical, most labels are wrong; an audit would show that and correct them"
        )
        picked = nothing
    return GoldSplit(items[audited], items[picked], warnings)


def _is_random(fit: Fit, checked: Checked, drawn: Tensor, pool: Tensor) -> bool:
    """Whether the items in the mask `drawn` are like a random sample of those in `pool`."""
    if not looks_random(checked.confidence[pool], drawn[pool]):
        return False
    in_pool = fit.class_sizes(checked.label[pool])
    in_sample = fit.class_sizes(checked.label[drawn])
    return has_usual_labels(in_pool, in_sample, int(pool.sum()), int(drawn.sum()))


def _corrected(fit: Fit, sample: Problem, log_ratio: Tensor | None) -> tuple[Fit, Tensor]:
    """By the audited items. Also their forecasts, each by a correction that did not see it."""
    if fit.h_b is None:
        return fit, fit.posterior(sample.votes, log_ratio)
    gold = sample.gold.dense()
    n_items = len(gold)
    terms = {view: fit.terms(*read) for view, read in views_of(sample.votes, log_ratio).items()}
    main = view_of(sample.votes, log_ratio)

    def correction(view: str, used: Tensor) -> Any:
        return fit.correction(view, terms[view], gold, used)

    forecast = estimates.cross_validated(
        n_items, lambda used: fit.corrected(correction(main, used), terms[main])
    )
    corrections = {view: correction(view, sample.has_gold.dense()) for view in terms}
    said = f"{n_items:,} labels {fit.correction_in_words}"
    return replace(fit, corrections=corrections).with_choice("gold", said), forecast
