"""Log a model to MLflow, and fetch it again."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import scratch
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.track.connection import connect, talking_to_mlflow
from crowdgain.tasks.track.registry import is_unity_catalog
from crowdgain.tasks.track.requirements import requirements
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.track.signature import signature_and_example


def log_model(run: Run, folder: Path, results: Results) -> str:
    """Log a model folder as a pyfunc, which holds no pickle, and return its URI.

    It goes through the client, since `mlflow.pyfunc.log_model` works on the caller's active run.
    """
    client = run.client
    signature, example = signature_and_example(results, needs_inputs=is_unity_catalog())
    with talking_to_mlflow(), TemporaryDirectory(dir=scratch()) as temporary:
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
            pip_requirements=requirements(results.model),
        )
        client.log_model_artifacts(logged.model_id, saved)
        client.finalize_logged_model(logged.model_id, "READY")
    return f"models:/{logged.model_id}"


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
