"""Keep each published version in `history/<version>`, and publish an earlier one again."""

import shutil
from pathlib import Path

from crowdgain.models.errors import InputError
from crowdgain.tasks.publish import Workspace, workspace
from crowdgain.tasks.publish.verdict import Verdict, keep_verdict

_HISTORY = "history"


def kept_versions(out: Path) -> list[int]:
    """Oldest first. A folder without our manifest is the user's, and is never removed."""
    folders = (path for path in (out / _HISTORY).glob("*") if path.name.isdecimal())
    return sorted(int(path.name) for path in folders if Workspace(path).published())


def keep_published(space: Workspace, version: str, most: int) -> Path:
    """The files are copies and not links, so that editing the published ones changes no version."""
    target = space.out / _HISTORY / version
    if target.exists():
        raise InputError(
            f"{target}: this version exists already, perhaps from another MLflow store or "
            f"tracking.model_name; move {target.parent} away"
        )
    draft = space.scratch / _HISTORY
    _copy(space, draft)
    target.parent.mkdir(exist_ok=True)
    draft.rename(target)
    others = [each for each in kept_versions(space.out) if each != int(version)]
    for old in others[: max(0, len(others) + 1 - most)]:
        kept = Workspace(target.with_name(str(old)))
        if not any(map(kept.is_taken, kept.listed_files())):  # else it holds someone's work
            shutil.rmtree(kept.out)
    return target


def roll_back(out: Path, version: int | None) -> int:
    """Publish a kept version, by default the one before the present. Returns its number."""
    if not (versions := kept_versions(out)):
        raise InputError(f"{out}: no versions are kept here; set schedule.keep in the config")
    with workspace(out, []) as space:
        present = int(space.published().get("model_version", versions[-1] + 1))
        chosen = version or max((each for each in versions if each < present), default=None)
        if chosen not in versions:
            wanted = f"version {version}" if version else f"version before {present}"
            raise InputError(f"{out}: no {wanted} is kept, only {', '.join(map(str, versions))}")
        kept = Workspace(out / _HISTORY / str(chosen))
        _copy(kept, space.staging)
        (space.staging / kept.manifest).unlink()
        space.publish(kept.published())
        # Or the next tick would train on the same data, and undo this.
        reason = f"rolled back to version {chosen}, which stays until the data or config changes"
        keep_verdict(space, Verdict(chosen == versions[-1], reason))
    return chosen


def _copy(source: Workspace, folder: Path) -> None:
    for name in source.listed_files():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source.out / name, folder / name)
