"""A set of classes an item. Until it is encoded, a label is a `set_text`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Prior
from crowdgain.tasks.ingest.tables.nesting import parsed, set_answers
from crowdgain.tasks.ingest.tables.set_text import members_of, set_text
from crowdgain.tasks.ingest.votes.classes import shares_by_class
from crowdgain.tasks.ingest.votes.free_text import class_named
from crowdgain.tasks.kinds import Kind, Vocabulary, Wording
from crowdgain.tasks.kinds.multilabel.sets import (
    as_sets,
    sets_spelled_like,
    settle_sets,
    with_rows_joined,
)
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes, quoted


class SetLabels(Labels):
    """`decided` is a mask of the classes. The confidence is that the whole set is right."""

    @staticmethod
    def likeliest(posterior: NDArray[Any]) -> NDArray[Any]:
        return posterior > 0.5

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.posterior, self.ids.rename("item"), self.classes, np.float64)

    def chosen(self, names: NDArray[Any]) -> Any:
        return [names[row].tolist() for row in self.decided]

    def n_favoured(self) -> NDArray[np.int64]:
        return np.asarray((self.decided & ~self.likeliest(self.posterior)).sum(0))

    def guess(self, favoured_shares: NDArray[Any]) -> Any:
        return float(0.5 ** len(self.classes))

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        now = self.chosen(np.array(self.classes, object))
        pairs = zip(rows, before["label"], strict=True)
        return np.array([set(now[row]) != set(np.atleast_1d(was)) for row, was in pairs], bool)

    def label(self) -> pa.Array:
        applies = self.decided
        starts = np.append(0, applies.sum(1).cumsum()).astype(np.int32)
        return pa.ListArray.from_arrays(starts, pa.array(self.classes).take(np.nonzero(applies)[1]))

    def confidence(self) -> NDArray[np.float32]:
        return np.asarray(np.where(self.decided, self.posterior, 1 - self.posterior).prod(1))

    def doubt(self) -> NDArray[np.float32]:
        return np.asarray(2 * np.minimum(self.posterior, 1 - self.posterior).sum(1))


class Multilabel(Kind):
    task = "multilabel"
    labels_type = SetLabels
    arrow_type = pa.list_(pa.string())
    min_classes = 1
    takes_sets = True
    one_row_each = staticmethod(with_rows_joined)
    settle_classes = staticmethod(settle_sets)
    spelled_like = staticmethod(sets_spelled_like)
    wording = Wording(
        audited={"micro_f1": "micro-F1"},
        right=" in every class",
        alpha=", over each yes or no on each class,",
        worker_columns=("ticks", "precision", "recall"),
        about_workers="These count each yes or no on each class. Ticks is the number of classes in "
        "an average vote. Precision is the share of those that we chose too, and recall the share "
        "of ours that it ticked.",
    )

    def answers(self, cells: pd.Series, place: Callable[[Any], str]) -> pd.Series:
        return set_answers(cells)

    def parse(self, answers: pd.Series, known: Vocabulary, where: str, notes: Notes) -> pd.Series:
        numbered = known.own_names or known.numbered
        return as_sets(answers, known.classes, numbered, known.abstentions, where, notes)

    def class_balance(
        self, given: Prior, classes: list[str], orders: list[list[str]], notes: Notes
    ) -> list[float]:
        shares = shares_by_class(given, classes)
        if len(shares) != len(classes) or not all(0 < share < 1 for share in shares):
            raise InputError(
                f"the prior {shares} needs a share between 0 and 1 for each of {quoted(classes)}"
            )
        return shares

    def reply_in_words(self, classes: Sequence[str]) -> str:
        return "a JSON list of the names of all the classes that apply, which may be empty"

    def reply_schema(self, classes: Sequence[str]) -> dict[str, Any]:
        return {"type": "array", "items": super().reply_schema(classes)}

    def read_reply(self, text: str, classes: Sequence[str]) -> str | None:
        lists = re.findall(r"(?s)\[.*\]", text.rpartition("</think>")[2])
        if not lists or not isinstance(members := parsed(lists[0]), list):
            return None
        named = {class_named(str(member), classes) for member in members}
        return None if None in named else set_text(name for name in classes if name in named)

    def as_values(self, labels: pd.Series) -> pd.Series:
        return pd.Series(list(map(members_of, labels)), labels.index, object)

    def measures(self, metrics: Mapping[str, float]) -> dict[str, str]:
        f1 = {"micro_f1": "micro-F1", "macro_f1": "macro-F1"}
        return f1 | {"accuracy": "whole set"}

    def about_labels(self, metrics: Mapping[str, float]) -> str:
        return f"{metrics['mean_set_size']:.2f} classes an item on average"

    def about_scores(self, metrics: Mapping[str, float]) -> str:
        return (
            "Class by class, the micro-F1 is {micro_f1:.3f}, against {majority_micro_f1:.3f} for "
            "majority vote."
        ).format_map(metrics)


KIND = Multilabel()
