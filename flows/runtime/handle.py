"""How one step's result reaches the next. It is light to import, as the command line needs."""

from typing import Any, Generic, TypeVar

T = TypeVar("T", covariant=True)


class Handle(Generic[T]):
    """Prefect draws an edge wherever a task is given the object that another returned. It also
    walks into dataclasses, lists and dicts, and sends a running task's arguments to every Dask
    worker. A plain class that pickles as empty gets the edge without either cost.
    """

    def __init__(self, value: T) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (None,)
