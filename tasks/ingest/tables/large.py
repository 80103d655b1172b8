"""What a file has to offer, for its votes to be read a piece at a time."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from crowdgain.tasks.ingest.tables import Table


@runtime_checkable
class LargeFile(Protocol):
    """A local file, which whichever process is given this can read."""

    @property
    def name(self) -> str: ...

    @property
    def columns(self) -> list[str]: ...

    def __len__(self) -> int: ...

    def rows(self, start: int, stop: int, columns: Sequence[str] | None = None) -> Table: ...
