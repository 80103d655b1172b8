"""Sheets of items for people to label. They are blind: none shows our label or a vote."""

import pandas as pd

from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.notes import Notes


def blank_sheet(ids: pd.Index, content: Content, notes: Notes) -> tuple[pd.DataFrame, list[str]]:
    """The columns `item`, then the content, and a blank `label`. Also each row's key."""
    shown = content.of(ids)
    if shown.columns.empty:
        notes.say("the sheet shows only the items' ids, since they have no readable columns")
    sheet = shown.reset_index(drop=True)
    sheet.insert(0, "item", ids)
    return sheet.assign(label=pd.Series(None, sheet.index, object)), content.keys(shown)
