"""Remember the gate's verdict, so that the same data is not trained on twice."""

import json
from contextlib import suppress
from typing import NamedTuple

from crowdgain.tasks.publish import Workspace

_FORMAT_VERSION = 2  # version 1 lacked the verdict, so such data is judged again


class Verdict(NamedTuple):
    passed: bool
    reason: str


def earlier_verdict(space: Workspace, fingerprint: str) -> Verdict | None:
    """It lapses once someone publishes by hand, so that a held-back run is then tried again."""
    kept = _kept(space)
    manifest = space.published()
    whole = all((space.out / name).exists() for name in manifest.get("files", []))
    now = {"fingerprint": fingerprint, "published": manifest.get("mlflow_run_id")}
    if whole and kept.get("format_version") == _FORMAT_VERSION and now.items() <= kept.items():
        return Verdict(bool(kept["passed"]), str(kept["reason"]))
    return None


def keep_verdict(space: Workspace, verdict: Verdict, fingerprint: str | None = None) -> None:
    """Without a `fingerprint`, it is about the data that was last judged."""
    kept = {
        "format_version": _FORMAT_VERSION,
        "fingerprint": fingerprint or _kept(space).get("fingerprint"),
        "published": space.published().get("mlflow_run_id"),
        **verdict._asdict(),
    }
    (space.private / "judged.json").write_text(json.dumps(kept))


def accept_by_hand(space: Workspace, fingerprint: str | None) -> None:
    """The run that someone has just promoted stays until the data or the config changes.

    A hold ends only if that is the run that was held.
    """
    kept = _kept(space)
    is_still_held = kept.get("passed") is False and kept.get("fingerprint") != fingerprint
    verdict = Verdict(not is_still_held, str(kept.get("reason")))
    keep_verdict(space, verdict, None if kept else fingerprint)


def _kept(space: Workspace) -> dict[str, object]:
    with suppress(OSError, ValueError):
        return dict(json.loads((space.private / "judged.json").read_text()))
    return {}
