"""What `run_flow` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa

from crowdgain.tasks.labels import AllLabels, Labels
from crowdgain.tasks.labels.files import staged_labels


@dataclass(frozen=True)
class RunResult:
    """A finished run.

    Attributes:
        out: The folder of the published files.
        metrics: The numbers in the manifest and in MLflow, such as `mean_confidence`.
        warnings: What to check before trusting the labels.
        mlflow_run_id: The run in MLflow.
        model_uri: The logged model, for `crowdgain predict` or `mlflow.pyfunc.load_model`.
    """

    out: Path
    metrics: dict[str, float] = field(repr=False)
    warnings: list[str]
    mlflow_run_id: str
    model_uri: str
    _labels: Labels | list[pa.Buffer] = field(repr=False, compare=False)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The table of `labels.parquet` or its parts, even after a later run has replaced them."""
        if isinstance(self._labels, Labels):
            return pa.concat_tables(self._labels.tables()).to_pandas()
        parts = [pd.read_parquet(pa.BufferReader(part)) for part in self._labels]
        return pd.concat(parts, ignore_index=True)


def kept_labels(labels: AllLabels, staging: Path) -> Labels | list[pa.Buffer]:
    """A store ends with its run. A mapped file takes no memory, and outlasts its name."""
    if isinstance(labels, Labels):
        return labels
    return [pa.memory_map(str(file)).read_buffer() for file in staged_labels(staging)]
