"""Bring each item's rows together on disk, in blocks that follow the order of the input.

DuckDB hashes the rows by item into Parquet parts. Each part is then grouped by item, and a block
takes its range of items from every part. A row's `place` rises in the order of the input.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.tasks.disk_store import read_parquet
from crowdgain.tasks.ingest.database import connect, literal_path

NAMED = ["worker", "label"]
_CLASSES_A_VOTE = 8  # an item's probabilities for so many classes weigh as much as one vote
_WRITE = """COPY (SELECT *, hash(item) % $n_parts AS part FROM rows) TO $folder (
    FORMAT parquet, PARTITION_BY part, OVERWRITE_OR_IGNORE, FILENAME_PATTERN $name,
    COMPRESSION zstd, COMPRESSION_LEVEL 1, PARQUET_VERSION v2, WRITE_BLOOM_FILTER false)"""
_ITEMS = "SELECT min(place), count() FROM read_parquet(?) GROUP BY item ORDER BY 1"


def _hashes(names: pd.Index) -> NDArray[np.uint64]:
    """Numbers are written twice as fast as names, and every process gets the same ones."""
    return np.asarray(pd.util.hash_array(names.to_numpy(object)))


def write_rows(folder: Path, n_parts: int, rank: int, frames: Iterable[pd.DataFrame]) -> set[str]:
    """Returns the names of their workers and labels."""
    names: set[str] = set()
    place = rank << 40
    for frame in filter(len, frames):
        rows = {"item": frame["item"].astype("str"), "place": np.arange(len(frame)) + place}
        for column in NAMED:
            values = frame[column].array
            rows[column] = np.append(_hashes(values.categories), np.uint64(0))[values.codes]
            names.update(values.categories.tolist())
        target = {"folder": str(folder), "n_parts": n_parts, "name": f"{place:019}-{{i}}"}
        with connect() as database:
            database.register("rows", pa.table(rows)).execute(_WRITE, target)
        place += len(frame)
    return names


def block_starts(parts: Sequence[Path], n_labels: int, size: int) -> NDArray[np.int64]:
    """The first place of each block but the first. One part is a random sample of the items."""
    with connect() as database:
        items = database.execute(_ITEMS, [f"{literal_path(parts[0])}/*"]).df()
    places, n_rows = items.to_numpy(np.int64).T
    weights = len(parts) * np.maximum(n_rows, n_labels / _CLASSES_A_VOTE).cumsum()
    return np.asarray(places[np.flatnonzero(np.diff(weights // size)) + 1])


def group_part(names: pd.Index, starts: NDArray[np.int64], part: Path) -> Path:
    """Replace it by a file with a batch for each block, and in that a row for each item."""
    files = sorted(part.iterdir())
    rows = pa.concat_tables(map(read_parquet, files))
    rows = rows.take(rows["place"].to_numpy().argsort(kind="stable"))  # DuckDB keeps no order
    item = rows["item"].combine_chunks().dictionary_encode()
    by_item = sparse.csr_array((np.ones(len(rows), bool), (item.indices, np.arange(len(rows)))))
    places = rows["place"].to_numpy()[by_item.indices[by_item.indptr[:-1]]]
    columns = {"item": item.dictionary, "place": places}
    for column in NAMED:
        codes = pd.Index(_hashes(names)).get_indexer(rows[column].to_numpy()).astype(np.int32)
        columns[column] = pa.LargeListArray.from_arrays(by_item.indptr, codes[by_item.indices])
    items, target = pa.record_batch(columns), part.with_suffix(".arrow")
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(target, items.schema, options=options) as writer:
        for start, end in pairwise([0, *places.searchsorted(starts), len(items)]):
            writer.write(items[start:end])
    for file in files:
        file.unlink()
    return target


def read_block(names: pd.Index, parts: Sequence[Path], block: int) -> tuple[pd.DataFrame, pd.Index]:
    """Its rows, each with its item's number; and its ids."""
    options = pa.ipc.IpcReadOptions(use_threads=False)
    batches = (pa.ipc.open_file(part, options=options).get_batch(block) for part in parts)
    items = pa.Table.from_batches(batches)
    items = items.sort_by("place").combine_chunks().to_batches()[0]
    rows = pd.DataFrame({"item": items["label"].value_parent_indices()})
    for column in NAMED:
        codes, used = pd.factorize(items[column].flatten().to_numpy())
        own = pd.Categorical(names.array.take(used, allow_fill=True))
        rows[column] = own.take(codes)
    return rows, pd.Index(items["item"].to_pandas())
