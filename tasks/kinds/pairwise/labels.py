"""The tables that users get: of comparisons, and of new contestants."""

from typing import Any

import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.kinds.pairwise.ids import CLASSES, SIDES, either, parts_of
from crowdgain.tasks.labels import Labels


class PairLabels(Labels):
    """`label` is the side that wins, and `winner` its name."""

    def columns(self) -> dict[str, Any]:
        parts = parts_of(self.ids)
        parts["winner"] = winners(parts, self.decided)
        own = {name: pa.array(cells.array).cast(pa.string()) for name, cells in parts.items()}
        return super().columns() | own


class ContestantScores(Labels):
    """The "classes" are the score and the ends of its interval."""

    def columns(self) -> dict[str, Any]:
        return {"item": super().columns()["item"]} | dict(
            zip(self.classes, self.posterior.T.copy(), strict=True)
        )

    def table(self) -> pa.Table:
        return pa.table(self.columns())

    def chosen(self, names: NDArray[Any]) -> Any:
        return self.posterior[:, 0]

    def frame(self) -> pd.DataFrame:
        raise InputError(
            "a contestant has a score and no probabilities; call predict_scores, or give pairs of "
            "them in the columns `left` and `right`"
        )


def winners(parts: pd.DataFrame, label: NDArray[Any]) -> pd.Series:
    return parts["left"].mask(label == 1, parts["right"]).mask(label == len(SIDES), CLASSES[-1])


def votes_as_cast(votes: pd.DataFrame) -> pd.DataFrame:
    """In Crowd-Kit's columns, with the two in the order in which the worker saw them."""
    parts = parts_of(votes["item"]).set_axis(votes.index)
    label = winners(parts, pd.Index(CLASSES).get_indexer(votes["label"]))
    sides = either(votes["occasion"].to_numpy() % 2 == 1, parts["left"], parts["right"])
    return (
        votes[["item", "worker"]].astype("str").assign(label=label, prompt=parts["prompt"], **sides)
    )
