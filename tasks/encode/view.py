"""How the items reach h_A. For another kind of h_A, write an `Encoder` and a `Classifier`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.classifiers.classifier import Classifier
from crowdgain.models.settings import Spread
from crowdgain.tasks.config import ModelOptions
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.model import Encoder


@dataclass(frozen=True)
class View:
    """One table of items, ready for training."""

    encoder: Encoder  # for new items
    classifier: Classifier  # untrained, and holding the training items
    filled: Tensor  # a mask of those that have a cell that is not blank
    signatures: NDArray[np.float64]  # a number for each that depends only on its content
    warnings: list[str] = field(default_factory=list)
    fine_tuning: Self | None = None  # the same items, as a pretrained encoder reads them

    def take(self, items: Tensor) -> Self:
        return replace(
            self,
            classifier=self.classifier.take(items),
            filled=self.filled[items],
            signatures=self.signatures[items.numpy()],
            fine_tuning=self.fine_tuning and self.fine_tuning.take(items),
        )


class ViewContext(NamedTuple):
    """What all the views of one fit have in common."""

    ids: pd.Index  # of every item, in the order of training
    classes: list[str]
    takes_sets: bool
    options: ModelOptions
    scratch: Path  # a folder for large files
    spread: Spread


Prepare = Callable[[Items, Plan, ViewContext], View]


def respelled(table: Table, columns: Sequence[str]) -> Table:
    """New items, with these columns spelled as they were in training."""
    present = set(table.columns)
    absent = [column for column in columns if column not in present]
    spelled = {names.given(table.columns, column, table.name): column for column in absent}
    return replace(table, frame=table.frame.rename(columns=spelled)) if spelled else table
