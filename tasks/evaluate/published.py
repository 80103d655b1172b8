"""Set the published labels beside a job's items."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import ColumnExpression
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.models.store import StoredRows
from crowdgain.tasks.ingest.database import connect, literal_path
from crowdgain.tasks.ingest.files.parquet import ParquetFile
from crowdgain.tasks.ingest.tables.cells import places
from crowdgain.tasks.ingest.tables.set_text import set_text, shown
from crowdgain.tasks.ingest.votes.blocks import Ids, StoredIds
from crowdgain.tasks.labels.files import published_labels


class Published(NamedTuple):
    """`rows` has one for each of the job's items, which is blank if the item is new."""

    rows: pd.DataFrame | StoredRows
    n_items: int  # these two count the items that the job no longer has too
    n_votes: int

    def take(self, items: NDArray[np.int64]) -> pd.DataFrame:
        if isinstance(self.rows, pd.DataFrame):
            return self.rows.take(items)
        pieces, order = self.rows.pick(pd.DataFrame.take, items)
        return pd.concat(pieces).take(order)


def read_published(out: Path, ids: Ids, columns: list[str]) -> Published | None:
    """With `n_votes` and these columns. None if there are no labels that can be read."""
    wanted = ["n_votes", *columns]
    try:
        files = [ParquetFile.open(path, str(path)) for path in published_labels(out)]
        if not all({"item", *wanted} <= set(file.columns) and len(file) for file in files):
            return None
        if isinstance(ids, StoredIds):
            return _in_blocks(files, ids, wanted)
        rows = pd.concat([file.load(["item", *wanted]).frame for file in files], ignore_index=True)
    except InputError:
        return None
    found = places(ids, pd.Index(rows.pop("item")))
    beside = rows.astype({"n_votes": float}).reindex(found).reset_index(drop=True)
    return Published(beside, len(rows), int(rows["n_votes"].sum()))


def label_texts(labels: pd.Series) -> pd.Series:
    """A set of classes becomes text too."""
    if labels.dtype == "str":
        return labels
    return labels.map(lambda label: shown(set_text(label)), na_action="ignore").astype("str")


def _in_blocks(files: list[ParquetFile], ids: StoredIds, columns: list[str]) -> Published:
    store: Any = ids.store
    folder = store.new_folder()
    with connect(spill=folder / "spill") as database:
        before = database.read_parquet([literal_path(file.path) for file in files])
        ((n_items, n_votes),) = before.aggregate("count(*), sum(n_votes)").fetchall()
        before.create_view("before")
        now = database.read_parquet(ids.files).select(
            "item, file_index AS block, file_row_number AS row"
        )
        now.create_view("now")
        joined = database.sql("FROM now LEFT JOIN before USING (item)")
        joined = joined.select(*map(ColumnExpression, ["block", "row", *columns]))
        joined.write_parquet(str(folder / "rows"), partition_by=["block"], compression="zstd")
    parts = [folder / "rows" / f"block={number}" for number in range(len(ids.blocks))]
    blocks = store.keep(partial(_in_order, columns), parts)
    shutil.rmtree(folder)
    return Published(StoredRows(store, blocks, ids.edges), n_items, int(n_votes))


def _in_order(columns: list[str], part: Path) -> pd.DataFrame:
    rows = pd.read_parquet(part, columns=["row", *columns]).sort_values("row", ignore_index=True)
    return rows[columns].astype({"n_votes": float}).assign(label=label_texts(rows["label"]))
