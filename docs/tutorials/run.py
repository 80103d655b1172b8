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
        page = browser.new_page(offline=True, viewport={"width": 1000, "height": 730})
        page.goto(report.as_uri())
        page.screenshot(path=picture)


def _photograph_review(folder: Path, environment: dict[str, str], picture: Path) -> None:
    """After 60 answers by the simulation's truth, on the README's example."""
    import pandas as pd
    from playwright.sync_api import expect, sync_playwright

    tickets = HERE.parent.parent / "examples" / "tickets"
    truth = pd.read_csv(tickets / "truth.csv", index_col="id")["label"]
    batch = pd.read_csv(tickets / "batch.csv").rename(columns=lambda name: name.split(".")[-1])
    by_text = dict(zip(batch["text"], truth[batch["id"]], strict=True))
    options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "text": True}
    subprocess.run(
        ["crowdgain", "run", "--votes", tickets / "batch.csv", "--out", "out"], **options
    )
    command = ["crowdgain", "review", "out", "--out", "answers.csv"]
    command += ["--guideline", str(tickets / "guideline.md")]
    with subprocess.Popen(command, **options) as review, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1150, "height": 575})
        page.goto(review.stdout.readline().split()[-1])
        for n_answers in range(1, 61):
            page.click(f"#classes button:has-text('{by_text[page.inner_text('dd')]}')")
            expect(page.locator("#count")).to_contain_text(f"{n_answers} answer")
            expect(page.locator("#learning")).to_be_hidden()
        page.mouse.move(0, 0)
        page.screenshot(path=picture, animations="disabled")
        page.click("#finish")
        review.communicate()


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
                _photograph_review(folder / "out", environment, pictures / "review.png")


if __name__ == "__main__":
    main()
