"""The `crowdgain` command."""

from __future__ import annotations

import errno
import io
import sys
from typing import NoReturn

from cyclopts import CycloptsError

from crowdgain.cli.app import app
from crowdgain.models.errors import CrowdgainError, InputError
from crowdgain.tasks.display import hide_secrets, printable

_TABLES = (".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".parquet")


def main(argv: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a class name must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    tokens = _unambiguous(sys.argv[1:] if argv is None else argv)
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


def _unambiguous(tokens: list[str]) -> list[str]:
    """Rewrite the forms that cyclopts would read otherwise than the first release did.

    In `--abstain -` the dash is a value. In `--votes=a.csv run.yaml` and `--gold a.csv run.yaml`
    the last word is the config, and not one more file for the flag.
    """
    result: list[str] = []
    for number, token in enumerate(tokens):
        earlier, before = ["", "", *tokens][number : number + 2]
        follows_flag = before.startswith("--")
        has_value = "=" in before
        follows_gold = earlier == "--gold" and not token.lower().endswith(_TABLES)
        if follows_flag and not has_value and token == "-":
            result[-1] += "=-"
        elif ((follows_flag and has_value) or follows_gold) and not token.startswith("-"):
            result.insert(1, token)
        else:
            result.append(token)
    return result


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {printable(hide_secrets(message))}", file=sys.stderr)
    sys.exit(status)
