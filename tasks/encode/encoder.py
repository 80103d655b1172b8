"""The feature encoder: its blocks side by side, applied batch by batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.errors import InputError
from crowdgain.models.features import Features
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import ModelOptions
from crowdgain.tasks.encode.pretrained import Pretrained
from crowdgain.tasks.encode.tabular import Categories, Dense, Numbers, Vectors
from crowdgain.tasks.encode.text import Text
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.features import Plan
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.numbers import vectors_of
from crowdgain.tasks.ingest.table import Part, Table

Block = Numbers | Vectors | Pretrained | Categories | Text
BLOCKS: dict[str, type[Block]] = {
    "numbers": Numbers, "vectors": Vectors, "pretrained": Pretrained,
    "categories": Categories, "text": Text,
}  # fmt: skip
_MOST_BYTES_IN_MEMORY = 2**28


@dataclass(frozen=True)
class Encoder:
    blocks: list[Block]  # those with curved dense columns first; see `Features.n_curved`

    @classmethod
    def fit(cls, sample: Table, plan: Plan, options: ModelOptions) -> Encoder:
        columns = plan.columns
        blocks: list[Block] = [Numbers.fit(sample, plan.decimals)] if plan.decimals else []
        blocks += [Vectors.of(c, vectors_of(sample, c, None)) for c in columns["embedding"]]
        if columns["image"] and not options.image_encoder:
            raise InputError("image columns need an encoder: set model.image_encoder")
        for kind, encoder in (("image", options.image_encoder), ("text", options.text_encoder)):
            if encoder:
                blocks += [
                    Pretrained.fit(sample, c, kind, encoder, options.device) for c in columns[kind]
                ]
        blocks += [Categories.fit(sample, column) for column in columns["category"]]
        return cls(
            blocks + [Text.fit(sample, c) for c in columns["text"] if not options.text_encoder]
        )

    @property
    def columns(self) -> list[str]:
        return [column for block in self.blocks for column in block.columns]

    def transform(self, table: Table) -> Features:
        present = set(table.columns)
        spelled = {
            names.given(table.columns, c, table.name): c for c in self.columns if c not in present
        }
        table = replace(table, frame=table.frame.rename(columns=spelled)) if spelled else table
        n, n_curved = len(table), 0
        dense, thin = [np.zeros((n, 0), np.float32)], [sparse.csr_array((n, 0), dtype=np.float32)]
        for block in self.blocks:
            for piece in block.transform(table):
                (dense if isinstance(piece, np.ndarray) else thin).append(piece)
                n_curved += piece.shape[1] * isinstance(block, Numbers | Vectors | Pretrained)
        joined = np.ascontiguousarray(np.hstack(dense))
        blank_rows = _blank_rows(table, self.columns)
        return Features(
            joined, sparse.hstack(thin, format="csr"), np.arange(n), n_curved, blank_rows
        )

    def encode(self, items: Items, scratch: Path, spread: Spread) -> Features:
        """Every item's features. Large dense ones go to a file, and no process holds them all."""
        probe = self.transform(next(items.parts[0].batches(size=1)))
        shape, file = (sum(map(len, items.parts)), probe.widths[0]), None
        if spread is not in_process or 4 * shape[0] * shape[1] > _MOST_BYTES_IN_MEMORY:
            file = scratch / f"features-{id(self):x}.npy"
            np.lib.format.open_memmap(file, "w+", np.float32, shape)
        results = items.map(spread, _encode_part, (self, file))
        dense = file or np.concatenate([piece for part in results for piece in part.dense])
        thin = sparse.vstack([part.thin for part in results], format="csr")
        blank_rows = np.concatenate([part.blank_rows for part in results])
        return Features(dense, thin, items.rows, probe.n_curved, blank_rows)


def _blank_rows(table: Table, columns: list[str]) -> NDArray[np.int64]:
    rows = np.arange(len(table))
    for column in columns:
        cells = table.frame[column].iloc[rows]
        is_empty = np.array([isinstance(cell, str) and not cell for cell in cells.to_numpy()], bool)
        rows = rows[is_empty | cells.isna().to_numpy()]
        if not len(rows):
            break
    return rows


class _EncodedPart(NamedTuple):
    dense: list[Dense]  # empty if they went to a file
    thin: sparse.csr_array
    blank_rows: NDArray[np.int64]


def _encode_part(shared: tuple[Encoder, Path | None], job: tuple[Part, int]) -> _EncodedPart:
    (encoder, file), (part, first) = shared, job
    dense, thin, blank_rows = [], [], []
    for table in part.batches():
        features = encoder.transform(table)
        assert isinstance(features.dense, np.ndarray)
        thin.append(features.sparse)
        blank_rows.append(first + features.blank_rows)
        if file is None:
            dense.append(features.dense)
        else:
            # Written, not mapped: a full disk is then an error and not a crash.
            with file.open("r+b") as out:
                out.seek(np.load(file, mmap_mode="r").offset + first * features.dense[0].nbytes)
                out.write(features.dense.tobytes())
        first += len(table)
    return _EncodedPart(dense, sparse.vstack(thin, format="csr"), np.concatenate(blank_rows))
