"""Tables with a row a vote."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_labels, as_text
from crowdgain.tasks.ingest.found import Found, Roles, item_column, required_text, without
from crowdgain.tasks.ingest.platforms import PLATFORMS
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns, read_probabilities
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.notes import Notes, quoted


def read_long(table: Table, columns: Columns, classes: list[str], notes: Notes) -> Found:
    roles, known = _roles(table, columns), {names.plain(column) for column in table.columns}
    platform = next((platform for platform in PLATFORMS if platform.matches(table)), None)
    if platform:
        table, roles = platform.prepare(table, roles, columns, notes)
    shape, (item, worker, label) = platform.NAME if platform else "long table", roles
    label = label or names.find(table.columns, names.LABEL)
    if label is None and platform and item and worker:
        label = _answer_column(table, item, worker)
    soft = forecast_columns(table.columns) if label is None or "probability" not in known else []
    soft = soft if label is None or (len(soft) > 1 and not columns.label) else []
    for role, column in (("item", item), ("worker", worker), ("label", label or soft)):
        if not column:
            hint = ", or the vote columns of a wide table with --sources" * (role == "worker")
            raise InputError(
                f"{table.name}: no {role} column among {quoted(table.columns, 20)}; "
                f"name it with --{role}-column{hint}"
            )
    assert item is not None and worker is not None
    ids = required_text(table, item, "item id")
    votes = pd.DataFrame({"item": ids, "worker": required_text(table, worker, "worker")})
    mass = "probability" if "probability" in table.columns and _is_spread(votes) else None
    if soft:
        votes, answer = _soft_votes(table, votes, soft, label, classes), quoted(soft, 3)
    else:
        votes["label"], answer = as_labels(table.frame[label], table.name), repr(label)
        if mass:
            votes["probability"] = table.frame[mass].astype(float)
    shape += f" (item {item!r}, worker {worker!r}, label {answer})"
    rest = without(table, [item, worker, label, mass, *soft])
    types = Types(*(value_type(table.frame[c]) if c else "text" for c in (item, worker, label)))
    class_names = table.class_names.get(label or "", [])
    return Found(shape, votes, item, ids, rest, types, class_names=class_names)


def _roles(table: Table, columns: Columns) -> Roles:
    """The item and the worker by their names, and the label only if the user named it."""
    worker = names.given(table.columns, columns.worker, table.name) if columns.worker else None
    worker = worker or names.find(table.columns, names.WORKER)
    label = names.given(table.columns, columns.label, table.name) if columns.label else None
    item = item_column(table.columns, columns, table.name)
    if columns.item is None and names.plain(item or "id") in ("id", "unnamed_0", "index_level_0"):
        item = _repeated_id(table, item, worker)
    return Roles(item, worker, label)


def _is_spread(votes: pd.DataFrame) -> bool:
    """Whether a `probability` column spreads votes over classes, as `read_votes` returns them."""
    return bool(votes.duplicated().any())


def _soft_votes(
    table: Table, votes: pd.DataFrame, soft: list[str], label: str | None, classes: list[str]
) -> pd.DataFrame:
    """One row a class for each forecast. A row with no probabilities keeps its hard label."""
    given = table.frame[soft].replace("", None).notna().any(axis=1) | (label is None)
    forecasts = read_probabilities(replace(table, frame=table.frame[given]), soft, classes)
    spread = (
        forecasts.stack().rename_axis([None, "label"]).rename("probability").reset_index("label")
    )
    if label is not None:
        hard = pd.DataFrame({"label": table.frame.loc[~given, label], "probability": 1.0})
        spread = pd.concat([spread, hard]).sort_index(kind="stable")
    spread["label"] = as_labels(spread["label"], table.name)
    return pd.concat([votes.loc[spread.index], spread], axis=1)


def _repeated_id(table: Table, item: str | None, worker: str | None) -> str | None:
    """In a long table a bare `id` often numbers the votes, and `tweet_id` names the item."""
    if item is not None and not as_text(table.frame[item], table.name).is_unique:
        return item
    ids = [c for c in table.columns if c not in (item, worker) and names.why_no_feature(c) == "id"]
    ids = [c for c in ids if not as_text(table.frame[c], table.name).is_unique]
    if len(ids) > 1:
        return None
    fallback = names.find(table.columns, names.ITEM_IF_NOTHING_ELSE)
    return ids[0] if ids else fallback or (item if item and "_" not in names.plain(item) else None)


def _answer_column(table: Table, item: str, worker: str) -> str | None:
    """The only column, metadata aside, on which workers of one item differ."""
    candidates = [
        c for c in table.columns if c not in (item, worker) and not names.why_no_feature(c)
    ]
    cells = table.frame[candidates].astype("str")
    differ = (
        cells.groupby(as_text(table.frame[item], table.name), observed=True).nunique().gt(1).any()
    )
    varying = list(differ.index[differ]) or [
        c for c in candidates if 2 * cells[c].nunique() <= len(cells)
    ]
    return varying[0] if len(varying) == 1 else None
