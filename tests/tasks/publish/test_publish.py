import os
import subprocess
import sys
from itertools import count

import pytest

from crowdgain import InputError
from crowdgain.tasks.publish import workspace

OLD = {"labels.csv": "old", "model/a": "old", "dataset/x": "old"}
NEW = {"labels.csv": "new", "model/a": "new", "model/b": "new"}
KILLED_AT = """
import os, signal, sys
from pathlib import Path
from test_publish import NEW, publish

calls, replace = iter(range(int(sys.argv[2]))), os.replace
os.replace = lambda *paths: (
    os.kill(os.getpid(), signal.SIGKILL) if next(calls, None) is None else replace(*paths)
)
publish(Path(sys.argv[1]), NEW)
"""


def publish(out, files):
    with workspace(out, files) as space:
        for name, content in files.items():
            (space.staging / name).parent.mkdir(exist_ok=True)
            (space.staging / name).write_text(content)
        space.publish({"crowdgain_version": "0"})


def shown(out):
    return {name: (out / name).read_text() for name in OLD | NEW if (out / name).exists()}


@pytest.mark.slow
def test_sigkill_at_every_step_leaves_one_whole_run(tmp_path):
    seen = []
    for step in count():
        out = tmp_path / str(step)
        publish(out, OLD)
        done = subprocess.run(
            [sys.executable, "-c", KILLED_AT, out, str(step)], cwd=os.path.dirname(__file__)
        )
        seen.append(shown(out))
        assert done.returncode in (0, -9)
        assert seen[-1] in (OLD, NEW)
        with workspace(out, []):
            assert shown(out) == seen[-1]
        publish(out, NEW)
        assert shown(out) == NEW
        assert not any(path.is_symlink() for path in out.rglob("*"))
        if done.returncode == 0:
            break
    assert OLD in seen[1:] and NEW in seen[:-1]


def test_other_peoples_files_are_never_touched(tmp_path):
    publish(tmp_path, OLD)
    for name in ("notes.txt", "dataset/mine"):
        (tmp_path / name).write_text("mine")
    publish(tmp_path, NEW)
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "dataset/mine").read_text() == "mine"
    with pytest.raises(InputError, match="no run of crowdgain wrote this"):
        publish(tmp_path, {"notes.txt": "ours"})
    assert shown(tmp_path) == NEW


def test_a_file_system_without_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "symlink", refuse)
    publish(tmp_path, OLD)
    publish(tmp_path, NEW)
    assert shown(tmp_path) == NEW
