"""The sixth step: replace a folder's outputs all at once, and touch no file that is not ours.
A file stops being ours once someone changes it, which its digest in the manifest shows.

No system call swaps several files together, but one swaps a link. So each output briefly becomes a
link through `.crowdgain/current`, that one link is turned from the old files to the new, and the
outputs become plain files again. Killed at any point, the folder shows one whole run.
"""

import json
import os
import shutil
import sys
from collections.abc import Generator, Iterable
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from crowdgain.models.errors import InputError
from crowdgain.tasks.digests import file_digest

MANIFEST = "manifest.json"
COMPARISON_MANIFEST = "comparison.json"
_PRIVATE = ".crowdgain"
# People work in these. A run leaves them to their work, and publishes the rest.
WORKSHEETS = ("review.csv", "changes.csv")
_EDITED_AFTER_SECONDS = 2  # the manifest, which is how earlier releases' files show a change


class Busy(Exception):
    """Another run holds the folder."""


@dataclass(frozen=True)
class Workspace:
    out: Path
    manifest: str = MANIFEST  # lists the files that are ours to replace

    @property
    def private(self) -> Path:
        return self.out / _PRIVATE

    @property
    def staging(self) -> Path:
        return self.private / "new"

    @property
    def scratch(self) -> Path:
        return self.private / "scratch"

    @property
    def checkpoints(self) -> Path:
        return self.private / "checkpoints"

    def published(self) -> dict[str, Any]:
        """The manifest, or nothing if there is none of ours."""
        with suppress(OSError, ValueError):
            manifest = json.loads((self.out / self.manifest).read_bytes())
            if isinstance(manifest, dict) and {"crowdgain_version", "files"} <= set(manifest):
                return manifest
        return {}

    def check_free(self, names: Iterable[str]) -> None:
        if self.out.exists() and not self.out.is_dir():
            raise InputError(f"{self.out}: --out must be a folder, and this is a file")
        for name in filter(self.is_taken, (*names, self.manifest)):
            path = self.out / name
            if name in WORKSHEETS:
                continue
            if name in self.listed_files():
                raise InputError(
                    f"{path}: someone has changed this since it was published, and a run would "
                    f"replace it; move it out of {self.out}, or choose another --out"
                )
            taken = path if path.exists() else path.parent
            raise InputError(
                f"{taken}: no run of crowdgain wrote this; move it, or choose another --out"
            )

    def is_taken(self, name: str) -> bool:
        """By something that is not ours to replace."""
        path = self.out / name
        return (path.exists() or path.parent.is_file()) and not self._is_own(name)

    def check_not_replaced(self, inputs: Iterable[str]) -> None:
        listed = self.listed_files() - {"checked.parquet"}
        ours = {(self.out / name).resolve(): name for name in listed}
        for name in inputs:
            own = None if "://" in name else ours.get(Path(name).resolve())
            if own and self._is_own(own):
                raise InputError(
                    f"{name}: this run would replace the file that it reads; "
                    f"copy it out of {self.out}, and give the copy"
                )

    def publish(self, manifest: dict[str, Any]) -> None:
        """Make the staged files, with this manifest, the folder's outputs."""
        files = files_in(self.staging)
        self.check_free(files)
        files = [name for name in files if not self.is_taken(name)]
        digests = {name: file_digest(self.staging / name) for name in files}
        listing = {"files": files, "sha256": digests}
        (self.staging / self.manifest).write_text(json.dumps(manifest | listing, indent=2))
        for name in (*files, self.manifest):
            with (self.staging / name).open("rb+") as file:
                os.fsync(file.fileno())
        names = sorted({*files, self.manifest, *filter(self._is_own, self.listed_files())})
        old = self.private / "old"
        try:
            self._link("old", self.private / "current")
            for name in names:
                (old / name).parent.mkdir(parents=True, exist_ok=True)
                if (self.out / name).exists():
                    os.link(self.out / name, old / name)
        except OSError:  # a file system without links: each file is still replaced whole
            (self.private / "current").unlink(missing_ok=True)
            self._copy_in(names)
            return
        (self.private / "names.json").write_text(json.dumps(names))
        for name in names:
            (self.out / name).parent.mkdir(parents=True, exist_ok=True)
            self._link("../" * name.count("/") + f"{_PRIVATE}/current/{name}", self.out / name)
        self._link("new", self.private / "current")
        self._unlink_outputs()

    def tidy(self) -> None:
        """Finish a publication that was cut short, and clear the working folders."""
        self._unlink_outputs()
        for name in ("old", "new", "scratch"):
            shutil.rmtree(self.private / name, ignore_errors=True)

    def listed_files(self) -> set[str]:
        """Those that the published run wrote."""
        manifest = self.published()
        if not manifest:
            return set()
        inside = {name for name in manifest["files"] if _stays_inside(Path(name))}
        return inside | {self.manifest}

    def _is_own(self, name: str) -> bool:
        """Whether the published run wrote it, and nobody has changed it since."""
        path = self.out / name
        if name not in self.listed_files():
            return False
        if name == self.manifest or not path.is_file():
            return not path.is_dir()
        if digest := self.published().get("sha256", {}).get(name):
            return bool(file_digest(path) == digest)
        age = path.stat().st_mtime - (self.out / self.manifest).stat().st_mtime
        return path.suffix != ".csv" or age < _EDITED_AFTER_SECONDS

    def _link(self, target: str, path: Path) -> None:
        draft = self.private / "draft"
        draft.unlink(missing_ok=True)
        draft.symlink_to(target)
        os.replace(draft, path)

    def _unlink_outputs(self) -> None:
        """Turn each output that is a link back into the plain file that it shows."""
        journal = self.private / "names.json"
        draft = self.private / "draft"
        with suppress(FileNotFoundError, ValueError):
            for path in (self.out / name for name in json.loads(journal.read_text())):
                if path.is_symlink() and path.exists():
                    draft.unlink(missing_ok=True)
                    os.link(path.resolve(), draft)
                    os.replace(draft, path)
                elif path.is_symlink():
                    path.unlink()
                    with suppress(OSError):  # only if that left it empty
                        path.parent.rmdir()
        for path in (journal, self.private / "current", draft):
            path.unlink(missing_ok=True)

    def _copy_in(self, names: list[str]) -> None:
        for name in sorted(names, key=lambda name: name == self.manifest):
            if (self.staging / name).exists():
                (self.out / name).parent.mkdir(parents=True, exist_ok=True)
                draft = shutil.copy(self.staging / name, self.private / "draft")
                os.replace(draft, self.out / name)
            else:
                (self.out / name).unlink(missing_ok=True)


def files_in(folder: Path) -> list[str]:
    files = filter(Path.is_file, folder.rglob("*"))
    return sorted(path.relative_to(folder).as_posix() for path in files)


def _stays_inside(path: Path) -> bool:
    return not path.is_absolute() and ".." not in path.parts


@contextmanager
def workspace(
    out: Path, planned: Iterable[str], manifest: str = MANIFEST, wait: bool = True
) -> Generator[Workspace, None, None]:
    """Hold the folder for one run. Another run on it waits its turn, or raises `Busy`."""
    space = Workspace(out, manifest)
    space.check_free(planned)
    space.private.mkdir(parents=True, exist_ok=True)
    lock = FileLock(space.private / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if not wait:
            raise Busy from None
        print(f"Waiting for another run that is using {out}", file=sys.stderr, flush=True)
        lock.acquire()
    try:
        space.tidy()
        space.staging.mkdir()
        space.scratch.mkdir()
        yield space
    finally:
        space.tidy()
        lock.release()
