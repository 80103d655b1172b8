"""Run a tutorial's code. As a script, it runs them all and renews their pictures."""

from __future__ import annotations

import io
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).parent
PAGES = sorted(HERE.glob("*.md"))
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def run(page: Path, folder: Path, environment: dict[str, str]) -> Iterator[tuple[str, str]]:
    """What each block prints, beside what the page shows after it."""
    (folder / "examples").symlink_to(HERE.parent.parent / "examples")
    names: dict[str, object] = {}
    for language, code, shown in _BLOCK.findall(page.read_text()):
        with chdir(folder), redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(code, names)
            else:
                print(subprocess.check_output(["sh", "-ec", code], env=environment, text=True))
        yield printed.getvalue(), shown


def _photograph(report: Path, picture: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 1000, "height": 554})
        page.goto(report.as_uri())
        page.screenshot(path=picture)


def main() -> None:
    pictures, path = HERE.parent / "pictures", f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for page in [Path(name).absolute() for name in sys.argv[1:]] or PAGES:
        with TemporaryDirectory() as name:
            folder = Path(name)
            environment = {**os.environ, "PATH": path, "CROWDGAIN_HOME": str(folder / "home")}
            for printed, _ in run(page, folder, environment):
                print(printed)
            for picture in folder.glob("*.png"):
                shutil.copy(picture, pictures)
            if (report := folder / "out/tickets/report.html").exists():
                _photograph(report, pictures / "report.png")


if __name__ == "__main__":
    main()
