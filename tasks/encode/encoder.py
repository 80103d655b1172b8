"""The encoder that makes a matrix of features: a block for each column or few, side by side."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.classifiers.folds import Networks
from crowdgain.models.errors import InputError
from crowdgain.models.features import Features
from crowdgain.models.settings import in_process
from crowdgain.models.tensors import Stored, Tensors, prefixed, unprefixed
from crowdgain.tasks.encode.order import fixed_noise
from crowdgain.tasks.encode.pretrained import Pretrained
from crowdgain.tasks.encode.pretrained.classifier import Contents
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.encode.tabular import Categories, Dense, Numbers, Pieces, Vectors
from crowdgain.tasks.encode.text import Text
from crowdgain.tasks.encode.view import View, ViewContext, respelled
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.items.numbers import vectors_of
from crowdgain.tasks.ingest.tables import Part, Table

FeatureBlock = Numbers | Vectors | Pretrained | Categories | Text
_BY_NAME = {
    kind.__name__.lower(): kind for kind in (Numbers, Vectors, Pretrained, Categories, Text)
}
_MAX_BYTES_IN_MEMORY = 2**28


@dataclass(frozen=True)
class FeatureEncoder:
    blocks: list[FeatureBlock]  # those with curved dense columns first; see `Features.n_curved`

    @classmethod
    def fit(cls, sample: Table, plan: Plan, job: ViewContext, encoding: Encoding) -> Self:
        columns = plan.columns
        options = job.options
        if columns["image"] and not options.image_encoder:
            raise InputError("image columns need an encoder: name one with --image-encoder")
        blocks: list[FeatureBlock] = [Numbers.fit(sample, plan.decimals)] if plan.decimals else []
        blocks += [Vectors.of(c, vectors_of(sample, c, None)) for c in columns["embedding"]]
        for kind, name in (("image", options.image_encoder), ("text", options.text_encoder)):
            if name and columns[kind]:
                source = ModelSource.latest(kind, name, options.device)
                blocks += [
                    Pretrained.fit(sample, column, source, job.classes, encoding)
                    for column in columns[kind]
                ]
        blocks += [Categories.fit(sample, column) for column in columns["category"]]
        blocks += [Text.fit(sample, column) for column in columns["text"]]
        return cls(blocks)

    @property
    def columns(self) -> list[str]:
        return [column for block in self.blocks for column in block.columns]

    @property
    def pretrained(self) -> list[Pretrained]:
        return [block for block in self.blocks if isinstance(block, Pretrained)]

    @property
    def needs_transformers(self) -> bool:
        return bool(self.pretrained)

    def transform(self, table: Table, encoding: Encoding) -> Features:
        table = respelled(table, self.columns)
        pieces: Pieces = [np.zeros((len(table), 0), np.float32)]
        by_name: list[Dense] = []
        n_curved = 0
        for block in self.blocks:
            if isinstance(block, Pretrained):
                vectors = block.transform(table, encoding)
                pieces.append(vectors)
                if block.names is not None:
                    by_name.append(vectors @ block.names)
            else:
                pieces += block.transform(table)
            if isinstance(block, Numbers | Vectors):
                n_curved += pieces[-1].shape[1]
        dense = [piece for piece in pieces if isinstance(piece, np.ndarray)]
        thin = [sparse.csr_array((len(table), 0), dtype=np.float32)]
        thin += filter(sparse.issparse, pieces)
        return Features(
            dense=np.ascontiguousarray(np.hstack([*dense, *by_name])),
            sparse=sparse.hstack(thin, format="csr"),
            rows=np.arange(len(table)),
            n_curved=n_curved,
            n_named=sum(scores.shape[1] for scores in by_name),
        )

    def filled(self, table: Table) -> NDArray[np.bool_]:
        """A mask of the rows with a cell that is not blank."""
        frame = respelled(table, self.columns).frame
        is_blank = np.ones(len(table), bool)
        for column in self.columns:
            if is_blank.any():
                cells = frame[column][is_blank]
                is_empty = [isinstance(cell, str) and not cell for cell in cells.to_numpy()]
                is_blank[is_blank] = np.array(is_empty) | cells.isna().to_numpy()
        return ~is_blank

    def stored(self) -> Stored:
        described = []
        tensors: Tensors = {}
        for number, block in enumerate(self.blocks):
            fields = vars(block)
            arrays = {name: torch.tensor(v) for name, v in fields.items() if type(v) is np.ndarray}
            others = {name: value for name, value in fields.items() if name not in arrays}
            described.append({"block": type(block).__name__.lower(), **others})
            tensors |= prefixed(f"block{number}/", arrays)
        return Stored({"encoder": described}, tensors)

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        blocks = []
        for number, fields in enumerate(stored.description["encoder"]):
            arrays = unprefixed(f"block{number}/", stored.tensors)
            fields = fields | {name: tensor.numpy() for name, tensor in arrays.items()}
            blocks.append(_BY_NAME[fields.pop("block")](**fields))
        return cls(blocks)


def as_features(items: Items, plan: Plan, job: ViewContext) -> View:
    """Large dense features go to a file, and no process holds them all."""
    n_rows = sum(map(len, items.parts))
    encoding = Encoding(job.spread, n_rows)
    encoder = FeatureEncoder.fit(items.sample(), plan, job, encoding)
    probe = encoder.transform(next(items.parts[0].batches(size=1)), encoding)
    n_dense, _ = probe.widths
    file = None
    if job.spread is not in_process or 4 * n_rows * n_dense > _MAX_BYTES_IN_MEMORY:
        file = job.scratch / f"features-{id(encoder):x}.npy"
        np.lib.format.open_memmap(file, "w+", np.float32, (n_rows, n_dense))
    parts = encoding.over(items, _encode_part, (encoder, file), encoder.needs_transformers)
    batches = [batch for part in parts for batch in part]
    dense = file or np.concatenate([batch.dense for batch in batches])
    thin = sparse.vstack([batch.thin for batch in batches], format="csr")
    rows = items.rows_of(job.ids)
    filled = np.concatenate([batch.filled for batch in batches])[rows] & (rows >= 0)
    signatures = np.concatenate([batch.signatures for batch in batches])[rows] * (rows >= 0)
    features = replace(probe, dense=dense, sparse=thin, rows=rows)
    warnings = encoding.notes.warnings
    view = View(encoder, Networks(features), torch.from_numpy(filled), signatures, warnings)
    if not (job.options.fine_tune and encoder.pretrained):
        return view
    contents = Contents.of(encoder.pretrained, items.name)
    classifier = contents.fine_tuning(items, encoder.pretrained[0].source, job)
    return replace(view, fine_tuning=replace(view, encoder=contents, classifier=classifier))


class _EncodedBatch(NamedTuple):
    dense: Dense  # with no rows if they went to a file
    thin: sparse.csr_array
    filled: NDArray[np.bool_]
    signatures: NDArray[np.float64]


def _encode_part(
    encoding: Encoding, shared: tuple[FeatureEncoder, Path | None], job: tuple[Part, int]
) -> list[_EncodedBatch]:
    encoder, file = shared
    part, first = job
    batches = []
    for table in encoding.tables(part):
        features = encoder.transform(table, encoding)
        dense = features.dense
        assert isinstance(dense, np.ndarray)
        signatures = np.einsum("ij,j->i", dense, fixed_noise(dense.shape[1]))
        signatures += features.sparse @ fixed_noise(features.sparse.shape[1])
        if file is not None:
            # Written, not mapped: a full disk is then an error and not a crash.
            with file.open("r+b") as out:
                out.seek(np.load(file, mmap_mode="r").offset + first * dense[0].nbytes)
                out.write(dense.tobytes())
            dense = dense[:0].copy()
        batches.append(_EncodedBatch(dense, features.sparse, encoder.filled(table), signatures))
        first += len(table)
    return batches
