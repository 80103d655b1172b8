"""Small readings of forecasts, which have the shape (n_items, n_classes)."""

import torch
from torch import Tensor


def right_shares(forecasts: Tensor, labels: Tensor) -> Tensor:
    """1 where the likeliest class is the label, and 1/t where it is among t that tie."""
    is_top = forecasts == forecasts.amax(1, keepdim=True)
    is_label = labels[:, None] == torch.arange(forecasts.shape[1])
    return (is_top & is_label).sum(1) / is_top.sum(1)


def mean_and_spread(forecasts: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The expected rating of each item, and its standard deviation."""
    centre = scale.mean()  # or the two terms of the variance could swamp their difference
    values = (scale - centre).to(forecasts.dtype)
    mean = forecasts @ values
    return mean + centre, (forecasts @ values**2 - mean**2).clamp_min(0).sqrt()


def set_confidence(forecasts: Tensor) -> Tensor:
    """The chance that the classes that are likelier than not are exactly the item's set."""
    return forecasts.maximum(1 - forecasts).prod(1)


def f1_by_item(chosen: Tensor, truth: Tensor) -> Tensor:
    """Numbers whose mean is the micro-F1 of two masks, and whose variance gives its error."""
    hits = 2.0 * (chosen & truth).sum(1)
    sizes = (chosen.sum(1) + truth.sum(1)).float()
    if not sizes.any():
        return torch.ones(len(sizes))
    f1 = hits.sum() / sizes.sum()
    return f1 + (hits - f1 * sizes) / sizes.mean()


def yes_or_no(log_odds: Tensor) -> Tensor:
    """As the probabilities of no and yes, on a new last axis."""
    return torch.stack([-log_odds, log_odds], -1).sigmoid()
