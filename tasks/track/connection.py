"""Reach MLflow, with errors that a user can act on."""

import socket
import time
import urllib.request
from collections.abc import Generator
from contextlib import contextmanager

import mlflow
from filelock import FileLock

from crowdgain.models.errors import CrowdgainError, TransientError
from crowdgain.tasks.config.environment import (
    embedded_tracking_uri,
    home,
    mlflow_settings,
    tracking_uri,
)
from crowdgain.tasks.notes.display import hide_secrets

_PING_SECONDS = 10
_PINGS = 3  # a second apart


class TrackingError(TransientError):
    """MLflow failed, or the store of its artifacts did."""


@contextmanager
def talking_to_mlflow() -> Generator[None, None, None]:
    """MLflow keeps its own patience with a busy server. A dead one is found out here first."""
    uri = hide_secrets(tracking_uri())
    if uri.startswith("http"):
        _ping(uri)
    try:
        with mlflow_settings():
            yield
    except CrowdgainError:
        raise
    except Exception as error:  # each database and each store of artifacts has errors of its own
        cause = hide_secrets(str(error)).strip().split("\n")[0][:300]
        raise TrackingError(f"MLflow at {uri} failed: {cause or type(error).__name__}") from error


def connect() -> mlflow.MlflowClient:
    uri = tracking_uri()
    if uri == embedded_tracking_uri():
        home().mkdir(parents=True, exist_ok=True)
        with FileLock(home() / "mlflow.lock"):  # two first runs would both create the tables
            return mlflow.MlflowClient(uri)
    return mlflow.MlflowClient(uri)


def _ping(uri: str) -> None:
    """Only silence counts: any answer, even a refusal, is for MLflow's client to deal with."""
    for attempt in range(_PINGS):
        time.sleep(min(1, attempt))
        try:
            urllib.request.urlopen(f"{uri.rstrip('/')}/health", timeout=_PING_SECONDS).close()
            return
        except OSError as error:
            cause = getattr(error, "reason", error)
            if not isinstance(cause, ConnectionError | TimeoutError | socket.gaierror):
                return
    raise TrackingError(
        f"cannot reach MLflow at {uri}: {cause}; start it, or unset MLFLOW_TRACKING_URI to use "
        "the local store"
    )
