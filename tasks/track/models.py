"""Log a model to MLflow, register and promote it, and fetch it again."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import scratch
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.track.connection import connect, talking_to_mlflow
from crowdgain.tasks.track.requirements import requirements
from crowdgain.tasks.track.run import MAX_NAME_CHARACTERS, Run
from crowdgain.tasks.track.signature import signature_and_example


def log_model(run: Run, folder: Path, results: Results) -> str:
    """Log a model folder as a pyfunc, which holds no pickle, and return its URI.

    It goes through the client, since `mlflow.pyfunc.log_model` works on the caller's active run.
    """
    client = run.client
    with talking_to_mlflow(), TemporaryDirectory(dir=scratch()) as temporary:
        signature, example = signature_and_example(results, needs_inputs=_is_unity_catalog())
        params = client.get_run(run.id).data.params
        logged = client.create_logged_model(run.experiment_id, "model", run.id, params=params)
        client.log_outputs(run.id, [LoggedModelOutput(logged.model_id, step=0)])
        description = mlflow.models.Model(
            artifact_path=logged.artifact_location,
            run_id=run.id,
            model_uuid=logged.model_id,
            model_id=logged.model_id,
        )
        saved = str(Path(temporary, "model"))
        mlflow.pyfunc.save_model(
            saved,
            loader_module="crowdgain.tasks.serving",
            data_path=str(folder),
            mlflow_model=description,
            signature=signature,
            model_config={"lists_inputs": signature.inputs is not None},
            input_example=example,
            pip_requirements=requirements(results.model.needs_transformers),
        )
        client.log_model_artifacts(logged.model_id, saved)
        client.finalize_logged_model(logged.model_id, "READY")
    return f"models:/{logged.model_id}"


def _is_unity_catalog() -> bool:
    return bool(mlflow.get_registry_uri().startswith("databricks-uc"))


def check_registrable(name: str) -> None:
    """The config has checked the rules of MLflow's own registry."""
    if _is_unity_catalog() and name.count(".") != 2:
        raise InputError(
            f"tracking.model_name is {name!r}, but Unity Catalog needs catalog.schema.model"
        )


def register(run: Run, name: str, model_uri: str, gate_failures: list[str]) -> str:
    with talking_to_mlflow():
        with suppress(MlflowException):  # it exists
            run.client.create_registered_model(name)
        tags = {"gate": f"failed: {'; '.join(gate_failures)}" if gate_failures else "passed"}
        run.client.set_tag(run.id, "gate", tags["gate"])
        if gate_failures:  # a list of runs shows their names, and no tags unless asked
            run.client.update_run(run.id, name=f"held back: {run.name}"[:MAX_NAME_CHARACTERS])
        model_id = model_uri.removeprefix("models:/")
        created = run.client.create_model_version(name, model_uri, run.id, tags, model_id=model_id)
        return str(created.version)


def promote(name: str, version: str) -> None:
    with talking_to_mlflow():
        connect().set_registered_model_alias(name, "champion", version)


def champion_version(name: str) -> int | None:
    with talking_to_mlflow():
        try:
            version = connect().get_registered_model(name).aliases.get("champion")
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        return int(version) if version else None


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
