"""classes.csv, and each source's lead over the best other one."""

import numpy as np
import pandas as pd
import pytest
from helpers import exported, ingested, pets
from scipy.stats import binomtest

from crowdgain import CrowdModel, InputError
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config, ExportOptions
from crowdgain.tasks.export.outputs import check_exportable
from crowdgain.tasks.sources.checks import check_sources

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ESTIMATES = [
    name + end for name in ("share", "precision", "recall") for end in ("", "_low", "_high")
]


def filled(model, truth, n, seed=0):
    sheet = model.audit(n, seed)
    return sheet.assign(label=truth[sheet["item"]])


def test_the_share_in_each_month_is_found_where_the_votes_mislead(rng, tmp_path):
    """In the last month the sources miss half of class 1."""
    month = np.repeat([9, 10, 11], 1000)
    truth = (rng.random(3000) < np.repeat([0.2, 0.4, 0.6], 1000)).astype(int)
    looks = truth * ((month < 11) | (rng.random(3000) < 0.5))
    votes = long_table([noisy(looks, 0.9, 2, rng) for _ in range(3)])
    items = pd.DataFrame({"item": range(3000), "month": month})
    model = CrowdModel(ignore=["month"]).fit(votes, items)
    unaudited = model.class_report()
    assert list(unaudited) == ["label", "n_labels", *ESTIMATES]
    assert unaudited["share"].tolist() == pytest.approx(model.posterior_.mean().tolist())
    assert unaudited[ESTIMATES[1:]].isna().all(axis=None)

    sheet = filled(model, truth, 600)
    report = model.fit(votes, items, sheet).class_report(by="Month")
    assert report["month"].tolist() == ["9", "9", "10", "10", "11", "11"]
    assert report["n_labels"].tolist() == pd.crosstab(month, model.labels_).stack().tolist()
    is_other = ~np.isin(np.arange(3000), sheet["item"])
    row, label = report.iloc[-1], model.labels_.to_numpy()
    others = is_other & (month == 11)
    actual = {
        "share": truth[month == 11].mean(),
        "precision": truth[others & (label == 1)].mean(),
        "recall": label[others & (truth == 1)].mean(),
    }
    for name, value in actual.items():
        assert row[f"{name}_low"] < value < row[f"{name}_high"] < row[f"{name}_low"] + 0.4
    assert row["n_labels"] / 1000 < row["share_low"]

    config = Config(export={"by": "month"}, columns={"ignore": ["month"]})
    exported(tmp_path, config, votes=votes, items=items, gold=sheet)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "classes.csv"), report.astype({"month": int})
    )
    model.save(tmp_path / "saved")
    pd.testing.assert_frame_equal(
        CrowdModel.load(tmp_path / "saved").class_report(), model.class_report()
    )


def test_a_group_that_the_audit_could_not_draw_has_an_interval_of_everything(rng):
    truth = rng.integers(2, size=900)
    votes = long_table([noisy(truth, 0.9, 2, rng) for _ in range(3)])
    votes["batch"] = pd.Series(np.where(votes["item"] < 600, "first", "later")).where(
        votes["item"] > 0
    )
    sheet = filled(CrowdModel().fit(votes[votes["item"] < 600]), truth, 100)
    report = CrowdModel().fit(votes, gold=sheet).class_report("batch").set_index(["batch", "label"])
    assert report.loc[("later", 1), ["share_low", "share_high"]].tolist() == [0, 1]
    assert report.loc[("first", 1), "share_low"] > 0.3
    assert report.loc["", "n_labels"].sum() == 1


def test_a_column_that_cannot_group_is_refused_before_training():
    votes, items, _ = pets(1200)
    for sources, column, cause in [
        ({}, "month", "give a table of items"),
        ({"items": items}, "month", "no column 'month'; the columns are 'x0'"),
        ({"items": items}, "x0", "add a coarser column"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_exportable(ingested(votes=votes, **sources), ExportOptions(by=column), None)


def test_a_paired_lead_shows_what_separate_intervals_hide():
    """Both miss the same 60 items. Then `a` alone is right on 19, and `b` alone on 6."""
    truth = pd.Series(np.arange(300) % 2)
    wrong = {"a": [*range(60), *range(79, 85)], "b": range(79)}
    votes = pd.DataFrame(
        {name: truth.mask(truth.index.isin(own), 1 - truth) for name, own in wrong.items()}
    )
    a, b = (
        row for _, row in check_sources(ingested(votes=votes, truth=truth)).sort_index().iterrows()
    )
    assert a["checked_accuracy_low"] < b["checked_accuracy_high"]
    assert binomtest(6, 25).pvalue == pytest.approx(0.0146, abs=1e-4)  # McNemar's exact test
    assert (a["lead"], a["lead_over"], b["lead"]) == (
        pytest.approx(13 / 300),
        "b",
        pytest.approx(-13 / 300),
    )
    assert 0 < a["lead_low"] == pytest.approx(-b["lead_high"], abs=1e-5)
    assert (a["lead_low"], a["lead_high"]) == pytest.approx(
        (0.0097, 0.0764), abs=1e-3
    )  # Bonett and Price


@pytest.mark.slow
def test_an_audits_hard_items_do_not_make_the_sources_look_poor(rng):
    truth = rng.integers(2, size=2000)
    sources = [noisy(truth, right, 2, rng) for right in (0.9, 0.8, 0.8, 0.8)]
    actual = np.array([(said == truth).mean() for said in sources])
    votes = long_table(sources)
    model = CrowdModel().fit(votes)
    sheets = (filled(model, truth, 150, seed) for seed in range(25))
    checks = pd.concat(
        check_sources(ingested(votes=votes, gold=sheet)).sort_index() for sheet in sheets
    )
    assert checks["checked_accuracy"].groupby(level=0).mean().tolist() == pytest.approx(
        actual, abs=0.025
    )
    leads = np.tile(actual - [max(actual[1:]), *[actual[0]] * 3], 25)
    assert ((checks["lead_low"] <= leads) & (leads <= checks["lead_high"])).mean() > 0.93


def test_a_source_is_not_called_better_than_chance_beside_checks_that_are_not(rng):
    truth = pd.Series(rng.integers(2, size=1000))
    votes = pd.DataFrame({name: noisy(truth.to_numpy(), 0.85, 2, rng) for name in "abc"})
    ones = votes.index[(truth == 1) & (votes["a"] == 1)]
    gold = truth[ones[:19]].mask(np.arange(19) < 3, 0)
    row = CrowdModel().fit(votes, gold=gold).workers_.set_index("worker").loc["a"]
    assert row["checked_accuracy"] == pytest.approx(row["chance"]) == pytest.approx(16 / 19)
    assert row["finding"] == "too few checked to tell"
