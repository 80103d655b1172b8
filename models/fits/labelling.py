"""Label the training items with a finished fit."""

from typing import Any, NamedTuple

from torch import Tensor

from crowdgain.models.columns import Column
from crowdgain.models.fits.fit import Fit, FitResult
from crowdgain.models.gold.class_estimates import ScoredSample
from crowdgain.models.gold.estimates import Audit
from crowdgain.models.problem import Problem


class Labelling(NamedTuple):
    fit: Fit
    log_ratio: Tensor | None
    posterior: Column
    label: Column
    components: Tensor | None = None
    audit: Audit | None = None
    sample: ScoredSample | None = None  # that the audit is from


def label_items(fitted: FitResult, problem: Problem, pool: Tensor | None = None) -> Labelling:
    """Gold items keep their label. An audit corrects none outside the mask `pool`."""
    fit, log_ratio, components = fitted

    def on_block(votes: Any, log_ratio: Any, components: Any, gold: Tensor, pool: Any) -> Any:
        posterior, label = fit.predict(votes, log_ratio, components)
        if pool is not None:
            unaudited = fit.unaudited.predict(votes, log_ratio)
            posterior[~pool], label[~pool] = (each[~pool] for each in unaudited)
        return fit.with_gold(posterior, gold), label.where(gold < 0, gold.to(label.dtype))

    posterior, label = problem.votes.column(on_block, log_ratio, components, problem.gold, pool)
    return Labelling(fit, log_ratio, posterior, label, components)
