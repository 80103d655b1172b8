"""Tell whether audited items are like the rest of their pool, by what can be seen of all."""

import torch
from torch import Tensor

from crowdgain.models.blocks import stride
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.gold.sample import Draw
from crowdgain.models.problem import Problem

_UNLIKELY = 4.0  # standard errors, which a random sample reaches once in 15,000
_MAX_OTHERS = 2**18


def looks_random(draw: Draw, fitted: FitResult, problem: Problem) -> bool:
    if len(draw.skipped_lift) or (draw.lift != 1).any():  # the estimates allow for both
        return True
    fit, n_items = fitted.fit, problem.votes.n_items
    others = torch.arange(0, n_items, stride(n_items, _MAX_OTHERS))
    items = torch.cat([draw.answered, others]).unique()
    forecast = fit.posterior(problem.votes.take(items), fitted.log_ratio_of(items))
    label = fit.likeliest(forecast)
    confidence, members = fit.confidence(forecast, label), fit.members(label)
    is_drawn = torch.isin(items, draw.answered)

    def is_like(pool: Tensor) -> bool:
        has_usual_labels = _has_usual_labels(members[pool], is_drawn[pool])
        return has_usual_labels and _has_usual_ranks(confidence[pool], is_drawn[pool])

    # The sheet may have been drawn before the other gold was picked, or after.
    pool = draw.covers(items)
    return is_like(pool & (is_drawn | ~problem.has_gold[items])) or is_like(pool)


def _has_usual_labels(members: Tensor, is_drawn: Tensor) -> bool:
    from scipy.stats import hypergeom, norm

    chance = hypergeom(len(members), members.sum(0).numpy(), int(is_drawn.sum()))
    sizes = members[is_drawn].sum(0).numpy()
    return bool(min(chance.cdf(sizes).min(), chance.sf(sizes - 1).min()) >= norm.sf(_UNLIKELY))


def _has_usual_ranks(values: Tensor, is_drawn: Tensor) -> bool:
    from scipy.stats import rankdata

    ranks = rankdata(values.numpy()) / len(values)
    n_drawn = int(is_drawn.sum())
    # The last term keeps a single rare value from passing for a trend.
    allowed = _UNLIKELY * ranks.std() / n_drawn**0.5 + 1 / n_drawn
    return bool(abs(ranks[is_drawn.numpy()].mean() - ranks.mean()) <= allowed)
