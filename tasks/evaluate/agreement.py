"""How far the sources agree, and which classes they confuse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.agreement import cohen_kappas, fleiss_kappa, krippendorff_alpha
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.sets.ballots import Ballots, SetProblem
from crowdgain.models.votes import Votes
from crowdgain.tasks.evaluate.plain_votes import PlainVotes
from crowdgain.tasks.train import Trained

_MOST_CONFUSIONS = 200
_STANDING_OUT, _FALSE_ALARMS = 1.25, 0.01  # times the usual rate; and the share of reports


@dataclass(frozen=True)
class Agreement:
    metrics: dict[str, float]
    pairs: pd.DataFrame  # first, second, shared, kappa
    confusions: pd.DataFrame  # label, vote, votes, share; the commonest first
    worst: tuple[str, str] | None  # the label and the vote of a pair that stands out


def measure_agreement(trained: Trained, votes: PlainVotes) -> Agreement:
    data, problem, plain = trained.data, votes.problem, votes.problem.hardened.votes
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
        "krippendorff_alpha": krippendorff_alpha(problem.votes, ordinal=problem.scale is not None),
        "fleiss_kappa": fleiss_kappa(plain),
        "cohen_kappa": float(kappa @ shared / shared.sum()) if len(kappa) else math.nan,
    }
    classes = pd.Index(data.classes)
    if isinstance(data.problem, SetProblem):
        counts, totals = _of_sets(data.problem.votes, trained.posterior_in_memory)
    else:
        counts, totals = _of_classes(plain, trained.posterior)
    known = {name: value for name, value in metrics.items() if not math.isnan(value)}
    return Agreement(
        known,
        pairs.sort_values("kappa", kind="stable"),
        _commonest(counts, totals, classes),
        _worst(counts, totals, classes),
    )


def _of_classes(votes: AllVotes, posterior: Column) -> tuple[Tensor, Tensor]:
    """The dissenting votes by our label and the vote, and all the votes by our label."""
    k = votes.n_classes

    def count(block: Votes, posterior: Tensor) -> Tensor:
        return torch.bincount(posterior.argmax(1)[block.item] * k + block.label, minlength=k * k)

    counts = votes.total(count, posterior).view(k, k)
    totals = counts.sum(1)
    return counts.fill_diagonal_(0), totals


def _of_sets(votes: Ballots, posterior: Tensor) -> tuple[Tensor, Tensor]:
    """Ticks for a class that an item has not, by the classes that it has."""
    chosen = (posterior > 0.5).float()
    counts = chosen.T @ (votes.ticks.counts() * (1 - chosen))
    return counts.round().long(), votes.per_item.float() @ chosen


def _worst(counts: Tensor, totals: Tensor, classes: pd.Index) -> tuple[str, str] | None:
    """The commonest confusion whose rate is well above that of the others, and not by chance."""
    from scipy.stats import poisson

    k = len(classes)
    label, vote = counts.nonzero().T  # with many classes, most pairs never occur
    seen = counts[label, vote].double()
    chances = totals.double()[label]  # votes that could have gone there
    all_chances = totals.double().sum() * (k - 1)
    usual_rate = (seen.sum() - seen + 1) / (all_chances - chances + 1)
    high = _STANDING_OUT * usual_rate * chances
    by_chance = torch.from_numpy(poisson.sf(seen.numpy() - 1, high.numpy()))
    stands_out = by_chance < _FALSE_ALARMS / max(1, k * (k - 1))
    if not stands_out.any():
        return None
    worst = (seen * stands_out).argmax()
    return classes[int(label[worst])], classes[int(vote[worst])]


def _commonest(counts: Tensor, totals: Tensor, classes: pd.Index) -> pd.DataFrame:
    k = len(classes)
    most, cell = counts.flatten().topk(min(k * k, _MOST_CONFUSIONS))
    most, label, vote = most[most > 0], cell[most > 0] // k, cell[most > 0] % k
    return pd.DataFrame({
        "label": classes[label.numpy()],
        "vote": classes[vote.numpy()],
        "votes": most.numpy(),
        "share": (most / totals[label]).numpy(),
    })  # fmt: skip
