"""The f-mutual information gain MIG^f between two views' forecasts.

With the agreement K(i, j) = sum_y h_A(x_i)[y] * h_B(v_j)[y] / p[y],

    MIG^f = mean over i of f'(K(i, i))  -  mean over i != j of f*(f'(K(i, j)))

So the views gain by agreeing on the same item, and lose by agreeing on different items.
"""

import torch
from torch import Tensor

from crowdgain.models.objectives.divergences import Divergence

_PAIRS_AT_ONCE = 2**22


def agreement(a: Tensor, b: Tensor, prior: Tensor) -> Tensor:
    """K(i, i) for each row."""
    return (a * b / prior).sum(-1)


def mig_gain(
    a: Tensor,
    b: Tensor,
    prior: Tensor,
    divergence: Divergence,
    in_a: Tensor | None = None,
    in_b: Tensor | None = None,
    partners: int | None = None,
) -> Tensor:
    """The mean reward over shared items less the mean penalty over pairs of distinct items.

    Args:
        a, b: h_A and h_B, as (..., n_items, n_classes). Leading axes are separate models.
        prior: p, as (n_classes,).
        divergence: The paper's f.
        in_a, in_b: Masks of 0 and 1 for the items that each view has, the paper's L_A and L_B.
        partners: A penalty that has no closed form pairs each item with only this many others,
            which is unbiased when the items come in random order.
    """
    n_items = a.shape[-2]
    in_a = a.new_ones(n_items) if in_a is None else in_a
    in_b = b.new_ones(n_items) if in_b is None else in_b
    shared = in_a * in_b
    same = agreement(a, b, prior).masked_fill(shared == 0, 1.0)
    reward = (divergence.reward(same) * shared).sum(-1) / shared.sum(-1).clamp_min(1)
    b = b / prior
    if divergence.polynomial is not None:
        penalty = _polynomial_sum(a, b, in_a, in_b, divergence.polynomial)
        penalty = penalty - (divergence.penalty(same) * shared).sum(-1)
        n_pairs = in_a.sum(-1) * in_b.sum(-1) - shared.sum(-1)
    elif partners is not None and partners < n_items - 1:
        penalty, n_pairs = _shifted_sum(a, b, in_a, in_b, divergence, partners)
    else:
        penalty, n_pairs = _blocked_sum(a, b, in_a, in_b, divergence)
    return reward - penalty / n_pairs.clamp_min(1)


def _polynomial_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, terms: tuple[float, float, float]
) -> Tensor:
    """The penalty over all pairs, an item with itself too, from each view's moments."""
    constant, linear, square = terms
    a = a * in_a[..., None]
    b = b * in_b[..., None]
    total = constant * in_a.sum(-1) * in_b.sum(-1) + linear * (a.sum(-2) * b.sum(-2)).sum(-1)
    if square:
        total = total + square * ((a.mT @ a) * (b.mT @ b)).sum((-1, -2))
    return total


def _shifted_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, divergence: Divergence, partners: int
) -> tuple[Tensor, Tensor]:
    """The penalty of each item with the next few, and the number of those pairs."""
    n = a.shape[-2]
    others = (torch.arange(n)[:, None] + torch.arange(1, partners + 1)).to(a.device) % n
    b_of_others = b.index_select(-2, others.flatten()).unflatten(-2, others.shape)
    k = torch.einsum("...ik,...ijk->...ij", a, b_of_others)
    return _masked_penalty(k, in_a[..., None] * in_b[..., others], divergence)


def _blocked_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, divergence: Divergence
) -> tuple[Tensor, Tensor]:
    """The penalty of all pairs of distinct items, and their number."""
    n = a.shape[-2]
    total = n_pairs = a.new_zeros(())
    everyone = torch.arange(n, device=a.device)
    for rows in everyone.split(max(1, _PAIRS_AT_ONCE // n)):
        mask = in_a[..., rows, None] * in_b[..., None, :] * (rows[:, None] != everyone)
        penalty, count = _masked_penalty(a[..., rows, :] @ b.mT, mask, divergence)
        total = total + penalty
        n_pairs = n_pairs + count
    return total, n_pairs


def _masked_penalty(k: Tensor, mask: Tensor, divergence: Divergence) -> tuple[Tensor, Tensor]:
    penalties = divergence.penalty(torch.where(mask > 0, k, 1.0)) * mask
    return penalties.sum((-1, -2)), mask.sum((-1, -2))
