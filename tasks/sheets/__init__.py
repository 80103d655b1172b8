"""Sheets of items for people to label. They are blind: none shows our label or a vote."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.content import content_of
from crowdgain.tasks.ingest.sheets import OWN_COLUMNS
from crowdgain.tasks.notes import Notes

# Label Studio's exports have these too.
_TAKEN = {*OWN_COLUMNS, "id", "annotations", "annotator", "data"}


class Content(NamedTuple):
    """What a sheet may show of a job's items."""

    items: Items | None
    columns: Columns
    classes: Sequence[str]

    def blank_sheet(self, ids: pd.Index, notes: Notes) -> pd.DataFrame:
        """The columns `item`, then the content, and a blank `label`."""
        sheet = content_of(self.items, ids, self.columns, self.classes, _TAKEN)
        sheet = sheet.reset_index(drop=True)
        if sheet.columns.empty:
            notes.say("the sheet shows only the items' ids, since they have no readable columns")
        sheet.insert(0, "item", ids)
        return sheet.assign(label=pd.Series(None, sheet.index, object))
