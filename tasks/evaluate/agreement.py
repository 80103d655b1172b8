"""How far the sources agree, and which classes they confuse."""

import math
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.sources.agreement import cohen_kappas, fleiss_kappa, krippendorff_alpha
from crowdgain.tasks.kinds.learner import PlainVotes
from crowdgain.tasks.train import TrainingResult

_MAX_CONFUSIONS = 200
_STANDING_OUT = 1.25  # times the usual rate
_FALSE_ALARMS = 0.01  # the share of the reports


@dataclass(frozen=True)
class Agreement:
    metrics: dict[str, float]
    pairs: pd.DataFrame  # first, second, shared, kappa
    confusions: pd.DataFrame  # label, vote, votes, share; the commonest first
    worst: tuple[str, str] | None  # the label and the vote of a pair that stands out


def measure_agreement(trained: TrainingResult, plain: PlainVotes) -> Agreement:
    data = trained.data
    problem = plain.voters.problem
    kappas = cohen_kappas(problem.hardened.votes)
    pairs = pd.DataFrame(kappas._asdict())
    for column in ("first", "second"):
        pairs[column] = data.schema.workers[pairs[column]]
    metrics = {
        "krippendorff_alpha": krippendorff_alpha(problem.votes, ordinal=problem.scale is not None),
        "fleiss_kappa": fleiss_kappa(problem.hardened.votes),
    }
    if len(pairs):
        metrics["cohen_kappa"] = float(kappas.kappa @ kappas.shared / kappas.shared.sum())
    classes = pd.Index(data.schema.classes)
    counts, totals = data.learner.dissent(data.problem, trained.label)
    return Agreement(
        metrics={name: value for name, value in metrics.items() if not math.isnan(value)},
        pairs=pairs.sort_values("kappa", kind="stable"),
        confusions=_commonest(counts, totals, classes),
        worst=_worst(counts, totals, classes),
    )


def _worst(counts: Tensor, totals: Tensor, classes: pd.Index) -> tuple[str, str] | None:
    """The commonest confusion whose rate is well above that of the others, and not by chance."""
    k = len(classes)
    label, vote = counts.nonzero().T  # with many classes, most pairs never occur
    seen = counts[label, vote].double()
    chances = totals.double()[label]  # votes that could have gone there
    all_chances = totals.double().sum() * (k - 1)
    usual_rate = (seen.sum() - seen + 1) / (all_chances - chances + 1)
    high = _STANDING_OUT * usual_rate * chances
    by_chance = torch.special.gammainc(seen, high)  # that a Poisson count is as high
    stands_out = by_chance < _FALSE_ALARMS / max(1, k * (k - 1))
    if not stands_out.any():
        return None
    worst = (seen * stands_out).argmax()
    return classes[int(label[worst])], classes[int(vote[worst])]


def _commonest(counts: Tensor, totals: Tensor, classes: pd.Index) -> pd.DataFrame:
    k = len(classes)
    most, cell = counts.flatten().topk(min(k * k, _MAX_CONFUSIONS))
    label = cell[most > 0] // k
    vote = cell[most > 0] % k
    return pd.DataFrame({
        "label": classes[label.numpy()],
        "vote": classes[vote.numpy()],
        "votes": counts[label, vote].numpy(),
        "share": (counts[label, vote] / totals[label]).numpy(),
    })  # fmt: skip
