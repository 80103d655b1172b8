"""The votes that language models gave for this run, as more sources."""

from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.votes.rows import Tally
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.notes import Notes, quoted

ASKED_FILE = "asked.csv"  # among a run's outputs


class AskedVotes(NamedTuple):
    # A row a vote: `item`, `worker`, `label`, and any `p_<class>` or `confidence`.
    table: pd.DataFrame
    classes: list[str]
    origins: list[Origin]
    notes: Notes
    metrics: dict[str, float]

    def for_file(self, kind: Kind) -> pd.DataFrame:
        return kind.votes_table(self.table)


def asked_rows(asked: AskedVotes, files: Tally, opener: Opener) -> pd.DataFrame:
    """A row a vote, or a row a class where the vote has probabilities."""
    table = asked.table
    if both := sorted({name for _, name in files.workers} & set(table["worker"])):
        raise InputError(
            f"{quoted(both)} is both a model to ask and a worker in the votes, so it would count "
            f"twice; take it out of `ask.models`, or its file out of `votes`"
        )
    opener.origins += asked.origins
    opener.notes.add(asked.notes)
    opener.notes.votes.read += len(table)
    rows = table.filter(["item", "worker", "label", "occasion"])
    if len((forecasts := table.filter(regex="^p_").dropna()).columns):
        forecasts = forecasts.set_axis(asked.classes, axis=1)
        by_class = forecasts.melt(var_name="label", value_name="probability", ignore_index=False)
        soft = rows[["item", "worker"]].join(by_class, how="inner")
        plain = rows.drop(index=forecasts.index).assign(probability=1.0)
        rows = pd.concat([soft, plain]).sort_index(kind="stable").reset_index(drop=True)
    files.labels.update(rows["label"].unique())
    return rows.astype({"worker": "category", "label": "category"})
