"""What was read, checked and ready to encode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crowdgain.tasks.config import Columns, ReadOptions
from crowdgain.tasks.ingest.blocks import VoteBlocks
from crowdgain.tasks.ingest.blocks.ids import Ids
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.sheets.rounds import Round
from crowdgain.tasks.ingest.sheets.shown import Content
from crowdgain.tasks.ingest.tables.types import Types
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.notes import Notes


@dataclass(frozen=True)
class ColumnRoles:
    """What each column of a file of votes was taken for."""

    name: str
    roles: dict[str, str]
    reading: Reading

    @classmethod
    def of(cls, found: VoteTable, plan: Plan) -> ColumnRoles:
        kinds = {c: f"feature: {kind}" for kind, columns in plan.columns.items() for c in columns}
        kinds |= {c: f"not used: {why}" for why, columns in plan.unused.items() for c in columns}
        rest = {column: kinds.get(column, "not used") for column in found.rest.columns}
        return cls(
            found.rest.name,
            found.roles | {c: role for c, role in rest.items() if c not in found.roles},
            found.reading,
        )


@dataclass(frozen=True)
class Inputs:
    """View A is the features of `items`. View B is the votes, or the features of `view_b`."""

    kind: Kind
    votes: pd.DataFrame | VoteBlocks  # categorical item, worker, label; `probability` if soft
    ids: Ids  # of every item; in input order, unless they are stored
    classes: list[str]
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    plans: dict[str, Plan]  # for each of those that has features
    gold: pd.Series | None
    audit: list[Round]  # of the gold that was drawn at random
    truth: pd.Series | None  # for scoring only: `encode` does not pass it on
    content: Content  # what a sheet may show
    prior: list[float] | None
    columns: Columns
    read: ReadOptions
    types: Types
    layouts: list[ColumnRoles]
    readings: list[dict[str, Any]]  # of the votes, as a run stores them
    notes: Notes
    origins: list[Origin]
    functions: Sequence[str] = ()  # the workers that are labeling functions
    sheet_workers: Sequence[str] = ()  # those who filled in a sheet, and so are no rules
    scale: list[float] | None = None  # each class's value, if they are ratings
    given_prior: dict[str, float] | list[float] | None = None  # these two as the user wrote them
    given_classes: Sequence[str] = ()
    strays: Sequence[str] = ()  # the answers that were taken for no class
    has_unused_images: bool = False
    doubted: Sequence[str] = ()  # the gold items that were labelled because we doubted them
    known_accuracy: pd.DataFrame | None = None  # see `read_known_accuracy`

    @property
    def ids_in_memory(self) -> pd.Index:
        """For those who gave `ingest` no store."""
        assert isinstance(self.ids, pd.Index)
        return self.ids

    @property
    def votes_in_memory(self) -> pd.DataFrame:
        """For those who gave `ingest` no store."""
        assert isinstance(self.votes, pd.DataFrame)
        return self.votes
