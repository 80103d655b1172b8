"""One MLflow run, with batched logging and errors that a user can act on."""

from __future__ import annotations

import json
import math
import os
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import mlflow
import yaml
from filelock import FileLock
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from crowdgain import __version__
from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.home import embedded_tracking_uri, home, tracking_uri
from crowdgain.tasks.reading.containers import Origin
from crowdgain.tasks.reading.locations import hide_secrets

_PING_SECONDS = 5
_TRAINING_VIEW = {"mlflow.experimentKind": "custom_model_development"}  # not the UI for LLM traces


class TrackingError(CrowdgainError):
    """MLflow failed, which may pass."""


@contextmanager
def talking_to_mlflow() -> Iterator[None]:
    try:
        yield
    except (MlflowException, SQLAlchemyError, OSError) as error:
        cause = str(error).strip().split("\n")[0][:300]
        raise TrackingError(f"MLflow at {hide_secrets(tracking_uri())} failed: {cause}") from error


def connect() -> mlflow.MlflowClient:
    uri = tracking_uri()
    mlflow.set_tracking_uri(uri)
    if uri.startswith("http"):
        _ping(uri)
    elif uri == embedded_tracking_uri():
        home().mkdir(parents=True, exist_ok=True)
        with FileLock(home() / "mlflow.lock"):  # two first runs would both create the tables
            return mlflow.MlflowClient(uri)
    return mlflow.MlflowClient(uri)


def _ping(uri: str) -> None:
    """Only silence counts: any answer, even a refusal, is for MLflow's client to deal with."""
    try:
        urllib.request.urlopen(
            f"{hide_secrets(uri).rstrip('/')}/health", timeout=_PING_SECONDS
        ).close()
    except OSError as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, ConnectionError | TimeoutError):
            raise TrackingError(
                f"cannot reach MLflow at {hide_secrets(uri)}: {cause}; start it, or unset "
                "MLFLOW_TRACKING_URI to use the local store"
            ) from error


class Run:
    """Use as a context manager: it ends as finished, failed or, on Ctrl-C, killed."""

    def __init__(
        self, client: mlflow.MlflowClient, experiment_id: str, name: str, tags: dict[str, str]
    ) -> None:
        self.client, self.experiment_id = client, experiment_id
        tags = {"crowdgain.version": __version__, **tags}
        self.id: str = client.create_run(experiment_id, tags=tags, run_name=name).info.run_id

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
            return cls(client, found.experiment_id, name, tags)

    def child(self, name: str) -> Run:
        with talking_to_mlflow():
            return Run(self.client, self.experiment_id, name, {"mlflow.parentRunId": self.id})

    def __enter__(self) -> Run:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if error is None:
            self.end("FINISHED")
        else:
            self._end_by(error)

    @contextmanager
    def ending_on_error(self) -> Iterator[None]:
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
                self.client.set_tag(self.id, "crowdgain.error", error[:2000])

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float] | None = None,
        gains: Mapping[str, Sequence[float]] | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        """`gain/<stage>` is each stage's curve, and `gain` that of the last h_A, or else of h_B."""
        now, gains = int(time.time() * 1000), gains or {}
        curves = {name: [value] for name, value in (metrics or {}).items()}
        curves |= {f"gain/{stage}": list(curve) for stage, curve in gains.items()}
        if gains:
            curves["gain"] = list(
                gains[max(list(gains)[::-1], key=lambda s: s.endswith("features"))]
            )
        points = [
            Metric(n, float(v), now, i)
            for n, c in curves.items()
            for i, v in enumerate(c)
            if math.isfinite(v)
        ]
        with talking_to_mlflow():
            self.client.log_batch(
                self.id, points, [Param(k, str(v)[:500]) for k, v in (params or {}).items()],
                [RunTag(k, v) for k, v in (tags or {}).items()],
            )  # fmt: skip

    def log_setup(self, config: Config, origins: Sequence[Origin], sections: Sequence[str]) -> None:
        """The config's `sections` as parameters, all of it as a file, and the data with digests."""
        resolved = _without_secrets(config.model_dump(mode="json"))
        params: dict[str, Any] = {}
        for key in sections:
            value = resolved[key]
            nested = isinstance(value, dict) and key != "prior"
            params |= {f"{key}.{k}": v for k, v in value.items()} if nested else {key: value}
        self.log({key: value for key, value in params.items() if value not in (None, [], {})})
        datasets = [
            DatasetInput(
                Dataset(
                    f"{o.role}: {os.path.basename(o.name)}"[:200],
                    o.digest[:32],
                    "local",
                    json.dumps({"uri": o.name}),
                ),
                [InputTag("mlflow.data.context", o.role)],
            )
            for o in origins
        ]
        with talking_to_mlflow():
            self.client.log_inputs(self.id, datasets)
            self.client.log_text(self.id, yaml.safe_dump(resolved, sort_keys=False), "config.yaml")

    def log_files(self, paths: Sequence[Path]) -> None:
        with talking_to_mlflow():
            for path in paths:
                self.client.log_artifact(self.id, str(path))

    def log_model(self, folder: Path) -> str:
        """Log a model folder as a pyfunc, which holds no pickle, and return its URI."""
        with talking_to_mlflow():
            mlflow.set_experiment(experiment_id=self.experiment_id)  # or it goes to the default one
            info = mlflow.models.Model.log(
                artifact_path=None, flavor=mlflow.pyfunc, name="model", run_id=self.id,
                loader_module="crowdgain.tasks.serving", data_path=str(folder),
                pip_requirements=_requirements(),
            )  # fmt: skip
        return str(info.model_uri)

    def register(self, name: str, model_uri: str, gate_failures: list[str]) -> str:
        with talking_to_mlflow():
            with suppress(MlflowException):  # it exists
                self.client.create_registered_model(name)
            tags = {"gate": f"failed: {'; '.join(gate_failures)}" if gate_failures else "passed"}
            self.client.set_tag(self.id, "gate", tags["gate"])
            model_id = model_uri.removeprefix("models:/")
            return str(
                self.client.create_model_version(
                    name, model_uri, self.id, tags, model_id=model_id
                ).version
            )

    def crown(self, name: str, version: str) -> None:
        with talking_to_mlflow():
            self.client.set_registered_model_alias(name, "champion", version)

    def how_to_open(self) -> str:
        page, uri = (
            f"#/experiments/{self.experiment_id}/runs/{self.id}",
            hide_secrets(tracking_uri()),
        )
        if uri.startswith("http"):
            return f"{uri.rstrip('/')}/{page}"
        return f"run `crowdgain ui`, then open http://127.0.0.1:5000/{page}"


def _requirements() -> list[str]:
    # Not crowdgain itself: it is not on PyPI, where that name could install a stranger's code.
    return [each for each in metadata.requires("crowdgain") or [] if "extra ==" not in each]


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_secrets(each) for each in value]
    return hide_secrets(value) if isinstance(value, str) else value


def download_model(uri: str, folder: Path) -> Path:
    """The crowdgain model inside a `models:/` or `runs:/` URI. Nothing in it is run."""
    with talking_to_mlflow():
        connect()
        try:
            return (
                Path(mlflow.artifacts.download_artifacts(uri, dst_path=str(folder)))
                / "data"
                / "model"
            )
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise InputError(f"{uri}: {error.message}") from error
            raise
