"""What was read, checked and ready to encode."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.expert.returned.rounds import Round
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.beside import workers_own_columns
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.readings import ROLES, Reading
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.tables.types import Types
from crowdgain.tasks.ingest.votes.blocks import Ids, VoteFrames
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.notes import Notes


class ColumnRoles(NamedTuple):
    """What each column of a file of votes was taken for."""

    name: str
    roles: dict[str, str]
    reading: Reading


def column_roles(source: Source, plan: Plan, data: DataSettings) -> ColumnRoles:
    sample, reading = source.sample, source.reading
    roles = dict.fromkeys([*sample.taken, *sample.rest.columns], "not used")
    roles |= {
        c: f"feature: {kind}" for kind in plan.columns for c in plan.columns[kind] if c in roles
    }
    roles |= {c: f"not used: {why}" for why in plan.unused for c in plan.unused[why] if c in roles}
    roles |= dict.fromkeys(workers_own_columns(sample, data), "a worker's other answer")
    roles |= {field: role for role in ROLES for field in getattr(reading, role)}
    return ColumnRoles(sample.rest.name, roles, reading)


class Provenance(NamedTuple):
    """How the votes were read. A model keeps it, to read new ones in the same way."""

    functions: list[str]  # the workers that are labeling functions
    sheet_workers: list[str]  # those who filled in a sheet, and so are no rules
    readings: list[dict[str, Any]]
    strays: list[str]  # the answers that were taken for no class
    queried: list[str]  # the columns that a query was given


@dataclass(frozen=True)
class Inputs:
    """View A is the features of `items`. View B is the votes, or the features of `view_b`."""

    kind: Kind
    data: DataSettings  # as the user gave them
    votes: VoteFrames
    ids: Ids  # of every item, in input order
    classes: list[str]
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    featured: dict[str, Items]  # those, or else their members: whichever have the features
    plans: dict[str, Plan]  # for each of those that has any
    gold: pd.Series | None
    audit: list[Round]  # of the gold that was drawn at random
    doubted: Sequence[str]  # the gold items that were labelled because we doubted them
    truth: pd.Series | None  # for scoring only: `encode` does not pass it on
    content: Content  # what a sheet may show
    prior: list[float] | None
    scale: list[float] | None  # each class's value, if they are ratings
    known_accuracy: pd.DataFrame | None  # see `read_known_accuracy`
    types: Types
    layouts: list[ColumnRoles]
    provenance: Provenance
    has_unused_images: bool
    notes: Notes
    origins: list[Origin]

    @property
    def votes_in_memory(self) -> pd.DataFrame:
        """For those who gave `ingest` no store."""
        assert isinstance(self.votes, pd.DataFrame)
        return self.votes
