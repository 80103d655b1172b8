"""The kinds of label. A job's kind is chosen once, and every step then asks it what to do.

Each has a folder here, named for its `--task`, with two halves. `KIND` in its `__init__.py` reads
and describes labels. `LEARNER` in its `learner.py` trains and scores them, and alone imports torch.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from crowdgain.tasks.config import Columns, DataSettings, Prior, is_given
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.cells import as_plain
from crowdgain.tasks.ingest.votes.free_text import class_named
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes

_MAX_REPEATED = 10  # classes; more would cost too many tokens


class Vocabulary(NamedTuple):
    """What the answers in one table are read against."""

    classes: Sequence[str]
    abstentions: Sequence[str]
    numbered: Sequence[str]  # the classes that the user's numbers stand for
    own_names: Sequence[str] = ()  # the table's own names for its numbers, which go before those


class Wording(NamedTuple):
    """What the summary and the report say in their own way for each kind."""

    baselines: Mapping[str, str] = {"majority vote": "majority_"}  # with their metrics' prefix
    audited: Mapping[str, str] = {}  # the names of its own measures in `Audit.more`
    right: str = ""  # ends "80% of the labels are right"
    alpha: str = ""  # follows "Krippendorff's alpha"
    worker_columns: Sequence[str] = ()  # those of `Learner.worker_columns` that the report shows
    about_workers: str = ""  # explains them


class Kind(ABC):
    task: str
    labels_type: type[Labels]  # the table that users get
    arrow_type = pa.large_string()  # of `as_values`
    wording = Wording()
    min_classes = 2
    takes_votes = True
    takes_sets = False  # whether one answer may name several classes
    is_nominal = False  # whether an item has one class, of several that have no order
    is_read_in_blocks = False  # whether many votes may stay on disk or on Dask
    # Whether an item is made of others, which have the features, as a comparison is of contestants.
    has_members = False
    panels: Sequence[str] = ()  # the page sets the columns that start with these side by side
    outputs: Sequence[Any] = ()  # each `Output` that only this kind has

    # Reading. `where` names the file, and `place` a row of it, for messages.

    def as_plain(self, data: DataSettings, opener: Any) -> DataSettings:
        """The job, with any files in layouts of its own as tables that the shared reader takes."""
        return data

    def own_layout(self, head: Table) -> str:
        """In words, if the first rows of some votes are plainly in such a layout."""
        return ""

    def known_labels(self, table: Table, context: Any, items: Any) -> tuple[Any, Any, Any] | None:
        """The ids, the answers and any `AnswerColumns`, if gold or truth is in such a layout."""
        return None

    def role_of(self, request: pd.DataFrame, flags: Columns) -> str | None:
        """`votes` or `items`, if a served model is to read the request as it would such a file."""
        return None

    @abstractmethod
    def answers(self, cells: pd.Series, place: Callable[[Any], str]) -> pd.Series:
        """The answer in each cell, without the lists and objects that wrap it."""

    @abstractmethod
    def parse(self, answers: pd.Series, known: Vocabulary, where: str, notes: Notes) -> pd.Series:
        """Each answer as the text of a label, or missing if it abstains."""

    def one_row_each(
        self, rows: pd.DataFrame, key: list[str], where: str, notes: Notes
    ) -> pd.DataFrame:
        """Join the rows with the same `key`, if they are parts of one answer."""
        return rows

    @abstractmethod
    def settle_classes(
        self, labels: pd.Series, declared: Sequence[str], where: str, notes: Notes, n_votes: Any
    ) -> tuple[pd.Series, list[str]]:
        """The labels in one spelling, and the classes. Each label has `n_votes`."""

    @abstractmethod
    def spelled_like(self, labels: pd.Series, classes: Sequence[str]) -> pd.Series: ...

    def sizes(self, n_workers: int, n_classes: int) -> list[tuple[int, str, int]]:
        """Its own tables that have a column a class: their rows, what those are, and the limit."""
        return []

    @abstractmethod
    def class_balance(
        self, given: Prior, classes: list[str], orders: list[list[str]], notes: Notes
    ) -> list[float]:
        """The user's prior by class. `orders` are those of the files' `p_<class>` columns."""

    def settle_scale(
        self, classes: list[str], declared: bool, where: str, notes: Notes
    ) -> tuple[list[str], list[float] | None]:
        """The classes in their final order, and their values if they have any."""
        return classes, None

    def is_in_range(self, label: str, classes: Sequence[str]) -> bool:
        """Whether a label that no vote has is plainly a class all the same."""
        return False

    def hint(self, votes: pd.DataFrame, classes: list[str], listed: bool, notes: Notes) -> None:
        """Warn of votes that look like another kind. `listed` says if the user gave the classes."""
        return

    # Asking a language model

    def as_shown(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Each way in which to show each item, by its id and the number of that `occasion`."""
        return cells.set_axis(pd.MultiIndex.from_product([cells.index, [0]]))

    def as_cast(self, votes: pd.DataFrame) -> pd.DataFrame:
        """The replies to those as votes on the items."""
        return votes.drop(columns="occasion")

    def reply_in_words(self, classes: Sequence[str]) -> str:
        """What follows "Answer with" after each item."""
        return " or ".join(classes) if len(classes) <= _MAX_REPEATED else "the name of one class"

    def reply_schema(self, classes: Sequence[str]) -> dict[str, Any]:
        """The JSON Schema of a label."""
        return {"type": "string", "enum": list(classes)}

    def read_reply(self, text: str, classes: Sequence[str]) -> str | None:
        """The label as `parse` would give it, or None if the text is in any doubt."""
        return class_named(text, classes)

    # Describing

    def as_values(self, labels: pd.Series) -> pd.Series:
        """Parsed labels as users get them."""
        return as_plain(labels.astype("category"))

    def votes_table(self, votes: pd.DataFrame) -> pd.DataFrame:
        """Parsed votes as users get them, which can be read again."""
        return votes.assign(label=self.as_values(votes["label"]))

    @abstractmethod
    def measures(self, metrics: Mapping[str, float]) -> dict[str, str]:
        """The metrics by which the summary compares the labels with the truth, and their names."""

    def about_labels(self, metrics: Mapping[str, float]) -> str:
        """A line for the summary."""
        return ""

    def about_scores(self, metrics: Mapping[str, float]) -> str:
        """A paragraph for the report, on what the truth shows besides the accuracy."""
        return ""


def kind_of(data: DataSettings) -> Kind:
    return kind_named("two_views" if is_given(data.view_b) else data.task)


def kind_named(name: str) -> Kind:
    kind: Kind = importlib.import_module(f"{__name__}.{name}").KIND
    return kind
