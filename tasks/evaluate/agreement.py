"""How far the sources agree, and which classes they confuse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.agreement import cohen_kappas, fleiss_kappa, krippendorff_alpha
from crowdgain.tasks.encode import Encoded

_MOST_CONFUSIONS = 200


@dataclass(frozen=True)
class Agreement:
    metrics: dict[str, float]
    pairs: pd.DataFrame  # first, second, shared, kappa
    confusions: pd.DataFrame  # label, vote, votes, share; the commonest first


def measure_agreement(data: Encoded, posterior: Tensor) -> Agreement:
    plain = data.problem.hardened.votes
    first, second, shared, kappa = (column.numpy() for column in cohen_kappas(plain))
    pairs = pd.DataFrame(
        {
            "first": data.workers[first],
            "second": data.workers[second],
            "shared": shared,
            "kappa": kappa,
        }
    )
    metrics = {
        "krippendorff_alpha": krippendorff_alpha(data.problem.votes),
        "fleiss_kappa": fleiss_kappa(plain),
        "cohen_kappa": float(kappa @ shared / shared.sum()) if len(kappa) else math.nan,
    }
    k, classes = plain.n_classes, pd.Index(data.classes)
    counts = torch.bincount(
        posterior.argmax(1)[plain.item] * k + plain.label, minlength=k * k
    ).view(k, k)
    totals = counts.sum(1)
    most, cell = counts.fill_diagonal_(0).flatten().topk(min(k * k, _MOST_CONFUSIONS))
    most, label, vote = most[most > 0], cell[most > 0] // k, cell[most > 0] % k
    confusions = pd.DataFrame({
        "label": classes[label.numpy()],
        "vote": classes[vote.numpy()],
        "votes": most.numpy(),
        "share": (most / totals[label]).numpy(),
    })  # fmt: skip
    known = {name: value for name, value in metrics.items() if not math.isnan(value)}
    return Agreement(known, pairs.sort_values("kappa", kind="stable"), confusions)
