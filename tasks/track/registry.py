"""MLflow's registry of models, in which the alias `champion` marks the published one."""

from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import mlflow
from mlflow.exceptions import MlflowException

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import mlflow_settings, tracking_uri
from crowdgain.tasks.notes.display import hide_secrets
from crowdgain.tasks.track.connection import connect, talking_to_mlflow
from crowdgain.tasks.track.run import Run


def is_unity_catalog() -> bool:
    with mlflow_settings():
        return bool(mlflow.get_registry_uri().startswith("databricks-uc"))


def check_registrable(name: str) -> None:
    """The config has checked the rules of MLflow's own registry."""
    if is_unity_catalog() and name.count(".") != 2:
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
            run.rename(f"held back: {run.name}")
        model_id = model_uri.removeprefix("models:/")
        created = run.client.create_model_version(name, model_uri, run.id, tags, model_id=model_id)
        return str(created.version)


def set_champion(name: str, version: str | int) -> None:
    with talking_to_mlflow():
        connect().set_registered_model_alias(name, "champion", str(version))


def champion_version(name: str) -> int | None:
    with talking_to_mlflow():
        try:
            version = connect().get_registered_model(name).aliases.get("champion")
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        return int(version) if version else None


def download_run(run_id: str, folder: Path) -> str:
    """The files of a finished run. Returns the URI of its model."""
    with talking_to_mlflow():
        client = connect()
        try:
            run = client.get_run(run_id)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            raise InputError(
                f"MLflow at {hide_secrets(tracking_uri())} has no run {run_id}"
            ) from None
        if run.info.status != "FINISHED" or run.info.lifecycle_stage != "active":
            state = run.info.status.lower() if run.info.status != "FINISHED" else "deleted"
            raise InputError(f"the run {run_id} is marked as {state}; promote one that finished")
        if not run.outputs.model_outputs:
            raise InputError(
                f"the run {run_id}, {run.info.run_name!r}, has no model; if it is a comparison, "
                f"promote one of the runs that it lists"
            )
        folder.mkdir()
        client.download_artifacts(run_id, "", str(folder))
        return f"models:/{run.outputs.model_outputs[-1].model_id}"


@contextmanager
def as_champion(
    name: str, run_id: str, model_uri: str, published: Callable[[], dict[str, Any]]
) -> Generator[int, None, None]:
    """Register the run's model and make it the champion, while its files are published.

    It is all undone unless the `published` manifest then has this version.
    """
    before = champion_version(name)
    undo = ExitStack()
    version = None
    try:
        with talking_to_mlflow():
            client = connect()
            with suppress(MlflowException):  # it exists
                client.create_registered_model(name)
                undo.callback(client.delete_registered_model, name)
            version = _version_of(run_id, name)
            if version is None:
                model_id = model_uri.removeprefix("models:/")
                created = client.create_model_version(name, model_uri, run_id, model_id=model_id)
                version = int(created.version)
                undo.callback(client.delete_model_version, name, str(version))
            if before:
                undo.callback(set_champion, name, before)
            else:
                undo.callback(client.delete_registered_model_alias, name, "champion")
            set_champion(name, version)
        yield version
    except BaseException:
        manifest = published()
        if (manifest.get("mlflow_run_id"), manifest.get("model_version")) != (run_id, version):
            with talking_to_mlflow():
                undo.close()
        raise


def _version_of(run_id: str, name: str) -> int | None:
    """A scheduled run has one already."""
    client = connect()
    # Unity Catalog searches by name alone, and its names have no quotes.
    wanted = f"name = '{name}'" if is_unity_catalog() else f"run_id = '{run_id}'"
    found = client.search_model_versions(wanted)
    return next((int(v.version) for v in found if (v.name, v.run_id) == (name, run_id)), None)
