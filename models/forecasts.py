"""Small readings of forecasts, which have the shape (n_items, n_classes)."""

import torch
from torch import Tensor


def class_credit(forecasts: Tensor, labels: Tensor) -> Tensor:
    """Each label as a row with one 1, or with 1/t for each of t likeliest classes that tie."""
    is_top = forecasts == forecasts.amax(1, keepdim=True)
    is_label = labels[:, None] == torch.arange(forecasts.shape[1])
    members = is_top.where((is_top & is_label).any(1, keepdim=True), is_label)
    return members / members.sum(1, keepdim=True)


def f1_by_class(hits: Tensor, n_labels: Tensor, n_true: Tensor) -> Tensor:
    """NaN for a class that neither the labels nor the truth name, which macro-F1 leaves out."""
    return 2 * hits / (n_labels + n_true)


def mean_and_spread(forecasts: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The expected rating of each item, and its standard deviation."""
    centre = scale.mean()  # or the two terms of the variance could swamp their difference
    values = (scale - centre).to(forecasts.dtype)
    mean = forecasts @ values
    return mean + centre, (forecasts @ values**2 - mean**2).clamp_min(0).sqrt()


def set_confidence(forecasts: Tensor, chosen: Tensor) -> Tensor:
    """The chance that the classes in the mask are exactly the item's set."""
    return forecasts.where(chosen, 1 - forecasts).prod(1)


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
