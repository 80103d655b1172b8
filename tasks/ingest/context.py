"""What the readers of one job's files share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from crowdgain.tasks.config import DataSettings, as_fields
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.kinds import Kind, kind_of
from crowdgain.tasks.notes import Notes

BLANKS = "blanks or abstentions"  # as a reason for dropping votes


@dataclass(frozen=True)
class Context:
    data: DataSettings
    notes: Notes

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.data)

    def quiet(self) -> Self:
        """The same job, for work of which the user is not told."""
        return replace(self, notes=Notes())

    def is_adjudicator(self, name: str) -> bool:
        """By a flag, or else by the name of a worker or a column."""
        if given := self.data.read.adjudicators:
            return name in set(given) - {"none"}
        return names.is_adjudicator(name) and not self.is_claimed(name)

    def is_claimed(self, column: str) -> bool:
        """Whether a flag says that it holds no votes."""
        own = self.data.columns
        claimed = [*own.ignore, *own.features, *own.text, *own.categorical, *as_fields(own.truth)]
        return names.find(claimed, [names.plain(column)]) is not None

    def count_dropped(self, reason: str, count: int = 1) -> None:
        """Account for answers that the file itself marks as no votes."""
        self.notes.votes.read += count
        self.notes.votes.dropped[reason] += count
