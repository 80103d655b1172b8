"""Read and check the forecasts that are to be paid for."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings, Payment, is_given
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.ids import required_ids
from crowdgain.tasks.kinds import kind_named
from crowdgain.tasks.notes import quoted


@dataclass(frozen=True)
class Reports:
    inputs: Inputs
    workers: pd.Index
    pairs: pd.DataFrame | None  # worker, peer


def read_reports(data: DataSettings, options: Payment, pairs: Any = None) -> Reports:
    """The forecasts are `data.votes`. `pairs` stands in for the options', for data in memory."""
    if not kind_named(data.task).is_nominal:
        raise InputError(f"pay scores forecasts of one class an item, and not the task {data.task}")
    pairs = options.pairs if pairs is None else pairs
    if not is_given(data.votes):
        raise InputError("there is nothing to pay for: pass --forecasts")
    if isinstance(data.prior, dict) and not data.classes:
        data = replace(data, classes=list(data.prior))
    inputs = ingest(data)
    workers = inputs.votes_in_memory["worker"].cat.remove_unused_categories().cat.categories
    if options.budget is not None and options.budget < options.minimum * len(workers):
        raise InputError(
            f"a budget of {options.budget:g} cannot pay {len(workers):,} workers the minimum of "
            f"{options.minimum:g}"
        )
    if options.budget is None and options.minimum:
        raise InputError("--minimum needs a --budget")
    if pairs is None:
        return Reports(inputs, workers, None)
    if isinstance(pairs, dict):
        pairs = pd.DataFrame({"worker": list(pairs), "peer": list(pairs.values())}).explode("peer")
    table = Opener(data.read, inputs.notes, inputs.origins).open(pairs, "pairs")[0].load()
    frame = pd.DataFrame()
    for role in ("worker", "peer"):
        column = names.given(table.columns, role, table.name)
        frame[role] = required_ids(table, [column], role).astype("str")
    if unknown := sorted(set(frame.to_numpy().ravel()) - set(workers)):
        raise InputError(f"{table.name}: {quoted(unknown)} gave no forecasts")
    if (alone := frame["worker"] == frame["peer"]).any():
        raise InputError(f"{table.place(alone.idxmax())}: a worker cannot be their own peer")
    return Reports(inputs, workers, frame)
