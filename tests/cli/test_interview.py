"""In a terminal, `crowdgain inspect` asks which column is which."""

import os
import pty
import shlex
import subprocess
import sys

import pytest
from sheets import by_item, long, write

from crowdgain.cli import main

LONG = long(lambda n, w, label: {"photo": f"s{n}", "by": w, "tone": label})
WIDE = by_item(lambda n, a: {"id": n, "x": "ab"[n % 2], "z": "ab"[n % 3 > 0], **a})
COUNTS = "36 votes by 3 workers on 12 items"


def in_terminal(source, typed):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, typed.encode())
    command = [sys.executable, "-m", "crowdgain", "inspect", str(source)]
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=100)
    os.close(keyboard)
    os.close(terminal)
    return done


@pytest.mark.parametrize(
    ("rows", "typed"),
    [(LONG, "photo\nnobody\n3\n1\nby\n\n"), (WIDE, "id\nnone\nann,bo,6\n")],
    ids=["long, after a slip", "wide"],
)
def test_the_answers_give_the_votes_and_flags_that_do_the_same(rows, typed, tmp_path, capsys):
    source = write(tmp_path, {"v.csv": rows})
    done = in_terminal(source, typed)
    assert done.returncode == 0 and COUNTS in done.stdout, done.stderr
    assert "'pos', 'neg'" in done.stdout.partition("Which column names the item?")[0]
    main(["inspect", str(source), *shlex.split(done.stdout.splitlines()[-1])])
    assert capsys.readouterr().out in done.stdout.replace("\n\n# The same", "\n# The same")


def test_without_an_answer_or_a_terminal_it_is_the_usual_error(tmp_path, capsys):
    source = write(tmp_path, {"v.csv": LONG})
    done = in_terminal(source, "\x04")
    with pytest.raises(SystemExit) as stop:
        main(["inspect", str(source)])
    assert (done.returncode, done.stderr) == (stop.value.code, capsys.readouterr().err)
    assert "--item-column photo --worker-column by --label-column tone" in done.stderr
