"""Gold corrects the labels, and an audit measures them without flattery."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, pets

from crowdgain import CrowdModel
from crowdgain.models.gold.estimates import wilson
from crowdgain.models.simulation import long_table, noisy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def audited(votes, truth, items=None, n=100, seed=0, **options):
    """A model that was fitted again with its audit, and the truth of the other items."""
    truth, model = pd.Series(truth), CrowdModel(**options)
    sheet = CrowdModel("majority").fit(votes).audit(n, seed)
    model.fit(votes, items, sheet.assign(label=truth[sheet["item"]].to_numpy()))
    return model, truth.drop(sheet["item"])


@pytest.fixture
def lured(rng):
    """Five sources share a lure on half of the items. One does not."""
    truth = rng.integers(2, size=1500)
    looks = np.where(rng.random(1500) < 0.45, 1 - truth, truth)
    sources = [noisy(looks, 0.9, 2, rng) for _ in range(5)] + [noisy(truth, 0.9, 2, rng)]
    return long_table(sources), truth


@pytest.mark.parametrize("objective", ["auto", "lsr"])
def test_an_audit_finds_the_source_that_the_votes_outvote(objective, lured, tmp_path):
    votes, truth = lured
    assert accuracy(CrowdModel(objective).fit(votes).posterior_, truth) < 0.7
    model, others = audited(votes, truth, objective=objective)
    found = accuracy(model.posterior_, others)
    assert found > 0.85
    assert model.accuracy_.value == pytest.approx(found, abs=0.12)  # of the corrected labels

    model.save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    assert loaded.predict(votes=votes)[others.index].equals(model.labels_[others.index])
    assert loaded.accuracy_ == model.accuracy_
    pd.testing.assert_frame_equal(
        loaded.predict_proba(votes=votes).loc[others.index],
        model.posterior_.loc[others.index],
        atol=1e-6,
    )


def test_a_mistake_that_all_share_lowers_the_confidence(rng):
    truth = rng.integers(3, size=2000)
    looks = noisy(truth, 0.7, 3, rng)
    votes = long_table([noisy(looks, 0.9, 3, rng) for _ in range(5)])
    assert CrowdModel().fit(votes).posterior_.max(axis=1).mean() > 0.9
    model, others = audited(votes, truth, n=200)
    confidence = model.posterior_.loc[others.index].max(axis=1).mean()
    assert confidence == pytest.approx(accuracy(model.posterior_, others), abs=0.06)


def test_the_class_balance_is_corrected_for_features_alone_too(rng):
    truth = (rng.random(1500) < 0.1).astype(int)
    looks = np.where(rng.random(1500) < 0.5, 1, truth)
    votes = long_table([noisy(looks, 0.9, 2, rng) for _ in range(3)])
    items = pd.DataFrame({"item": range(1500), "x": rng.normal(size=1500)})
    model, _ = audited(votes, truth, items, steps=10, folds=2)
    assert model.prior_[1] == pytest.approx(0.1, abs=0.07)
    assert model.predict_proba(items)[1].mean() == pytest.approx(0.1, abs=0.07)


@pytest.mark.parametrize("task", ["single", "multilabel"])
def test_an_audit_finds_a_kind_of_item_that_every_source_gets_wrong(task, rng, tmp_path):
    """In one shop everybody says 1, which the feature model can only learn from them."""
    truth, shop = rng.integers(2, size=1500), rng.choice(["a", "b", "c", "d"], 1500)
    truth[shop == "d"] = 0
    votes = long_table([noisy(np.where(shop == "d", 1, truth), 0.9, 2, rng) for _ in range(3)])
    items = pd.DataFrame({"item": range(1500), "shop": shop})
    model, others = audited(votes, truth, items, 200, task=task, steps=20, folds=2)
    without_features, _ = audited(votes, truth, None, 200, task=task)
    in_shop = others[shop[others.index] == "d"]
    assert (
        accuracy(without_features.posterior_, in_shop)
        < 0.5
        < 0.8
        < accuracy(model.posterior_, in_shop)
    )

    model.save(tmp_path)
    forecast = CrowdModel.load(tmp_path).predict_proba(items, votes).loc[others.index]
    pd.testing.assert_frame_equal(forecast, model.posterior_.loc[others.index], atol=0.1)


def test_the_estimate_is_not_flattered_where_gold_can_be_memorised(rng):
    # Each item has workers of its own, who guess. Any fit that saw an item's gold gets it right.
    truth = rng.integers(4, size=600)
    votes = pd.DataFrame(
        {
            "item": np.arange(1800) // 3,
            "worker": np.arange(1800),
            "label": rng.integers(4, size=1800),
        }
    )
    model, _ = audited(votes, truth, n=200)
    assert model.accuracy_.low < 0.25 < model.accuracy_.high < 0.4


def test_wilsons_interval_by_hand():
    found = wilson(0.8, 100)
    assert (found.low, found.high) == pytest.approx((0.7112, 0.8666), abs=1e-4)


def test_rows_that_were_chosen_from_a_sheet_give_no_estimate():
    votes, _, truth = pets(n=600)
    model = CrowdModel().fit(votes)
    sheet = model.audit(300)
    easy = model.posterior_.max(axis=1)[sheet["item"]].rank().to_numpy() > 240
    sheet = sheet.assign(label=truth[sheet["item"]].where(easy).to_numpy())
    for gold in (sheet, sheet[easy]):  # with the other rows blank, or deleted
        model.fit(votes, gold=gold)
        assert model.accuracy_ is None
        assert "random sample" in model.warnings_[0]


def test_marking_only_the_rare_class_on_a_sheet_is_no_audit(rng):
    truth = pd.Series((rng.random(1000) < 0.1).astype(int))
    votes = long_table([noisy(truth.to_numpy(), 0.7, 2, rng) for _ in range(3)])
    model = CrowdModel().fit(votes)
    sheet, before = model.audit(60), model.posterior_
    marks = truth[sheet["item"]].where(lambda label: label == 1)
    model.fit(votes, gold=sheet.assign(label=marks.to_numpy()))
    assert model.accuracy_ is None
    assert "most rows above the last label are blank" in model.warnings_[0]
    marked = marks.dropna().index
    pd.testing.assert_frame_equal(model.posterior_.drop(marked), before.drop(marked))


def test_a_second_round_adds_to_the_first(tmp_path):
    votes, _, truth = pets()
    model, sheets = CrowdModel().fit(votes), []
    for _ in range(2):
        model.save(tmp_path)
        sheet = CrowdModel.load(tmp_path).audit(40)
        sheets.append(sheet.assign(label=truth[sheet["item"]].to_numpy()))
        before, model = model.accuracy_, model.fit(votes, gold=sheets)
    assert pd.concat(sheets)["item"].nunique() == 80
    assert model.accuracy_.high - model.accuracy_.low < before.high - before.low
    assert model.warnings_ == []
    first, without_audit = sheets[0]["item"], CrowdModel().fit(votes).posterior_
    only_second = model.fit(votes, gold=sheets[1]).posterior_
    pd.testing.assert_frame_equal(only_second.loc[first], without_audit.loc[first])
