"""How far the sources agree, and which classes they confuse."""

import math
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.sources.agreement import cohen_kappas
from crowdgain.models.sources.reliability import krippendorff_alpha, observed_agreement
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.kinds.learner import PlainVotes
from crowdgain.tasks.train import TrainingResult

_METRICS = {
    "agreement": "agreement",
    "krippendorff_alpha": "alpha",
    "krippendorff_alpha_low": "alpha_low",
    "krippendorff_alpha_high": "alpha_high",
    "fleiss_kappa": "kappa",
    "gwet_ac1": "ac1",
}
_MAX_CONFUSIONS = 200
_MAX_MAPPED = 12  # classes
_STANDING_OUT = 1.25  # times the usual rate
_FALSE_ALARMS = 0.01  # the share of the reports


@dataclass(frozen=True)
class Agreement:
    metrics: dict[str, float]
    table: pd.DataFrame  # agreement.csv
    pairs: pd.DataFrame  # first, second, shared, kappa
    confusions: pd.DataFrame  # label, vote, votes, share; the commonest first
    heat_map: pd.DataFrame  # those shares by label and vote, for the most confused classes
    worst: tuple[str, str] | None  # the label and the vote of a pair that stands out


def measure_agreement(trained: TrainingResult, plain: PlainVotes) -> Agreement:
    data = trained.data
    problem = plain.voters.problem
    kappas = cohen_kappas(problem.hardened.votes)
    pairs = pd.DataFrame(kappas._asdict())
    for column in ("first", "second"):
        pairs[column] = data.schema.workers[pairs[column]]
    table = agreement_table(plain, data.schema.classes)
    metrics = {name: float(table.at[0, column]) for name, column in _METRICS.items()}
    if len(pairs):
        metrics["cohen_kappa"] = float(kappas.kappa @ kappas.shared / kappas.shared.sum())
    classes = pd.Index(data.schema.classes)
    counts, totals = _dissent(trained)
    return Agreement(
        metrics={name: value for name, value in metrics.items() if not math.isnan(value)},
        table=table,
        pairs=pairs.sort_values("kappa", kind="stable"),
        confusions=_commonest(counts, totals, classes),
        heat_map=_heat_map(counts, totals, classes),
        worst=_worst(counts, totals, classes),
    )


def agreement_table(plain: PlainVotes, classes: list[str]) -> pd.DataFrame:
    """The first row has no `label`, and is for all the classes. Each then has one, for whether an
    item is in it."""
    problem = plain.voters.problem
    table = _measures(problem.votes, problem.hardened.votes, problem.scale is not None)
    if plain.is_by_class:
        items = torch.arange(problem.votes.n_items).view(-1, len(classes))
        of_classes = (problem.votes.take(own) for own in items.T)
        rows = [table[:1], *(_measures(votes, votes, False)[:1] for votes in of_classes)]
        table = pd.concat(rows, ignore_index=True)
    table.insert(0, "label", pd.array([None, *classes], "str"))
    return table


def _measures(votes: AllVotes, hardened: AllVotes, ordinal: bool) -> pd.DataFrame:
    found = observed_agreement(hardened) | {"alpha": krippendorff_alpha(votes, ordinal)}
    columns: dict[str, object] = {}
    for name in ("agreement", "alpha", "kappa", "ac1"):
        columns |= found[name].columns(name)
    # Kappa's own error is mostly in its share by chance, so alpha's interval stands for both.
    return pd.DataFrame(columns).drop(columns=["kappa_low", "kappa_high"])


def _dissent(trained: TrainingResult) -> tuple[Tensor, Tensor]:
    """The votes for a class that an item has not, by the classes that it has: (n_classes,
    n_classes). Also all the votes on the items of each class."""
    problem, members = trained.data.problem, trained.model.fit.members

    def count(named: Votes, label: Tensor, n_votes: Tensor) -> tuple[Tensor, Tensor]:
        is_member = members(label)
        item, ours = is_member.nonzero().T
        dissenting = (named.counts().long() * ~is_member)[item]
        counts = dissenting.new_zeros(named.n_classes, named.n_classes)
        totals = torch.bincount(ours, n_votes[item].double(), named.n_classes)
        return counts.index_add_(0, ours, dissenting), totals.float()

    n_votes = problem.votes.column(lambda block: block.per_item)
    return problem.named_classes.total(count, trained.label, n_votes)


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


def _heat_map(counts: Tensor, totals: Tensor, classes: pd.Index) -> pd.DataFrame:
    n_confused = counts.sum(0) + counts.sum(1)
    shown = n_confused.topk(min(len(classes), _MAX_MAPPED)).indices.sort().values
    shares = counts[shown][:, shown] / totals[shown, None].clamp_min(1)
    return pd.DataFrame(shares.numpy(), classes[shown.numpy()], classes[shown.numpy()])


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
