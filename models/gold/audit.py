"""Use gold labels to correct the fit and, if they are a random sample, to measure it.

The fit is first trained without them, so its forecasts of their items are as good as of any other.
Only an audit may move the class balance or the confidence; `picked` says what other gold may do.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of, stride
from crowdgain.models.columns import Column
from crowdgain.models.fits.fit import Checked, Fit, Taught, view_of, views_of
from crowdgain.models.fits.thresholds import with_thresholds
from crowdgain.models.gold.estimates import Audit, Estimator, cross_validated
from crowdgain.models.gold.sample import Draw, Sample
from crowdgain.models.gold.sampling import gold_and_others, has_usual_labels, looks_random
from crowdgain.models.problem import Problem

_LEAST_AUDITED = 5  # fewer labels would move the class balance mostly by chance
_MAX_THRESHOLD_ITEMS = 2**15
_MAX_THRESHOLD_CELLS = 2**22


class GoldSplit(NamedTuple):
    sample: Sample
    picked: Tensor  # the other gold items, unless they are a list of mistakes
    warnings: list[str]


class Labelled(NamedTuple):
    """A finished fit, and what it says of its training items."""

    fit: Fit
    log_ratio: Tensor | None
    posterior: Column
    label: Column
    audit: Audit | None = None

    @classmethod
    def of(cls, taught: Taught, problem: Problem, pool: Tensor | None = None) -> "Labelled":
        """Items outside the mask `pool` are labelled as if there had been no audit."""
        fit = taught.fit

        def on_block(votes: Any, log_ratio: Tensor | None, gold: Tensor, pool: Any) -> Any:
            posterior, label = fit.predict(votes, log_ratio)
            if pool is not None:
                posterior[~pool], label[~pool] = (
                    each[~pool] for each in fit.unaudited.predict(votes, log_ratio)
                )
            return fit.with_gold(posterior, gold), label.where(gold < 0, gold.to(label.dtype))

        return cls(*taught, *problem.votes.column(on_block, taught.log_ratio, problem.gold, pool))


def use_gold(
    taught: Taught,
    problem: Problem,
    draws: Sequence[Draw],
    learn_from_picked: Callable[[Taught, Tensor], Taught],
) -> Labelled:
    """`draws` are the rounds of any audit."""
    sample, picked, warnings = _split_gold(taught, problem, draws)
    taught = taught._replace(fit=taught.fit.with_warnings(*warnings))
    if len(picked):
        taught = learn_from_picked(taught, picked)
    taught = _with_thresholds(taught, problem)
    if not sample.draws:
        return Labelled.of(taught, problem)

    checked = problem.take(sample.items)
    log_ratio = None if taught.log_ratio is None else taught.log_ratio[sample.items]
    fit, forecast = _corrected(taught.fit, checked, log_ratio, sample)
    audited = taught._replace(fit=fit)
    balance = _balance_of_pool(audited, problem, sample)
    if fit.corrections:
        audited = _with_thresholds(audited, problem, sample)
        fit = replace(audited.fit, prior=balance, skipped=sample.skipped)
    labelled = Labelled.of(audited._replace(fit=fit), problem, sample.pool)
    label = fit.decide(forecast, checked.votes, log_ratio)
    audit = _estimate(fit, problem, checked, sample, balance, forecast, label)
    if sample.pool is not None:  # new items will be like the latest, which the audit has not seen
        fit = replace(taught.fit, choices=fit.choices)
    return labelled._replace(fit=fit, audit=audit)


def _balance_of_pool(taught: Taught, problem: Problem, sample: Sample) -> Tensor:
    fit = taught.fit

    def on_block(votes: Any, log_ratio: Tensor | None, gold: Tensor, pool: Tensor | None) -> Any:
        posterior = fit.with_gold(fit.forecast(votes, log_ratio), gold)
        in_pool = posterior if pool is None else posterior[pool]
        return in_pool.double().sum(0), len(in_pool)

    sizes, n_items = problem.votes.total(on_block, taught.log_ratio, problem.gold, sample.pool)
    return torch.as_tensor(sizes / n_items).float().clamp_min(1e-9)


def _with_thresholds(taught: Taught, problem: Problem, sample: Sample | None = None) -> Taught:
    """They are chosen on some of the items, or on some of an audit's pool."""
    fit = taught.fit
    if fit.h_b is None:
        return taught
    most = min(_MAX_THRESHOLD_ITEMS, _MAX_THRESHOLD_CELLS // len(fit.prior))
    if sample is None or sample.pool is None:
        items = torch.arange(0, problem.votes.n_items, stride(problem.votes.n_items, most))
    else:
        items = rows_of(sample.pool)[:: stride(int(sample.pool.sum()), most)]
    log_ratio = None if taught.log_ratio is None else taught.log_ratio[items]
    fit = with_thresholds(fit, problem.votes.take(items), log_ratio, sample is not None)
    return taught._replace(fit=fit)


def _estimate(
    fit: Fit,
    whole: Problem,
    checked: Problem,
    sample: Sample,
    balance: Tensor,
    forecast: Tensor,
    label: Tensor,
) -> Audit | None:
    """`checked` has the sample's items. Their `forecast` and `label` never saw its gold."""
    pool = sample.pool
    n_items = whole.votes.n_items if pool is None else int(pool.sum())
    n_others = n_items - int(len(whole.gold.rows) if pool is None else pool[whole.gold.rows].sum())
    if not n_others:
        return None
    estimator = Estimator(sample.weights, n_others, sample.skipped)
    gold = checked.gold.dense()
    truth = fit.members(gold).float()
    credit = fit.credit(forecast, label)
    right = fit.right(credit, gold)
    shares = checked.votes.joined(lambda block: block.shares())
    by_majority = fit.credit(shares, fit.likeliest(shares))
    largest = torch.eye(truth.shape[1])[estimator.average(truth).argmax()].expand_as(truth)
    f1 = {
        "macro_f1": estimator.macro_f1(credit, truth),
        "majority_macro_f1": estimator.macro_f1(by_majority, truth),
    }
    return Audit(
        accuracy=estimator.accuracy(right),
        majority_accuracy=estimator.accuracy(fit.right(by_majority, gold), False),
        shares=estimator.class_shares(balance, truth - forecast, n_items),
        confidence=fit.confidence(fit.with_skipped(forecast), label).tolist(),
        right=right.tolist(),
        weights=sample.weights.tolist(),
        more=f1 | fit.measures(forecast, label, gold, estimator),
        largest_class_accuracy=float(estimator.average(fit.right(largest, gold))),
        skipped=sample.skipped,
        n_covered=n_others,
        n_uncovered=whole.n_without_gold - n_others,
    )


def _split_gold(taught: Taught, whole: Problem, draws: Sequence[Draw]) -> GoldSplit:
    if not len(whole.gold.rows):
        return GoldSplit(Sample([]), whole.gold.rows, [])
    fit = taught.fit
    items = gold_and_others(whole)
    problem = whole.take(items)
    log_ratio = None if taught.log_ratio is None else taught.log_ratio[items]
    has_gold = problem.has_gold.dense()

    def check(votes: Any, log_ratio: Tensor | None, gold: Tensor) -> Checked:
        return fit.check(fit.forecast(votes, log_ratio), gold)

    checked = Checked(*problem.votes.joined(check, log_ratio, problem.gold))
    draws = [draw for draw in draws if len(draw.answered)]
    sample = Sample(
        [draw for draw in draws if _is_random(fit, checked, draw.take(items), has_gold)]
    )
    warnings = []
    if len(sample.draws) < len(draws):
        warnings.append(
            "the audited items differ too much from the rest, in their confidence or their "
            "classes, to be a random sample. They count as picked by hand, and give no estimate; "
            "fill in a sheet from its top, without choosing rows, and after the last votes are in"
        )
    if len(sample.items) < _LEAST_AUDITED:
        sample = Sample([])
    picked = has_gold & ~torch.isin(items, sample.items)
    mistakes = checked.is_mistake[picked]
    if mistakes.float().mean() > constants.MOSTLY_MISTAKES:
        warnings.append(
            f"{int(mistakes.sum()):,} of {len(mistakes):,} gold labels differ from ours. "
            f"They were taken for a list of our mistakes, and change only their own items. If "
            f"they are typical, most labels are wrong; an audit would show that and correct them"
        )
        picked = torch.zeros_like(picked)
    return GoldSplit(sample, items[picked], warnings)


def _is_random(fit: Fit, checked: Checked, draw: Draw, has_gold: Tensor) -> bool:
    """Whether the answered items are like a random sample of their pool."""
    if draw.n_skipped:  # they need not be, and the estimates allow for that
        return True
    everyone = torch.arange(len(has_gold))
    drawn = torch.isin(everyone, draw.answered)
    in_sample = fit.members(checked.label[drawn]).sum(0)

    def is_like(pool: Tensor) -> bool:
        in_pool = fit.members(checked.label[pool]).sum(0)
        has_usual = has_usual_labels(in_pool, in_sample, int(pool.sum()), int(drawn.sum()))
        return has_usual and looks_random(checked.confidence[pool], drawn[pool])

    # The sheet may have been drawn before the other gold was picked, or after.
    pool = draw.covers(everyone)
    return is_like(pool & (drawn | ~has_gold)) or is_like(pool)


def _corrected(
    fit: Fit, checked: Problem, log_ratio: Tensor | None, sample: Sample
) -> tuple[Fit, Tensor]:
    """By the audited items. Also their forecasts, each by a correction that did not see it."""
    if fit.h_b is None:
        return fit, fit.posterior(checked.votes, log_ratio)
    gold = checked.gold.dense()
    n_items = len(gold)
    terms = {view: fit.terms(*read) for view, read in views_of(checked.votes, log_ratio).items()}
    main = view_of(checked.votes, log_ratio)

    def correction(view: str, weights: Tensor) -> Any:
        return fit.correction(view, terms[view], gold, weights, sample.trust)

    forecast = cross_validated(
        n_items, lambda used: fit.corrected(correction(main, used * sample.weights), terms[main])
    )
    corrections = {view: correction(view, sample.weights) for view in terms}
    said = f"{n_items:,} labels {fit.correction_in_words}"
    return fit.audited(corrections).with_choice("gold", said), forecast
