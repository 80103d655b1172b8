"""Set the published labels beside a job's items."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.models.store import StoredRows
from crowdgain.tasks.ingest.blocks.ids import Ids, StoredIds, blocks_of
from crowdgain.tasks.ingest.blocks.pieces import Piece, pieces_of
from crowdgain.tasks.ingest.files.opener import open_parquet
from crowdgain.tasks.ingest.tables import ParquetFile
from crowdgain.tasks.ingest.tables.categoricals import places
from crowdgain.tasks.ingest.tables.set_text import set_text, shown
from crowdgain.tasks.label_files import published_labels

_ROWS_AT_ONCE = 2**20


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


def read_published(out: Path, ids: Ids, columns: Sequence[str]) -> Published | None:
    """With `n_votes` and these columns. None if there are no labels that can be read."""
    wanted = ["item", "n_votes", *columns]
    try:
        files = [open_parquet(str(path)) for path in published_labels(out)]
        usable = [each for each in files if isinstance(each, ParquetFile)]
        if len(usable) < len(files) or not all(set(wanted) <= set(f.columns) for f in usable):
            return None
        pieces = list(pieces_of(usable, _ROWS_AT_ONCE))
        if not pieces[0]:
            return None
        if isinstance(ids, StoredIds):
            return _in_blocks(pieces, ids, wanted)
        rows = pd.concat([_read(wanted, some) for some in pieces], ignore_index=True)
    except InputError:
        return None
    return Published(_beside(ids, rows), *_totals(rows))


def label_texts(labels: pd.Series) -> pd.Series:
    """A set of classes becomes text too."""
    if labels.dtype == "str":
        return labels
    return labels.map(lambda label: shown(set_text(label))).astype("str")


def _in_blocks(pieces: list[list[Piece]], ids: StoredIds, columns: list[str]) -> Published:
    store = ids.store
    rows = store.shuffle(len(ids.blocks), partial(_addressed, columns, ids.bounds), pieces)
    n_items, n_votes = np.sum(list(store.fetch(_totals, rows)), axis=0).tolist()
    beside = StoredRows(store, store.keep(_beside, ids.blocks, rows), ids.edges)
    return Published(beside, n_items, n_votes)


def _read(columns: list[str], pieces: Sequence[Piece]) -> pd.DataFrame:
    frames = [piece.file.rows(piece.start, piece.stop, columns).frame for piece in pieces]
    return pd.concat(frames, ignore_index=True).astype({"item": "str", "n_votes": float})


def _addressed(columns: list[str], bounds: list[str], pieces: Sequence[Piece]) -> pd.DataFrame:
    rows = _read(columns, pieces)
    return rows.assign(
        label=label_texts(rows["label"]), block=blocks_of(pd.Index(rows["item"]), bounds)
    )


def _totals(rows: pd.DataFrame) -> tuple[int, int]:
    return len(rows), int(rows["n_votes"].sum())


def _beside(ids: pd.Index, rows: pd.DataFrame) -> pd.DataFrame:
    found = places(ids, pd.Index(rows["item"]))
    return rows.drop(columns="item").reset_index(drop=True).reindex(found).reset_index(drop=True)
