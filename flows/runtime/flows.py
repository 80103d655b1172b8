"""What our flows share: Prefect stores no secrets of theirs, and their death can be told."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow

from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.recovery import alive
from crowdgain.tasks.display import without_secrets

P = ParamSpec("P")
R = TypeVar("R")
_HOOKS = ("on_completion", "on_failure", "on_cancellation", "on_crashed", "on_running")


class _DiscreetFlow(Flow[P, R]):
    """It runs with its arguments as given, and Prefect stores them without secrets or data.

    Prefect has no setting for that. tests/test_dependencies.py watches over the override.
    """

    def __init__(self, function: Callable[P, R], **options: Any) -> None:
        super().__init__(function, **options)
        self._given_options = options

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in parameters.items() if not isinstance(value, Handle)}
        return dict(without_secrets(super().serialize_parameters(given)))

    def with_options(self, **options: Any) -> Flow[P, R]:
        """Prefect's own would give a plain `Flow`."""
        hooks = {name: list(getattr(self, f"{name}_hooks")) for name in _HOOKS}
        changed = {name: value for name, value in options.items() if value is not None}
        return _DiscreetFlow(self.fn, **(self._given_options | hooks | changed))


def command_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    def decorate(function: Callable[P, R]) -> Flow[P, R]:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            with alive():
                return function(*args, **kwargs)

        return _DiscreetFlow(run, name=name, persist_result=False, validate_parameters=False)

    return decorate
