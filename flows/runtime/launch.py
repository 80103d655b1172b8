"""Start a flow from the command line. Light to import, so that checks come before any server."""

import importlib
import importlib.util
import os
from typing import Any

from crowdgain.flows.runtime.imports import long_lived
from crowdgain.flows.runtime.server import ApiServer
from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.config.environment import home


def has_own_server() -> bool:
    return bool(os.environ.get("PREFECT_API_URL") or os.environ.get("PREFECT_PROFILE"))


def load_flow(reference: str, cluster: str | None = None, scheduling: bool = False) -> Any:
    """Import `module:flow` while a local server starts, unless the user named their own."""
    if cluster and importlib.util.find_spec("prefect_dask") is None:
        raise InputError("--cluster needs the `dask` extra of crowdgain")
    if "PREFECT_LOGGING_LEVEL" not in os.environ:  # failures are told once, without a traceback
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    own = has_own_server()
    if not own:
        os.environ.setdefault("PREFECT_HOME", str(home() / "prefect"))
    server = None if own else ApiServer(scheduling)
    module, _, name = reference.partition(":")
    with long_lived():
        flow = getattr(importlib.import_module(f"crowdgain.flows.{module}"), name)
    if server is None:
        _check_api()
    else:
        server.wait()
    return flow


def _check_api() -> None:
    from prefect import get_client

    with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
        if error := client.api_healthcheck():
            raise CrowdgainError(
                f"cannot reach Prefect at {client.api_url}: {error}; start it, or unset "
                "PREFECT_API_URL to use a temporary server"
            )
