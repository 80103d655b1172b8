"""The report in a real browser, with 2,000 workers and 100 classes."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import exported, pets, thin_crowd
from playwright.sync_api import sync_playwright

from crowdgain import CrowdModel
from crowdgain.tasks.config import Config

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="Chromium is not on the PATH"),
    pytest.mark.server,
    pytest.mark.xdist_group("report"),
]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    page, trouble = browser.new_page(offline=True, viewport={"width": 1200, "height": 800}), []
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda cause: trouble.append(cause))
    page.on("request", lambda sent: sent.url.startswith("file:") or trouble.append(sent.url))

    def report(**sources):
        exported(tmp_path, Config(), **sources)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield report
    assert trouble == []


def test_a_large_report_sorts_filters_and_fits_the_page(show, tmp_path):
    votes, _ = thin_crowd(np.random.default_rng(0))
    markup = "<img src=x onerror=alert(1)>"
    page = show(votes=votes.astype(str).replace({"worker": {"7": markup}}))
    headings = ["Can I trust these labels?", "What is wrong?", "What do I do next?"]
    assert page.locator("h2").all_inner_texts() == headings
    verdict = page.locator(".verdict").inner_text()
    assert "unknown" in verdict and "crowdgain audit" in verdict
    assert "nats" not in page.locator("body").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    classes = page.locator("table.data:has(.bar) td:first-child").all_inner_texts()
    assert sorted(classes) == sorted(votes["label"].unique())

    table = page.locator("table.data", has=page.locator("th", has_text="finding"))
    for order in (sorted, lambda values: sorted(values, reverse=True)):
        table.locator("th button", has_text="votes").click()
        counts = list(map(int, table.locator("tbody td:nth-child(3)").all_text_contents()))
        assert counts == order(votes["worker"].value_counts())
    box, workers = (
        table.locator("xpath=../preceding-sibling::input[1]"),
        pd.read_csv(tmp_path / "workers.csv"),
    )
    box.fill("Likely spammer")
    flagged = set(workers["worker"][workers["flag"] == "likely spammer"])
    names = table.locator("tbody tr:not([hidden]) td:first-child")
    assert set(names.all_text_contents()) == flagged
    box.fill("onerror")
    assert names.all_text_contents() == [markup]

    with page.expect_download() as download:
        page.locator("a[download]").click()
    assert set(pd.read_csv(download.value.path(), dtype=str)["worker"]) == flagged


def test_an_audited_report_leads_with_the_estimate(show):
    votes, _, truth = pets()
    model = CrowdModel().fit(votes)
    sheet = model.audit(80)
    sheet["label"] = truth[sheet["item"]].array
    found = model.fit(votes, gold=sheet).accuracy_
    page = show(votes=votes, gold=sheet)
    verdict = page.locator(".verdict").inner_text()
    assert f"About {found.value:.0%}" in verdict
    assert f"between {found.low:.0%} and {found.high:.0%}" in verdict
    remaining = page.locator("table.data").first.locator("td:nth-child(2)").all_inner_texts()
    labels = model.labels_.drop(sheet["item"])
    confidence = model.posterior_.stack()[list(labels.items())]
    assert remaining[:3] == [str((confidence >= least).sum()) for least in (0, 0.5, 0.6)]
