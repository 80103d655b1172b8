"""Reach MLflow, with errors that a user can act on."""

import urllib.request
from collections.abc import Generator
from contextlib import contextmanager

import mlflow
from filelock import FileLock
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config.environment import (
    embedded_tracking_uri,
    home,
    mlflow_settings,
    tracking_uri,
)
from crowdgain.tasks.notes.display import hide_secrets

_PING_SECONDS = 5


class TrackingError(CrowdgainError):
    """MLflow failed, which may pass."""


@contextmanager
def talking_to_mlflow() -> Generator[None, None, None]:
    try:
        with mlflow_settings():
            yield
    except (MlflowException, SQLAlchemyError, OSError) as error:
        cause = hide_secrets(str(error)).strip().split("\n")[0][:300]
        raise TrackingError(f"MLflow at {hide_secrets(tracking_uri())} failed: {cause}") from error


def connect() -> mlflow.MlflowClient:
    uri = tracking_uri()
    if uri.startswith("http"):
        _ping(uri)
    elif uri == embedded_tracking_uri():
        home().mkdir(parents=True, exist_ok=True)
        with FileLock(home() / "mlflow.lock"):  # two first runs would both create the tables
            return mlflow.MlflowClient(uri)
    return mlflow.MlflowClient(uri)


def _ping(uri: str) -> None:
    """Only silence counts: any answer, even a refusal, is for MLflow's client to deal with."""
    health = f"{hide_secrets(uri).rstrip('/')}/health"
    try:
        urllib.request.urlopen(health, timeout=_PING_SECONDS).close()
    except OSError as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, ConnectionError | TimeoutError):
            raise TrackingError(
                f"cannot reach MLflow at {hide_secrets(uri)}: {cause}; start it, or unset "
                "MLFLOW_TRACKING_URI to use the local store"
            ) from error
