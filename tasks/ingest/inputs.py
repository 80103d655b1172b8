"""What was read, checked and ready to encode."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.audit_sheet import Sample
from crowdgain.tasks.ingest.features import Plan
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.types import Types
from crowdgain.tasks.notes import Notes


@dataclass(frozen=True)
class Inputs:
    """View A is the features of `items`. View B is the votes, or the features of `view_b`."""

    votes: pd.DataFrame  # categorical item, worker and label; `probability` if votes are soft
    ids: pd.Index  # every item, in input order
    classes: list[str]
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    plans: dict[str, Plan]  # for each of those that has features
    gold: pd.Series | None
    sample: Sample | None  # the gold items that were drawn at random
    truth: pd.Series | None  # for scoring only: `encode` does not pass it on
    prior: list[float] | None
    columns: Columns
    types: Types
    notes: Notes
    origins: list[Origin]
