"""Log a model to MLflow, register and promote it, and fetch it again."""

from contextlib import suppress
from pathlib import Path

import mlflow
from mlflow.exceptions import MlflowException

from crowdgain.models.errors import InputError
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.track.connection import connect, talking_to_mlflow
from crowdgain.tasks.track.requirements import requirements
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.track.signature import signature_and_example


def log_model(run: Run, folder: Path, results: Results) -> str:
    """Log a model folder as a pyfunc, which holds no pickle, and return its URI."""
    signature, example = signature_and_example(results)
    with talking_to_mlflow():
        mlflow.set_experiment(experiment_id=run.experiment_id)  # or it goes to the default one
        info = mlflow.models.Model.log(
            artifact_path=None, flavor=mlflow.pyfunc, name="model", run_id=run.id,
            loader_module="crowdgain.tasks.serving", data_path=str(folder),
            signature=signature, input_example=example,
            pip_requirements=requirements(results.model.needs_transformers),
        )  # fmt: skip
    return str(info.model_uri)


def check_registrable(name: str) -> None:
    """The config has checked the rules of MLflow's own registry."""
    if mlflow.get_registry_uri().startswith("databricks-uc") and name.count(".") != 2:
        raise InputError(
            f"tracking.model_name is {name!r}, but Unity Catalog needs catalog.schema.model"
        )


def register(run: Run, name: str, model_uri: str, gate_failures: list[str]) -> str:
    with talking_to_mlflow():
        with suppress(MlflowException):  # it exists
            run.client.create_registered_model(name)
        tags = {"gate": f"failed: {'; '.join(gate_failures)}" if gate_failures else "passed"}
        run.client.set_tag(run.id, "gate", tags["gate"])
        model_id = model_uri.removeprefix("models:/")
        created = run.client.create_model_version(name, model_uri, run.id, tags, model_id=model_id)
        return str(created.version)


def promote(name: str, version: str) -> None:
    with talking_to_mlflow():
        connect().set_registered_model_alias(name, "champion", version)


def download_model(uri: str, folder: Path) -> Path:
    """The crowdgain model inside a `models:/` or `runs:/` URI. Nothing in it is run."""
    with talking_to_mlflow():
        connect()
        try:
            downloaded = mlflow.artifacts.download_artifacts(uri, dst_path=str(folder))
            return Path(downloaded, "data", "model")
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise InputError(f"{uri}: {error.message}") from error
            raise
