"""Text and images through a Hugging Face encoder, named by hub id or folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.encode.pretrained.contents import Medium, contents_of, digest_of
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.encode.tabular import Dense, Vectors
from crowdgain.tasks.ingest.tables import Table

_SCALE_ROWS = 512


@dataclass(frozen=True)
class Pretrained:
    """A saved model keeps the encoder's name and revision, not its weights."""

    columns: list[str]
    kind: str  # text or image
    encoder: str
    device: str
    mean: NDArray[np.float64]
    scale: float
    revision: str | None = None  # see `ModelSource`
    lacks: Sequence[str] | None = None
    names: Dense | None = None  # times an item's vector, how like each class's name it is

    @classmethod
    def fit(
        cls,
        sample: Table,
        column: str,
        source: ModelSource,
        classes: Sequence[str],
        encoding: Encoding,
    ) -> Self:
        contents = contents_of(sample, column, source.kind)
        by_digest = {digest_of(content): content for content in contents if content}
        few = [by_digest[digest] for digest in sorted(by_digest)[:_SCALE_ROWS]]
        outcomes = encoding.outcomes(source, few)
        found = [each for each in outcomes if isinstance(each, np.ndarray)]
        if not found:
            cause = f"no image can be read: {outcomes[0]}" if outcomes else "every cell is blank"
            raise InputError(f"{sample.name}: in the column {column!r}, {cause}")
        vectors = Vectors.of(column, np.stack(found))
        block = cls(
            columns=[column],
            kind=source.kind,
            encoder=source.name,
            device=source.device,
            mean=vectors.mean,
            scale=vectors.scale,
            revision=source.revision,
            lacks=source.lacks,
        )
        if source.kind == "text" and _are_words(classes):
            return block._with_names(classes, encoding)
        return block

    @property
    def source(self) -> ModelSource:
        lacks = None if self.lacks is None else tuple(self.lacks)
        return ModelSource(self.kind, self.encoder, self.revision, self.device, lacks)

    def _with_names(self, classes: Sequence[str], encoding: Encoding) -> Self:
        """Each name is a vector of length 1, so h_A's penalty holds it like any weight."""
        names, _ = self._vectors([_in_words(name) for name in classes], encoding)
        names -= names.mean(0)
        return replace(self, names=names.T / (np.linalg.norm(names, axis=1) + np.float32(1e-6)))

    def transform(self, table: Table, encoding: Encoding) -> Dense:
        """A cell that is blank or cannot be read gets zeros, which stand for the usual item."""
        vectors, causes = self._vectors(contents_of(table, self.columns[0], self.kind), encoding)
        for position, cause in causes.items():
            encoding.unreadable(table, position, cause)
        return vectors

    def _vectors(
        self, contents: Sequence[Medium | None], encoding: Encoding
    ) -> tuple[Dense, dict[int, str]]:
        if self.revision is None and self.kind == "text":
            contents = [content or "" for content in contents]  # as those releases did
        values = np.full((len(contents), len(self.mean)), np.nan, np.float32)
        causes = {}
        for position, outcome in enumerate(encoding.outcomes(self.source, contents)):
            if isinstance(outcome, str):
                causes[position] = outcome
            elif outcome is not None and len(outcome) == len(self.mean):
                values[position] = outcome
            elif outcome is not None:
                raise InputError(
                    f"{self.encoder}: this encoder gives {len(outcome):,} numbers an item, but the "
                    f"model was trained on {len(self.mean):,}; train again"
                )
        return Vectors(self.columns, self.mean, self.scale).scaled(values), causes


def _are_words(classes: Sequence[str]) -> bool:
    return all(re.search(r"[^\W\d_]", name) for name in classes) and len(classes) > 1


def _in_words(name: str) -> str:
    """`card_arrival` and `cardArrival` are both two words."""
    return re.sub(r"_+|(?<=[a-z])(?=[A-Z])", " ", name).strip()
