"""One pass of the pretrained encoders over some items: cached, spread, and shown as it goes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar

import numpy as np

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.encode.pretrained.cache import VectorCache
from crowdgain.tasks.encode.pretrained.contents import Medium, digest_of, n_tokens_in, opened
from crowdgain.tasks.encode.pretrained.embedders import embed
from crowdgain.tasks.encode.pretrained.hub import ModelSource
from crowdgain.tasks.encode.tabular import Dense
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.notes.progress import Meter

R = TypeVar("R")
_CHUNKS = {"text": 256, "image": 32}  # items that are encoded, and then cached, together
_CHUNKS_SPREAD_AT_ONCE = 32
_CACHE_VERSION = 2  # vectors of version 1 may come from random layers
VectorOrReason = Dense | str  # a vector, or why there is none


@dataclass
class Encoding:
    """Where the work runs, and what it has to tell the user."""

    spread: Spread = in_process
    n_items: int = 0  # in the whole pass, which may come in several tables
    _n_done: int = 0  # of them, in earlier tables
    _notes: Notes = field(default_factory=Notes)
    _unreadable: dict[str, str] = field(default_factory=dict)  # the cause, by place
    _sources: dict[ModelSource, ModelSource] = field(default_factory=dict)

    def over(
        self, items: Items, work: Callable[..., R], shared: Any, is_pretrained: bool
    ) -> list[R]:
        """work(an `Encoding`, shared, (part, its first row)) for each part of the items.

        An encoder's vectors take by far the most time, so then only they are spread, and the cache
        and the notes stay in this process.
        """
        if is_pretrained:
            return items.map(in_process, partial(work, self), shared)
        return items.map(self.spread, update_wrapper(partial(work, Encoding()), work), shared)

    def tables(self, part: Part) -> Iterator[Table]:
        for table in part.batches():
            yield table
            self._n_done += len(table)

    def outcomes(
        self, wanted: ModelSource, contents: Sequence[Medium | None]
    ) -> list[VectorOrReason | None]:
        source = self._at_hand(wanted)
        model = f"{_CACHE_VERSION} {source.kind} {source.revision} {source.lacks}".encode()
        keys = [None if content is None else _key(model, content) for content in contents]
        pairs = zip(keys, contents, strict=True)
        by_key = {key: content for key, content in pairs if key and content is not None}
        found: dict[bytes, VectorOrReason] = {}
        if source.revision:
            found |= self._cache.get(list(by_key))
        # In an order that their rows have no part in, and with texts of one length together.
        missing = sorted(set(by_key) - set(found), key=lambda key: (n_tokens_in(by_key[key]), key))
        for some, outcomes in self._encoded(source, missing, by_key):
            new = dict(zip(some, outcomes, strict=True))
            found |= new
            if source.revision:
                self._cache.put({k: v for k, v in new.items() if not isinstance(v, str)})
        return [found[key] if key else None for key in keys]

    def unreadable(self, table: Table, position: int, cause: str) -> None:
        self._unreadable[table.place(table.frame.index[position])] = cause

    def refuse_if_all_unreadable(self) -> None:
        """One bad file is only counted, but if all are, the column or the folder is wrong."""
        if len(self._unreadable) >= self.n_items > 0:
            place, cause = next(iter(self._unreadable.items()))
            others = ", nor any other" if self.n_items > 1 else ""
            raise InputError(f"{place}: cannot read the image{others}: {cause}")

    @property
    def notes(self) -> Notes:
        if not self._unreadable:
            return self._notes
        place, cause = next(iter(self._unreadable.items()))
        counted = (
            f"{len(self._unreadable):,} of the images cannot be read, and their items are labelled "
            f"without them. The first is in {place}: {cause}"
        )
        return self._notes.plus(Notes(warnings=[counted]))

    @cached_property
    def _cache(self) -> VectorCache:
        return VectorCache(self._notes)

    def _at_hand(self, wanted: ModelSource) -> ModelSource:
        if wanted not in self._sources:
            self._sources[wanted] = wanted.at_hand()
        source = self._sources[wanted]
        if source.revision != wanted.revision:
            self._notes.warn(
                f"{wanted.name}: the model was trained with revision {str(wanted.revision)[:12]} "
                f"of this encoder, but only {str(source.revision)[:12]} can be loaded. Its "
                f"forecasts may be wrong; bring that revision back, or train again"
            )
        return source

    def _encoded(
        self, source: ModelSource, keys: list[bytes], by_key: dict[bytes, Medium]
    ) -> Iterator[tuple[list[bytes], list[VectorOrReason]]]:
        size = _CHUNKS[source.kind]
        chunks = [keys[start : start + size] for start in range(0, len(keys), size)]
        if not chunks:
            return
        at_once = 1 if self.spread is in_process else _CHUNKS_SPREAD_AT_ONCE
        n_done = self._n_done + len(by_key) - len(keys)
        with Meter() as meter:
            for first in range(0, len(chunks), at_once):
                meter.show(f"encoding {source.kind}s", n_done, max(self.n_items, len(by_key)))
                group = chunks[first : first + at_once]
                parts = [[by_key[key] for key in chunk] for chunk in group]
                yield from zip(group, self.spread(_embed_chunk, source, parts), strict=True)
                n_done += sum(map(len, group))


def _key(model: bytes, content: Medium) -> bytes:
    return hashlib.sha256(model + digest_of(content)).digest()[:20]


def _embed_chunk(source: ModelSource, contents: list[Medium]) -> list[VectorOrReason]:
    readable = {}
    causes = {}
    for place, content in enumerate(contents):
        try:
            readable[place] = opened(content)
        except OSError as error:
            causes[place] = str(error)
    vectors = embed(source, list(readable.values())) if readable else np.zeros((0, 0), np.float32)
    outcomes: dict[int, VectorOrReason] = {**causes, **dict(zip(readable, vectors, strict=True))}
    return [outcomes[place] for place in range(len(contents))]
