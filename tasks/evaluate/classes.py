"""classes.csv: how common each class is, and how well its labels find it."""

import math

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.errors import InputError
from crowdgain.models.forecasts import f1_by_class
from crowdgain.models.gold.class_estimates import (
    ClassTotals,
    Estimates,
    ScoredSample,
    class_totals,
    estimate_precision,
    estimate_recall,
    estimate_shares,
)
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.votes.blocks import locate
from crowdgain.tasks.kinds.learner import LabelsById
from crowdgain.tasks.train import TrainingResult

MAX_GROUPS = 1000
_ESTIMATORS = {"share": estimate_shares, "precision": estimate_precision, "recall": estimate_recall}
_OWN_COLUMNS = ("label", "n_labels", *_ESTIMATORS)


def groups_in(items: Items | None, column: str) -> pd.Series:
    """Each item's cell in one of the items' columns, as text, by its id."""
    if items is None:
        raise InputError(
            f"there is no column {column!r} to group by; give a table of items with it"
        )
    name = names.given(items.columns, column, items.name)
    groups = as_labels(items.take(items.ids, [name])[name], items.name).astype("str").rename(name)
    if groups.nunique() > MAX_GROUPS:
        raise InputError(
            f"{items.name}: the column {name!r} has {groups.nunique():,} values, and the classes "
            f"can be counted by {MAX_GROUPS:,} at most; add a coarser column, such as the month"
        )
    return groups


def class_table(trained: TrainingResult, groups: pd.Series | None = None) -> pd.DataFrame:
    """A row for each class, in each of any `groups`. An item that has none is in a blank one."""
    data = trained.data
    fit = trained.model.fit
    sample = trained.sample
    group, group_names = (None, [""]) if groups is None else _numbered(groups, trained)

    def members(_: object, __: Tensor, label: Tensor) -> Tensor:
        return fit.members(label).float()

    posterior, pool = (sample.posterior, sample.pool) if sample else (trained.posterior, None)
    totals = class_totals(data.problem, posterior, trained.label, members, pool, group)
    tables = []
    for number, of_group in enumerate(totals):
        own = (
            sample.where(group[sample.items] == number) if sample and group is not None else sample
        )
        tables.append(pd.DataFrame({"label": data.schema.classes} | _columns(of_group, own)))
    table = pd.concat(tables, ignore_index=True)
    if groups is not None:
        name = f"input_{groups.name}" if groups.name in _OWN_COLUMNS else groups.name
        table.insert(0, name, pd.Index(group_names, dtype="str").repeat(len(data.schema.classes)))
    return table


def f1_of_classes(trained: TrainingResult, truth: pd.Series) -> pd.Series:
    """Against the truth, on the items without gold. It is NaN for a class that neither has."""
    data = trained.data
    members = trained.model.fit.members
    known = data.learner.encode_known(LabelsById(truth, data.ids, data.schema.classes))
    known = known.without(data.problem.gold.rows)
    said = members(trained.label[known.rows])
    true = members(known.values)[:, : said.shape[1]]
    return pd.Series(f1_by_class((said & true).sum(0), said.sum(0), true.sum(0)).numpy())


def _numbered(groups: pd.Series, trained: TrainingResult) -> tuple[Tensor, list[str]]:
    """The number of each encoded item's group, and the groups in their order."""
    ids = trained.data.ids
    of_item = pd.Series("", range(len(ids)), "str")
    of_item.iloc[locate(groups.index, ids)] = groups.fillna("").array
    group_names = sorted(of_item.unique(), key=names.natural_order)
    return torch.from_numpy(pd.Index(group_names).get_indexer(of_item)), group_names


def _columns(totals: ClassTotals, sample: ScoredSample | None) -> dict[str, object]:
    """Without an audit no interval can hold, since the sources may all share a mistake."""
    columns: dict[str, object] = {"n_labels": totals.n_labels.round().long().numpy()}
    unknown = Estimates(*[torch.full_like(totals.expected, math.nan)] * 3)
    for name, estimate in _ESTIMATORS.items():
        columns |= (estimate(totals, sample) if sample else unknown).columns(name)
    if not sample:
        columns["share"] = (totals.expected / totals.n_items).numpy()
    return columns
