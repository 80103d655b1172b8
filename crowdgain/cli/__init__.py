"""The `crowdgain` command."""

from __future__ import annotations

import errno
import io
import sys
from typing import NoReturn

from cyclopts import CycloptsError

from crowdgain.cli.app import app
from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.notes.display import hide_secrets, printable


def main(argv: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a class name must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    tokens = sys.argv[1:] if argv is None else argv
    if not tokens:
        _fail("name a command (see `crowdgain --help`)", 2)
    try:
        app(tokens, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        command = " ".join(["crowdgain", *(error.command_chain or ())])
        _fail(f"{error} (see `{command} --help`)", 2)
    except CrowdgainError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "the disk is full: free some space and run again, and training resumes"
            _fail(f"{error}; {advice}", 1)
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory; docs/performance.md gives the memory that a job needs", 1)
    except Exception as error:
        if not type(error).__module__.startswith(("httpx", "httpcore", "prefect")):
            raise
        _fail(f"the Prefect server failed: {error}", 1)
    except KeyboardInterrupt:
        _fail("interrupted", 130)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {printable(hide_secrets(message))}", file=sys.stderr)
    sys.exit(status)
