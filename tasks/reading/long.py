"""Tables with a row a vote, and the platforms' reports among them."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.notes import Notes, some
from crowdgain.tasks.reading import names
from crowdgain.tasks.reading.cells import as_labels, as_text
from crowdgain.tasks.reading.forecasts import forecast_columns, read_probabilities
from crowdgain.tasks.reading.found import Found, item_column, required_text, without
from crowdgain.tasks.reading.table import Table

_CROWDFLOWER_METADATA = {"channel", "trust", "country", "region", "city", "ip", "tainted", "missed"}
_LABEL_STUDIO_METADATA = {"annotation_id", "agreement", "created_at", "updated_at", "lead_time"}


def read_long(table: Table, columns: Columns, classes: list[str], notes: Notes) -> Found:
    worker = names.given(table.columns, columns.worker, table.name) if columns.worker else None
    worker = worker or names.find(table.columns, names.WORKER)
    label = names.given(table.columns, columns.label, table.name) if columns.label else None
    known = {names.plain(column) for column in table.columns}
    if any(column.lower().startswith("answer.") for column in table.columns):
        shape, (table, item, label) = (
            "Mechanical Turk results",
            _mturk(table, columns, worker, label, notes),
        )
    else:
        shape, item = "long table", item_column(table.columns, columns, table.name)
        if columns.item is None and names.plain(item or "id") in (
            "id",
            "unnamed_0",
            "index_level_0",
        ):
            item = _repeated_id(table, item, worker)
        if {"unit_id", "worker_id"} <= known and known & _CROWDFLOWER_METADATA:
            shape, table = "CrowdFlower report", _crowdflower(table, [item, worker, label], notes)
        elif {"annotation_id", "annotator"} <= known and known & {"lead_time", "created_at"}:
            shape, table = "Label Studio export", _label_studio(table, notes)
        label = label or names.find(table.columns, names.LABEL)
        if label is None and shape != "long table" and item and worker:
            label = _answer_column(table, item, worker)
    soft = forecast_columns(table.columns) if label is None or "probability" not in known else []
    soft = soft if label is None or (len(soft) > 1 and not columns.label) else []
    for role, column in (("item", item), ("worker", worker), ("label", label or soft)):
        if not column:
            hint = ", or the vote columns of a wide table with --sources" * (role == "worker")
            raise InputError(
                f"{table.name}: no {role} column among {some(table.columns, 20)}; "
                f"name it with --{role}-column{hint}"
            )
    assert item is not None and worker is not None
    ids = required_text(table, item, "item id")
    votes = pd.DataFrame({"item": ids, "worker": required_text(table, worker, "worker")})
    mass = "probability" if "probability" in table.columns and _is_spread(votes) else None
    if soft:
        votes, answer = _soft_votes(table, votes, soft, label, classes), some(soft, 3)
    else:
        votes["label"], answer = as_labels(table.frame[label], table.name), repr(label)
        if mass:
            votes["probability"] = table.frame[mass].astype(float)
    shape += f" (item {item!r}, worker {worker!r}, label {answer})"
    rest = without(table, [item, worker, label, mass, *soft])
    return Found(shape, votes, item, ids, rest, class_names=table.class_names.get(label or "", []))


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


def _dropped(table: Table, column: str | None, value: str, what: str, notes: Notes) -> Table:
    if column is None:
        return table
    drop = table.frame[column].astype("str").str.strip().str.lower() == value
    if drop.any():
        notes.say(f"{table.name}: {drop.sum():,} {what} are no votes")
    return replace(table, frame=table.frame[~drop])


def _mturk(
    table: Table, columns: Columns, worker: str | None, label: str | None, notes: Notes
) -> tuple[Table, str | None, str | None]:
    status = names.find(table.columns, ["assignment_status"])
    table = _dropped(table, status, "rejected", "rejected assignments", notes)
    inputs = {c: c[len("input.") :] for c in table.columns if c.lower().startswith("input.")}
    answers = [column for column in table.columns if column.lower().startswith("answer.")]
    if label is None and len(answers) > 1:
        raise InputError(
            f"{table.name}: several answers, {some(answers)}; choose with --label-column"
        )
    label = label or answers[0]
    item = mturk_item(table, columns)
    kept = list(dict.fromkeys(c for c in (item, worker, label, *inputs) if c is not None))
    plain = {
        c: name for c, name in inputs.items() if c not in (item, worker, label) and name not in kept
    }
    return replace(table, frame=table.frame[kept].rename(columns=plain)), item, label


def mturk_item(table: Table, columns: Columns) -> str | None:
    """The requester's own id where there is one, since a HIT id is new in every batch."""
    if columns.item:
        return names.given(table.columns, columns.item, table.name)
    inputs = [
        c for c in table.columns if c.lower().startswith("input.") and not names.is_truth(c[6:])
    ]
    own = names.find(inputs, [f"input_{name}" for name in names.ITEM])
    return own or names.find(table.columns, ["hit_id"]) or (inputs[0] if len(inputs) == 1 else None)


def _crowdflower(table: Table, named: list[str | None], notes: Notes) -> Table:
    table = _dropped(
        table, names.find(table.columns, ["tainted"]), "true", "tainted judgments", notes
    )
    # Newer reports mark their own columns with an underscore, and `country` is then the user's.
    bare = [] if "_trust" in table.columns else _CROWDFLOWER_METADATA
    own = [c for c in table.columns if names.plain(c) in bare or c.startswith("orig_")]
    return without(table, [column for column in own if column not in named])


def _label_studio(table: Table, notes: Notes) -> Table:
    cancelled = names.find(table.columns, ["was_cancelled"])
    table = _dropped(table, cancelled, "true", "cancelled annotations", notes)
    table = without(table, [c for c in table.columns if names.plain(c) in _LABEL_STUDIO_METADATA])
    annotator = names.find(table.columns, ["annotator"])
    nobody = as_text(table.frame[annotator], table.name).isna()  # a task that is not yet annotated
    return replace(
        table,
        frame=table.frame.assign(**{str(annotator): table.frame[annotator].mask(nobody, "none")}),
    )
