"""The errors that users are meant to read."""

from collections.abc import Iterable
from typing import Any


class CrowdgainError(Exception):
    """A failure with a message that says what to do. The CLI prints it without a traceback."""


class TransientError(CrowdgainError):
    """A server or a device failed, and may well work if it is asked again later."""


class InputError(CrowdgainError, ValueError):
    """The data or the settings are wrong, so trying again cannot help.

    Where the votes could be read in other ways, `readings` has up to two likely ones. Each is a
    dict of keywords for `read_votes`.
    """

    def __init__(self, *args: object, readings: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(*args)
        self.readings = list(readings)
