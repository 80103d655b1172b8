"""How the items reach h_A. To give it raw text or images, write an `Encoder` and a `Classifier`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.classifiers.classifier import Classifier
from crowdgain.models.settings import Spread
from crowdgain.tasks.config import ModelOptions
from crowdgain.tasks.ingest.features import Plan
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.model import Encoder


class View(NamedTuple):
    """One table of items, ready for training."""

    encoder: Encoder  # for new items
    classifier: Classifier  # untrained, and holding the training items
    filled: Tensor  # a mask of those that have a cell that is not blank
    signatures: NDArray[np.float64]  # a number for each that depends only on its content

    def take(self, items: Tensor) -> "View":
        return self._replace(
            classifier=self.classifier.take(items),
            filled=self.filled[items],
            signatures=self.signatures[items.numpy()],
        )


# The index has every item's id in the order of training, and the path is a folder for large files.
Prepare = Callable[[Items, Plan, pd.Index, ModelOptions, Path, Spread], View]
