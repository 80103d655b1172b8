"""Which of two contestants is the better. An item is a comparison, and they are its members."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, DataSettings
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.kinds import Vocabulary, Wording
from crowdgain.tasks.kinds.pairwise.columns import PairColumns
from crowdgain.tasks.kinds.pairwise.ids import SIDES
from crowdgain.tasks.kinds.pairwise.labels import PairLabels, votes_as_cast
from crowdgain.tasks.kinds.pairwise.outputs import OUTPUTS
from crowdgain.tasks.kinds.pairwise.reading import as_plain_job, known_labels
from crowdgain.tasks.kinds.pairwise.rows import PairRows
from crowdgain.tasks.kinds.single import Single
from crowdgain.tasks.notes import Notes

_OTHER_SIDE = dict(zip(SIDES, reversed(SIDES), strict=True))
_SIDE = re.compile(f"^({'|'.join(SIDES)})(?=_|$)")


class Pairwise(Single):
    task = "pairwise"
    labels_type = PairLabels
    is_nominal = False
    is_read_in_blocks = False
    has_members = True
    panels = SIDES
    known_labels = staticmethod(known_labels)
    outputs = OUTPUTS
    votes_table = staticmethod(votes_as_cast)
    wording = Wording(
        worker_columns=("care", "side_bias"),
        about_workers="Care is how closely a source follows the difference between two "
        "contestants: 1 for an average vote, and 0 for a guess. Side bias is its liking for "
        "whichever is shown on the left or first, in log-odds. The labels allow for both.",
    )

    def as_plain(self, data: DataSettings, opener: Any) -> DataSettings:
        return data if data.is_plain else as_plain_job(data, opener)

    def own_layout(self, head: Table) -> str:
        """Two texts that keep their sides may well have the classes "first" and "second"."""
        columns = PairColumns.of(head, Columns())
        if not (columns and columns.winner) or (columns.are_texts and head.find("winner") is None):
            return ""
        with suppress(InputError):
            if PairRows(head, columns).is_of_winners:
                return str(columns)
        return ""

    def parse(self, answers: pd.Series, known: Vocabulary, where: str, notes: Notes) -> pd.Series:
        """No number stands for a class, since 1 could be either side."""
        return super().parse(answers, known._replace(numbered=()), where, notes)

    def role_of(self, request: pd.DataFrame, flags: Columns) -> str | None:
        columns = PairColumns.of(Table("the request", request), flags)
        return "votes" if columns and columns.winner else "items"

    def reply_in_words(self, classes: Sequence[str]) -> str:
        return "left if the left one is better, right if the right one is, or tie"

    def as_shown(self, cells: pd.DataFrame) -> pd.DataFrame:
        """In both orders, so that a model's liking for a side can be learned and taken out."""
        others = cells.rename(columns=lambda c: _SIDE.sub(lambda side: _OTHER_SIDE[side[0]], c))
        both = pd.concat(
            [cells, others.reindex(columns=cells.columns)], keys=[0, 1], names=["occasion"]
        )
        return both.swaplevel().take(np.arange(len(both)).reshape(2, -1).T.ravel())

    def as_cast(self, votes: pd.DataFrame) -> pd.DataFrame:
        """h_B learns how sure a model's answers are, and reads none of its probabilities."""
        label = votes["label"].mask(votes["occasion"] == 1, votes["label"].replace(_OTHER_SIDE))
        return votes[["item", "worker", "occasion"]].assign(label=label)

    def about_labels(self, metrics: Mapping[str, float]) -> str:
        groups = ", within each of {n_groups:,.0f} groups" if metrics["n_groups"] > 1 else ""
        return ("ranking.csv ranks the {n_contestants:,.0f} contestants" + groups).format_map(
            metrics
        )


KIND = Pairwise()
