"""One MLflow run, with batched logging."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlencode

import mlflow
import yaml
from mlflow.entities import Metric, Param, RunTag
from mlflow.exceptions import MlflowException

from crowdgain import __version__
from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.environment import embedded_tracking_uri, home, tracking_uri
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.notes.display import hide_secrets, without_secrets
from crowdgain.tasks.track.connection import TrackingError, connect, talking_to_mlflow
from crowdgain.tasks.track.data import datasets

_TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # not the UI for LLM traces
_MAX_TAG_BYTES = 5000
_MAX_NAME_CHARACTERS = 250


@dataclass(frozen=True)
class Run:
    """Use as a context manager: it ends as finished, failed or, on Ctrl-C, killed."""

    client: mlflow.MlflowClient
    experiment_id: str
    id: str
    name: str
    tags: dict[str, str]

    @classmethod
    def _created(
        cls, client: mlflow.MlflowClient, experiment_id: str, name: str, tags: dict[str, str]
    ) -> Run:
        tags = {"crowdgain.version": __version__, **tags}
        created = client.create_run(experiment_id, tags=tags, run_name=name[:_MAX_NAME_CHARACTERS])
        return cls(client, experiment_id, created.info.run_id, name, tags)

    @classmethod
    def start(cls, experiment: str, name: str, tags: dict[str, str]) -> Run:
        with talking_to_mlflow():
            client = connect()
            if client.get_experiment_by_name(experiment) is None:
                embedded = tracking_uri() == embedded_tracking_uri()
                artifacts = (home() / "artifacts").as_uri() if embedded else None
                with suppress(MlflowException):  # another run may have just made it
                    client.create_experiment(experiment, artifacts, _TRAINING_VIEW)
            found = client.get_experiment_by_name(experiment)
            if found is None or found.lifecycle_stage != "active":
                raise InputError(
                    f"the MLflow experiment {experiment!r} is deleted or cannot be made; set "
                    f"tracking.experiment"
                )
            return cls._created(client, found.experiment_id, name, tags)

    def child(self, name: str) -> Run:
        tags = self.tags | {"mlflow.parentRunId": self.id}
        with talking_to_mlflow():
            return self._created(self.client, self.experiment_id, name, tags)

    def __enter__(self) -> Run:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if error is None:
            self.end("FINISHED")
        else:
            self._end_by(error)

    @contextmanager
    def ending_on_error(self) -> Generator[None, None, None]:
        try:
            yield
        except BaseException as error:
            self._end_by(error)
            raise

    def _end_by(self, error: BaseException) -> None:
        with suppress(TrackingError):  # the first error is the one to tell
            self.end("FAILED" if isinstance(error, Exception) else "KILLED", str(error))

    def end(self, status: str, error: str = "") -> None:
        with talking_to_mlflow():
            self.client.set_terminated(self.id, status)
            if error:
                self.client.set_tag(self.id, "crowdgain.error", hide_secrets(error)[:2000])

    def log(
        self,
        params: Mapping[str, str] | None = None,
        metrics: Mapping[str, float] | None = None,
        gains: Mapping[str, Sequence[float]] | None = None,
        tags: Mapping[str, str] | None = None,
        model_id: str | None = None,
    ) -> None:
        """`gain/<stage>` is each stage's curve, and `gain` that of the last h_A, or else of h_B."""
        curves = {name: [value] for name, value in (metrics or {}).items()}
        if gains:
            curves |= {f"gain/{stage}": list(curve) for stage, curve in gains.items()}
            stages = [stage for stage in gains if stage.endswith("features")] or list(gains)
            curves["gain"] = list(gains[stages[-1]])
        now = int(time.time() * 1000)
        points = []
        for name, curve in curves.items():
            of_model = None if name.startswith("gain") else model_id
            for epoch, value in enumerate(curve):
                if math.isfinite(value):
                    points.append(Metric(name, float(value), now, epoch, model_id=of_model))
        logged_params = [Param(key, value) for key, value in (params or {}).items()]
        logged_tags = [RunTag(key, value) for key, value in (tags or {}).items()]
        with talking_to_mlflow():
            self.client.log_batch(self.id, points, logged_params, logged_tags)

    def log_setup(
        self, config: Config, params: Mapping[str, str], origins: Sequence[Origin]
    ) -> None:
        """The whole config as a file, and the data with digests."""
        self.log(params)
        resolved = without_secrets(config.model_dump(mode="json"))
        self.log_text("config.yaml", yaml.safe_dump(resolved, sort_keys=False))
        if origins:
            with talking_to_mlflow():
                self.client.log_inputs(self.id, datasets(origins))

    def log_text(self, name: str, text: str) -> None:
        with talking_to_mlflow():
            self.client.log_text(self.id, text, name)

    def rename(self, name: str) -> None:
        with talking_to_mlflow():
            self.client.update_run(self.id, name=name[:_MAX_NAME_CHARACTERS])

    def describe(self, markdown: str) -> None:
        """The text at the top of the run's page. If it is too long, its middle goes."""
        lines = markdown.split("\n")
        while len("\n".join(lines).encode()) > _MAX_TAG_BYTES:
            middle = len(lines) // 2
            lines[middle - 1 : middle + 1] = ["    ..."]
        self.log(tags={"mlflow.note.content": "\n".join(lines)})

    def log_files(self, folder: Path, names: Sequence[str]) -> None:
        with talking_to_mlflow():
            for name in names:
                self.client.log_artifact(
                    self.id, str(folder / name), name.rpartition("/")[0] or None
                )

    def link_to_plot(self, run_ids: Sequence[str]) -> str:
        """Markdown that opens MLflow's own page for comparing these runs."""
        query = {"runs": json.dumps(run_ids), "experiments": json.dumps([self.experiment_id])}
        page = f"#/compare-runs?{urlencode(query, quote_via=quote)}&workflowType=machine_learning"
        return f"[Plot the runs side by side]({page})"

    def how_to_open(self) -> str:
        page = f"#/experiments/{self.experiment_id}/runs/{self.id}?workflowType=machine_learning"
        uri = hide_secrets(tracking_uri())
        if uri.startswith("http"):
            return f"{uri.rstrip('/')}/{page}"
        return f"run `crowdgain ui`, then open http://127.0.0.1:5000/{page}"
