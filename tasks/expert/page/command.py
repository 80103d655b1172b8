"""`crowdgain review`: check what it is given, serve the page, and say what to do next."""

import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from filelock import FileLock, Timeout
from markdown_it import MarkdownIt

from crowdgain.models.errors import InputError
from crowdgain.models.gold.estimates import Interval
from crowdgain.tasks.expert.page import refit
from crowdgain.tasks.expert.page.server import HEADERS, HOST, review_app
from crowdgain.tasks.expert.page.session import Session
from crowdgain.tasks.expert.sheets.folder import FinishedRun
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.notes.display import Lines, as_text


def review_run(
    folder: Path, out: Path, guideline: Path | None, port: int, items: list[str]
) -> Lines:
    """It returns once the expert finishes, or presses Ctrl-C."""
    run = FinishedRun.open(folder, items)
    if refit.FILE not in run.manifest["files"]:
        raise InputError(
            f"{folder}: the page needs a run of this release, on votes, with up to "
            f"{refit.MAX_ITEMS:,} items and under four million votes; run again, or draw a sheet "
            f"with `crowdgain audit`"
        )
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise InputError(f"{out}: --out is a file that ends in .csv")
    next_step = run.step_with_gold(str(out))
    job = {
        "classes": run.classes,
        "takes_sets": run.kind.takes_sets,
        "panels": run.kind.panels,
        "guideline": guideline and _as_html(guideline),
        "file": str(out),
        "next_step": next_step,
    }
    with _listening(port) as listener, _locked(out):
        notes = Notes()
        session = Session(run, out, notes)
        _serve(session, job, listener, notes)
        figures = session.close().figures
    if not session.n_filled:
        return [("Files", "no item was answered")]
    lines = [("Files", f"{out}: {session.n_filled:,} answers")]
    lines.append(("Labels", f"they change {figures['n_changed']:,} of the other labels"))
    if figures["accuracy"]:
        lines.append(("Audit", f"about {Interval(**figures['accuracy'])} of those are then right"))
    return [*lines, ("Next", f"for the new labels, {next_step}")]


def _as_html(guideline: Path) -> str:
    """From Markdown or plain text. Any HTML in it stays text."""
    try:
        text = guideline.read_text("utf-8-sig")
    except OSError as error:
        raise InputError(f"{guideline}: cannot read the guideline: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{guideline}: save the guideline as text or Markdown, in UTF-8") from None
    return str(MarkdownIt("js-default", {"breaks": True}).disable("image").render(text))


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError):
        raise InputError(f"port {port} is not free; choose another, or leave out --port") from None


@contextmanager
def _locked(out: Path) -> Generator[None, None, None]:
    lock = FileLock(out.with_name(f".{out.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{out}: another review has it open; use that page, or another --out"
        ) from None
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()


def _serve(session: Session, job: dict[str, Any], listener: socket.socket, notes: Notes) -> None:
    def finish() -> None:
        server.should_exit = True

    secret = secrets.token_urlsafe(24)
    app = review_app(session, job, secret, finish)
    headers = list(HEADERS.items())
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", headers=headers, ws="none"))
    url = f"http://{HOST}:{listener.getsockname()[1]}/{secret}/"
    warnings = [("Warning", warning) for warning in notes.warnings]
    opening = [("Review", f"open {url}"), ("Review", "to stop, press Finish there or Ctrl-C here")]
    print(as_text([*warnings, *opening]), flush=True)
    with TemporaryDirectory() as private, suppress(KeyboardInterrupt):
        if sys.stdout.isatty():
            # Other users can read a browser's command line, so that names only a private file.
            redirect = Path(private, "review.html")
            redirect.write_text(f'<meta http-equiv="refresh" content="0; url={url}">')
            threading.Thread(target=webbrowser.open, args=[redirect.as_uri()], daemon=True).start()
        server.run([listener])
