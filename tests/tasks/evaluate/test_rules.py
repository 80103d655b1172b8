"""The loop of someone who writes rules: the table, the report, and what changed."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, exported, ingested, pets
from scipy.stats import binomtest

from crowdgain import CrowdModel
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes.display import as_text
from crowdgain.tasks.sources.table import source_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COMMENTS = ROOT / "examples/comments"
ITEMS = pd.read_csv(COMMENTS / "items.csv")
TRUTH = pd.read_csv(COMMENTS / "truth.csv", index_col="id")["label"]
RULES = f"{COMMENTS / 'rules.py'}:RULES"


def wrong(row):
    return "spam" if "winter" in row.text else None


def both_ways(row):
    return "spam" if "link" in row.text else "ham" if "drums" in row.text else None


FUNCTIONS = [RULES, wrong, both_ways]


@pytest.fixture(scope="module")
def model():
    return CrowdModel().fit(items=ITEMS, labeling_functions=FUNCTIONS)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sources = {"items": ITEMS, "truth": TRUTH, "labeling_functions": FUNCTIONS}
    return exported(tmp_path_factory.mktemp("rules"), Config(), **sources).results


def test_nothing_is_claimed_of_a_rule_that_nothing_checks(model):
    workers = model.workers_.set_index("worker")
    assert workers[["accuracy", "skill", "guessing", "checked_accuracy"]].isna().all(axis=None)
    assert set(workers["finding"]) == {"not checked"}
    assert not workers["judged"].any()
    assert workers.loc[["wrong", "both_ways"], "labels"].tolist() == ["spam", "ham|spam"]


def test_nor_of_workers_who_never_meet():
    workers = CrowdModel().fit(pets(votes_an_item=1)[0]).workers_
    assert workers["accuracy"].isna().all()
    assert set(workers["finding"]) == {"not checked"}


def test_the_truth_gives_each_rules_accuracy_and_flags_the_wrong_one(results):
    workers = results.review.workers.table.set_index("worker")
    is_spam = TRUTH[ITEMS["text"].str.contains("winter")] == "spam"
    interval = binomtest(is_spam.sum(), len(is_spam)).proportion_ci(method="wilson")
    row = workers.loc["wrong"]
    assert (row["n_checked"], row["chance"]) == (len(is_spam), (TRUTH == "spam").mean())
    assert row["accuracy"] == row["checked_accuracy"] == is_spam.mean()
    ends = row[["checked_accuracy_low", "checked_accuracy_high"]].tolist()
    assert ends == pytest.approx(list(interval), abs=1e-4)
    assert workers.loc[workers["flag"] != "", "flag"].to_dict() == {
        "wrong": "no better than chance"
    }
    assert "'wrong' is right on" in as_text(summary_lines(results))


def test_an_audit_flags_it_too_but_gold_on_doubtful_items_flags_nobody(model):
    def workers(sheet):
        gold = sheet.assign(label=sheet["item"].map(TRUTH))
        fit = CrowdModel("majority").fit(items=ITEMS, gold=gold, labeling_functions=FUNCTIONS)
        return fit.workers_.set_index("worker")

    flags = workers(model.audit(100))["flag"]
    assert list(flags.index[flags != ""]) == ["wrong"]
    assert not workers(model.next_round(100))["n_checked"].any()


def test_workers_check_a_rule_only_if_they_saw_most_of_its_items(rng):
    truth = rng.integers(2, size=1500)
    good = np.where(rng.random(1500) < np.where(truth == 1, 0.45, 0.05), 1, -1)
    useless = np.where(rng.random(1500) < 0.3, 0, -1)
    crowd = [noisy(truth, 0.8, 2, rng) for _ in range(3)]
    workers = CrowdModel().fit(long_table([good, useless, *crowd])).workers_.set_index("worker")
    assert workers.loc[["w0", "w1"], "accuracy"].tolist() == pytest.approx([0.9, 0.5], abs=0.07)
    assert workers.loc[["w0", "w1"], "flag"].tolist() == ["", "likely spammer"]
    few = [np.where(np.arange(1500) < 300, votes, -1) for votes in crowd]
    workers = CrowdModel().fit(long_table([good, useless, *few])).workers_.set_index("worker")
    assert workers.loc[["w0", "w1"], "finding"].tolist() == ["not checked"] * 2


def test_good_sources_are_seldom_flagged_on_few_checked_votes(rng):
    truth = rng.integers(2, size=2000)
    votes = pd.DataFrame({"item": range(2000), "worker": rng.integers(300, size=2000)})
    votes["label"] = noisy(truth, 0.75, 2, rng)
    workers = CrowdModel("majority").fit(votes, gold=pd.Series(truth)).workers_
    assert (workers["flag"] != "").mean() < 0.02


def test_inspect_prints_the_figures_of_a_run(results):
    printed = as_text(
        source_lines(ingested(items=ITEMS, truth=TRUTH, labeling_functions=FUNCTIONS))
    )
    lines = printed.splitlines()
    assert lines[1].split()[0] == "wrong"
    for row in results.review.workers.table.itertuples():
        shares = [f"{share:.0%}" for share in (row.coverage, row.overlap, row.conflict)]
        cells = [row.worker, row.labels, *shares, str(row.n_checked), f"{row.checked_accuracy:.0%}"]
        assert cells in [line.split()[:7] for line in lines]


def test_inspect_needs_no_torch_and_no_server():
    flags = ["inspect", "--items", str(COMMENTS / "items.csv"), "--labeling-functions", RULES]
    code = (
        f"import sys; from crowdgain.cli import main; main({flags})\n"
        "assert not {'torch', 'prefect', 'mlflow'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.count("not checked") == 4


def test_the_report_has_contradictions_uncovered_items_and_ideas(results):
    rules = results.review.rules
    contradicted = rules.contradicted.astype({"item": int})
    assert contradicted["rule"].tolist()[:3] == ["wrong"] * 3
    assert (contradicted["vote"] != TRUTH[contradicted["item"]].array).all()
    assert contradicted["text"].tolist() == ITEMS["text"][contradicted["item"]].tolist()
    triggers = "subscribe|free|money|song|chorus|love|chills|winter|link|drums"
    uncovered = ITEMS[~ITEMS["text"].str.contains(triggers, case=False)]
    assert rules.n_uncovered == pytest.approx(len(uncovered), abs=3)
    assert not rules.uncovered["text"].str.contains(triggers).any()
    assert set(rules.words["label"]) == {"ham", "spam"}
    for idea in rules.words.itertuples():
        has_it = uncovered["text"].str.replace(",", "").str.contains(idea.words, case=False)
        assert (TRUTH[uncovered["id"][has_it]] == idea.label).mean() > 0.7
    report = (results.out / "report.html").read_text()
    assert all(text in report for text in [*rules.words["words"], *rules.uncovered["text"]])


def test_whoever_fills_in_a_sheet_beside_rules_is_no_rule(model):
    sheet = model.next_round(50)
    assert "already_voted" not in sheet
    sheet = sheet.assign(label=sheet["item"].map(TRUTH), worker="dee")
    again = CrowdModel().fit(sheet, ITEMS, labeling_functions=FUNCTIONS)
    assert again.workers_.set_index("worker").loc["dee", "kind"] == "worker"
    assert set(again.next_round(800)["already_voted"]) == {"", "dee"}
