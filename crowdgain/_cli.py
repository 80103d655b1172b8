"""The `crowdgain` command."""

from __future__ import annotations

import errno
import io
import sys
from typing import NoReturn

from crowdgain._flags import build_parser
from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.display import printable


def main(argv: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a class name must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    flags = vars(build_parser().parse_args(argv))
    from crowdgain import _commands

    try:
        getattr(_commands, flags.pop("command"))(flags)
    except CrowdgainError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "; the disk is full: free some space and run again, and training resumes" * full
        _fail(f"{error}{advice}", 1)
    except MemoryError:
        _fail("out of memory; docs/performance.md gives the memory that a job needs", 1)
    except Exception as error:
        if not type(error).__module__.startswith(("httpx", "httpcore", "prefect")):
            raise
        _fail(f"the Prefect server failed: {error}", 1)
    except KeyboardInterrupt:
        _fail("interrupted", 130)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
