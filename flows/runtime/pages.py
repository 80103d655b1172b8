"""Read all that matches a filter. Prefect's API gives 200 rows a call, or as its server is set."""

from collections.abc import Callable
from typing import Any, TypeVar

R = TypeVar("R")


def all_pages(read: Callable[..., list[R]], **filters: Any) -> list[R]:
    """`read` is a method of the client, such as `read_flow_runs`."""
    found: list[R] = []
    while page := read(**filters, sort="ID_DESC", offset=len(found)):
        found += page
    return found
