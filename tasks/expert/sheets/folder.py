"""What a sheet needs from the folder of a finished run."""

import json
import shlex
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config, DataSettings, as_fields
from crowdgain.tasks.config.keys import validated
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items.beside import kept_columns
from crowdgain.tasks.ingest.readings import names_workers
from crowdgain.tasks.ingest.readings.asking import open_votes
from crowdgain.tasks.ingest.views import are_numbered, open_items, read_views
from crowdgain.tasks.ingest.votes.asked import ASKED_FILE
from crowdgain.tasks.ingest.votes.blocks import votes_on
from crowdgain.tasks.ingest.votes.gather import Gatherer
from crowdgain.tasks.kinds import Kind, kind_of
from crowdgain.tasks.labels import Labels, piece_size
from crowdgain.tasks.labels.files import published_labels
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.publish import Workspace


@dataclass(frozen=True)
class FinishedRun:
    """A run keeps no copy of its items or its votes, so they are read again."""

    folder: Path
    manifest: dict[str, Any]
    items: list[str]  # files that stand in for the run's own

    @classmethod
    def open(cls, folder: Path, items: list[str]) -> Self:
        manifest = Workspace(folder).published()
        if not manifest:
            raise InputError(
                f"{folder}: no run is here; give the folder that was --out of `crowdgain run`"
            )
        return cls(folder, manifest, items)

    @property
    def classes(self) -> list[str]:
        return list(self.manifest["classes"])

    @property
    def kind(self) -> Kind:
        return kind_of(self.data)

    def step_with_gold(self, sheet: str) -> str:
        """How to get the labels that this sheet gives beside the run's earlier gold."""
        if "model_version" in self.manifest:
            return f"add {Path(sheet).absolute()} to `gold` in the schedule's config"
        if "config" not in self.manifest:  # as in earlier releases
            return f"run again with {shlex.quote(sheet)} added to --gold"
        earlier = as_fields(self.manifest["config"].get("gold"))
        others = [name for name in earlier if Path(name).resolve() != Path(sheet).resolve()]
        command = ["crowdgain", "run", str(self.folder), "--gold", *others, sheet]
        return f"run: {shlex.join(command)}"

    def ids(self) -> Iterator[pd.Index]:
        """A piece at a time."""
        for table in self._label_tables(["item"]):
            yield pd.Index(table["item"], dtype="str")

    def gold_ids(self) -> pd.Index:
        if "checked.parquet" not in self.manifest["files"]:
            return pd.Index([], dtype="str")
        return pd.Index(self._table("checked.parquet", ["item"])["item"], dtype="str")

    def skipped_ids(self) -> pd.Index:
        return pd.Index(self.manifest.get("skipped_items", []), dtype="str")

    def workers(self) -> pd.DataFrame:
        if "workers.parquet" not in self.manifest["files"]:
            raise InputError(
                f"{self.folder}: this run had two sets of features, and takes no votes"
            )
        return self._table("workers.parquet")

    def labels(self) -> Iterator[Labels]:
        """A piece at a time."""
        scale = self._model.get("scale")
        by_class = [f"p_{name}" for name in self.classes]
        for table in self._label_tables(["item", "n_votes", *by_class]):
            ids = pd.Index(table["item"], dtype="str")
            posterior = table[by_class].to_numpy()
            n_votes = table["n_votes"].to_numpy()
            likeliest = self.kind.labels_type.likeliest(posterior)  # a sheet shows no label
            yield self.kind.labels_type(ids, self.classes, posterior, likeliest, n_votes, scale)

    @cached_property
    def _model(self) -> dict[str, Any]:
        with _reading(self.folder / "model" / "model.json") as path:
            return dict(json.loads(path.read_bytes()))

    def _label_tables(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        import pyarrow.parquet as pq

        for file in published_labels(self.folder):
            with _reading(file):
                batches = pq.ParquetFile(file).iter_batches(piece_size(len(columns)), None, columns)
                yield from (batch.to_pandas()[columns] for batch in batches)

    def content(self, notes: Notes) -> Content:
        are_enough = self.items and not self.kind.has_members
        data = replace(self.data, votes=[]) if are_enough else self.data
        opener = Opener(data.read, Notes(), store=DiskStore())
        without_items = Content(
            items=None,
            columns=data.columns,
            classes=self.classes,
            n_items=int(self.manifest["metrics"]["n_items"]),
            sheet_workers=self._model.get("reading", {}).get("sheet_workers", []),
        )
        try:
            data = self.kind.as_plain(data, opener)
            found = open_votes(data, opener)
            context = Context(data, Notes())
            is_large = Gatherer(found.sources, context, opener.store).store is not None
            if is_large and not any(kept_columns(s.sample, context, True) for s in found.sources):
                items = open_items(found, data, opener)  # which spares a pass over the votes
            else:
                items = read_views(data, opener).items.get("items")
        except (InputError, OSError) as error:
            if self.items:
                raise
            notes.warn(f"cannot show the items: {error}; say where they are with --items")
            return without_items
        digests = {origin["digest"] for origin in self.manifest["inputs"]}
        for origin in opener.origins:
            if origin.digest not in digests and not self.items:
                notes.warn(
                    f"{origin.name} has changed since the run; the sheet shows it as it is now"
                )
        items = items and replace(items, answers=self.manifest.get("answer_columns", {}))
        votes = partial(self._votes_on, notes=notes) if are_numbered(found, items) else None
        return replace(without_items, items=items, votes_on=votes)

    def votes_on(self, ids: pd.Index, notes: Notes) -> pd.DataFrame | None:
        """Those from files and from language models. None if the files cannot say who gave them."""
        votes = self._votes_on(ids, notes) if names_workers(self.data.readings) else None
        if votes is None or ASKED_FILE not in self.manifest["files"]:
            return votes
        with _reading(self.folder / ASKED_FILE) as path:
            asked = pd.read_csv(path, dtype="str", keep_default_na=False)
        return pd.concat([votes, asked[asked["item"].isin(ids)]], join="inner")

    def _votes_on(self, ids: pd.Index, notes: Notes) -> pd.DataFrame | None:
        data = self.data
        try:
            views = read_views(data, Opener(data.read, Notes(), store=DiskStore()))
        except (InputError, OSError) as error:
            notes.warn(f"cannot say who has voted on the items: {error}")
            return None
        return votes_on(views.votes, ids)

    @cached_property
    def data(self) -> DataSettings:
        manifest = self.manifest
        # The first release recorded only the names of its files.
        reading = manifest.get("reading") or {
            role: [origin["name"] for origin in manifest["inputs"] if origin["role"] == role]
            for role in ("votes", "items")
        }
        config = validated(Config, reading, str(self.folder / "manifest.json"))
        return config.data(
            items=self.items or config.items,
            task=manifest.get("task", "single"),
            classes=self.classes,
            readings=tuple(manifest.get("readings", ())),
        )

    def _table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        with _reading(self.folder / name) as path:
            return pd.read_parquet(path, columns=columns)


@contextmanager
def _reading(path: Path) -> Generator[Path, None, None]:
    try:
        yield path
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot read it, so run again: {error}") from error
