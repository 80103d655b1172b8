"""Prefect flows, a file a command. `run_flow` is public; `runtime/` is what they run on."""

from typing import TYPE_CHECKING, Any

from crowdgain.tasks.config.environment import apply_defaults

if TYPE_CHECKING:
    from crowdgain.flows.result import RunResult
    from crowdgain.flows.run import run_flow

__all__ = ["RunResult", "run_flow"]

apply_defaults()


def __getattr__(name: str) -> Any:
    """Imported on first use, since the command line starts a server while Prefect loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from crowdgain.flows import run

    return getattr(run, name)
