"""What our flows share: Prefect stores no secrets of theirs, and their death can be told."""

from collections.abc import Callable
from copy import copy
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow

from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.recovery import alive
from crowdgain.tasks.notes.display import without_secrets

P = ParamSpec("P")
R = TypeVar("R")


class _DiscreetFlow(Flow[P, R]):
    """It runs with its arguments as given, and Prefect stores them without secrets or data.

    Prefect has no setting for that. tests/test_dependencies.py watches over the override.
    """

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in parameters.items() if not isinstance(value, Handle)}
        return dict(without_secrets(super().serialize_parameters(given)))

    def with_options(self, **options: Any) -> Flow[P, R]:
        """Prefect's own gives a plain `Flow`, which would store the secrets."""
        plain = super().with_options(**options)
        changed = copy(self)
        vars(changed).update(vars(plain))
        return changed


def command_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    def decorate(function: Callable[P, R]) -> Flow[P, R]:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            with alive():
                return function(*args, **kwargs)

        return _DiscreetFlow(run, name=name, persist_result=False, validate_parameters=False)

    return decorate
