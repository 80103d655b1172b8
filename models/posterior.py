"""The paper's posterior: the product of the two views' forecasts."""

from torch import Tensor

from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.kernels import softmax
from crowdgain.models.votes import Votes


def product(h_b: Blend, votes: Votes | None, log_ratio: Tensor | None) -> Tensor:
    """h_A * h_B / p, normalised: (n_items, n_classes). With one view missing, the other's forecast.

    `log_ratio` is log(h_A / p).
    """
    if votes is None:
        assert log_ratio is not None
        return (log_ratio + h_b.prior.log()).softmax(-1)
    if log_ratio is None:
        return h_b.forecast(votes)
    return softmax(log_ratio + h_b.evidence(votes) + h_b.prior.log())
