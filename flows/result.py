"""What `run_flow` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa

from crowdgain.tasks.labels import AllLabels, Labels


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
    _labels: Labels | pa.Buffer = field(repr=False, compare=False)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The table of `labels.parquet`, even after a later run has replaced that file."""
        if isinstance(self._labels, Labels):
            return pa.concat_tables(self._labels.tables()).to_pandas()
        return pd.read_parquet(pa.BufferReader(self._labels))


def kept_labels(labels: AllLabels, file: Path) -> Labels | pa.Buffer:
    """A store ends with its run. A mapped file takes no memory, and outlasts its name."""
    return labels if isinstance(labels, Labels) else pa.memory_map(str(file)).read_buffer()
