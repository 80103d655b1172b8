"""The folder for the embedded stores, and the defaults that keep a run on this machine."""

import os
import threading
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}
_OF_OUR_CALLS = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_lock = threading.RLock()


def home() -> Path:
    return Path(os.environ.get("CROWDGAIN_HOME") or "~/.crowdgain").expanduser().absolute()


def embedded_tracking_uri() -> str:
    return f"sqlite:///{home() / 'mlflow.db'}"


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or embedded_tracking_uri()


def apply_defaults() -> None:
    """Call before importing Prefect or MLflow. A user's own setting always wins."""
    if "PREFECT_SERVER_ANALYTICS_ENABLED" not in os.environ and "PREFECT_API_URL" in os.environ:
        os.environ.setdefault("DO_NOT_TRACK", "1")  # the client would follow the server's setting
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextmanager
def mlflow_settings() -> Generator[None, None, None]:
    """For our own calls only, so that a program that calls us finds MLflow as it left it.

    Some of MLflow's calls make a client of their own, which can only be told the address this way.
    """
    with _lock:
        wanted = _OF_OUR_CALLS | {"MLFLOW_TRACKING_URI": tracking_uri()}
        added = {name: value for name, value in wanted.items() if name not in os.environ}
        os.environ.update(added)
        try:
            yield
        finally:
            for name in added:
                os.environ.pop(name, None)


def scratch() -> Path:
    """For large temporary files, since the system's own folder may be in memory."""
    folder = home() / "scratch"
    folder.mkdir(parents=True, exist_ok=True)
    return folder
