"""What the public functions accept."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    from datasets import Dataset, DatasetDict
    from scipy.sparse import sparray, spmatrix

Location: TypeAlias = str | os.PathLike[str]  # a file, folder, glob, URL or hf:owner/name
Table: TypeAlias = (
    "Location | pd.DataFrame | NDArray[Any] | sparray | spmatrix | Dataset | DatasetDict"
)
Tables: TypeAlias = "Table | Sequence[Table]"
KnownLabels: TypeAlias = "Tables | pd.Series | Mapping[Any, Any]"
Classes: TypeAlias = Sequence[Any] | NDArray[Any] | pd.Index
Prior: TypeAlias = Mapping[Any, float] | Sequence[float] | NDArray[Any] | pd.Series | str
Accuracies: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame | Location
Function: TypeAlias = Callable[[pd.Series], Any] | str  # or its name, as in `rules.py:RULES`
Functions: TypeAlias = Function | Sequence[Function]
