"""The report in a real browser, with 2,000 workers and 100 classes."""

import numpy as np
import pandas as pd
import pytest
from helpers import exported, pets, thin_crowd

from crowdgain import CrowdModel
from crowdgain.tasks.config import Config

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("report")]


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
    assert "unknown" in verdict and "crowdgain review" in verdict
    assert "nats" not in page.locator("body").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    classes = page.locator("#classes td:first-child").all_inner_texts()
    assert sorted(classes) == sorted(votes["label"].unique())

    table = page.locator("#sources table.data")
    for order in (sorted, lambda values: sorted(values, reverse=True)):
        table.locator("th button", has_text="votes").click()
        counts = list(map(int, table.locator("> tbody > tr > td:nth-child(3)").all_text_contents()))
        assert counts == order(votes["worker"].value_counts())
    box, workers = (
        table.locator("xpath=../preceding-sibling::input[1]"),
        pd.read_csv(tmp_path / "workers.csv"),
    )
    box.fill("Likely spammer")
    flagged = set(workers["worker"][workers["flag"] == "likely spammer"])
    names = table.locator("> tbody > tr:not([hidden]) summary")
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
    assert page.locator(".calibration circle").count() >= 2
    share = model.class_report().iloc[0]
    assert f"{share['share_low']:.1%} to {share['share_high']:.1%}" in page.inner_text("#classes")


@pytest.mark.parametrize("width", [1280, 390])
def test_the_charts_show_the_tables_and_nothing_is_clipped(width, show, tmp_path):
    votes, items, truth = pets()
    is_rule = votes["worker"] < "w6"
    votes["worker"] = votes["worker"].mask(
        is_rule, "a_rule_with_a_long_name_" + votes["worker"] + votes["label"]
    )
    page = show(votes=votes, items=items, truth=truth)
    page.set_viewport_size({"width": width, "height": 800})
    page.locator("#sources summary").first.click()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    boxes = page.locator(".scroll")
    assert (
        boxes.evaluate_all("all => all.filter(box => box.scrollWidth > box.clientWidth).length")
        == 0
    )

    row = page.locator("#sources .data > tbody > tr").last
    source = pd.read_csv(tmp_path / "workers.csv", index_col="worker").loc[
        row.locator("summary").inner_text()
    ]
    track, dot, interval = (row.locator(part).bounding_box() for part in (".track", "b", "i"))
    place = (dot["x"] + dot["width"] / 2 - track["x"]) / track["width"]
    assert place == pytest.approx(source["checked_accuracy"], abs=0.01)
    length = source["checked_accuracy_high"] - source["checked_accuracy_low"]
    assert interval["width"] / track["width"] == pytest.approx(length, abs=0.01)

    labels = pd.read_csv(tmp_path / "labels.csv", index_col="item")["label"]
    on_cats = votes["label"][votes["item"].map(labels) == "cat"]
    cell = page.locator('.heat td[title^="cat, voted dog"]')
    assert cell.inner_text() == f"{100 * (on_cats == 'dog').mean():.0f}"


def test_a_low_kappa_beside_high_agreement_is_explained(show):
    said = [("no", "no")] * 57 + [("yes", "no")] * 2 + [("no", "yes")]
    text = show(votes=pd.DataFrame(said, columns=["ann", "bo"])).inner_text("body")
    assert "agree 95% of the time" in text
    assert "one class has most of the votes" in text and "and is 0.95" in text
