"""Log a model to MLflow, register and promote it, and fetch it again."""

from __future__ import annotations

from contextlib import suppress
from importlib import metadata
from pathlib import Path

import mlflow
from mlflow.exceptions import MlflowException

from crowdgain.models.errors import InputError
from crowdgain.tasks.track.connection import connect, talking_to_mlflow
from crowdgain.tasks.track.run import Run


def log_model(run: Run, folder: Path) -> str:
    """Log a model folder as a pyfunc, which holds no pickle, and return its URI."""
    with talking_to_mlflow():
        mlflow.set_experiment(experiment_id=run.experiment_id)  # or it goes to the default one
        info = mlflow.models.Model.log(
            artifact_path=None, flavor=mlflow.pyfunc, name="model", run_id=run.id,
            loader_module="crowdgain.tasks.serving", data_path=str(folder),
            pip_requirements=_requirements(),
        )  # fmt: skip
    return str(info.model_uri)


def register(run: Run, name: str, model_uri: str, gate_failures: list[str]) -> str:
    with talking_to_mlflow():
        with suppress(MlflowException):  # it exists
            run.client.create_registered_model(name)
        tags = {"gate": f"failed: {'; '.join(gate_failures)}" if gate_failures else "passed"}
        run.client.set_tag(run.id, "gate", tags["gate"])
        model_id = model_uri.removeprefix("models:/")
        return str(
            run.client.create_model_version(
                name, model_uri, run.id, tags, model_id=model_id
            ).version
        )


def promote(run: Run, name: str, version: str) -> None:
    with talking_to_mlflow():
        run.client.set_registered_model_alias(name, "champion", version)


def _requirements() -> list[str]:
    # Not crowdgain itself: it is not on PyPI, where that name could install a stranger's code.
    return [each for each in metadata.requires("crowdgain") or [] if "extra ==" not in each]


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
