"""Ratings on a scale."""

import json

import numpy as np
import pandas as pd
import pytest
import ratings
from helpers import exported, ingested
from rating_jobs import KINDS, model_panel, rating_job
from sklearn.metrics import cohen_kappa_score

from crowdgain import CrowdModel, InputError
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
VALUE = RNG.uniform(0.6, 5.4, 300)
TRUTH = pd.Series(VALUE.round().astype(int)).rename_axis("item")
ITEMS = pd.DataFrame({"length": VALUE + RNG.normal(0, 0.8, 300)}).rename_axis("item")
RATERS = {"harsh": (-0.9, 0.4), "fair": (0, 0.4), "kind": (0.9, 0.4), "vague": (0, 1.1)}
WIDE = pd.DataFrame({name: RNG.normal(VALUE + b, noise) for name, (b, noise) in RATERS.items()})
WIDE = WIDE.round().clip(1, 5).astype(int).assign(random=RNG.integers(1, 6, 300))
VOTES = WIDE.rename_axis("item").reset_index().melt("item", var_name="worker", value_name="label")


def rmse(scores, truth=TRUTH):
    return ((scores - truth) ** 2).mean() ** 0.5


@pytest.mark.parametrize("objective", ["auto", "lsr", "mig-kl", "brier"])
@pytest.mark.slow
def test_each_objective_beats_the_mean_vote_and_is_stored_whole(objective, tmp_path):
    model = CrowdModel(objective, task="ordinal").fit(VOTES, ITEMS)
    assert rmse(model.scores_["score"]) < 0.9 * rmse(WIDE.mean(axis=1))
    np.testing.assert_allclose(model.scores_["score"], model.posterior_ @ model.classes_)
    model.save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 6
    loaded = CrowdModel.load(tmp_path)
    assert loaded.task == "ordinal"
    pd.testing.assert_frame_equal(
        loaded.predict_scores(ITEMS, VOTES), model.predict_scores(ITEMS, VOTES)
    )
    assert rmse(loaded.predict_scores(ITEMS)["score"]) < 0.8


def test_harsh_lenient_and_erratic_raters_are_told_apart():
    model = CrowdModel(task="ordinal").fit(VOTES)
    workers = model.workers_.set_index("worker")
    assert workers["bias"]["harsh"] < -0.5 < 0.5 < workers["bias"]["kind"]
    assert workers["noise"]["vague"] > 1.5 * workers["noise"]["fair"]
    assert list(workers.index[workers["flag"] != ""]) == ["random"]
    assert (model.scores_["spread"] ** 2).mean() ** 0.5 == pytest.approx(
        rmse(model.scores_["score"]), rel=0.3
    )


def test_no_kind_of_job_ends_under_the_mean_vote():
    for data in map(rating_job, range(2000, 2000 + len(KINDS))):
        scores = CrowdModel(task="ordinal").fit(data.votes).scores_["score"]
        mean, truth = (
            data.votes["label"].astype(int).groupby(data.votes["item"]).mean(),
            data.truth.astype(int),
        )
        assert rmse(scores, truth) < 1.01 * rmse(mean, truth), data.name


@pytest.mark.parametrize(
    ("names", "listed", "values"),
    [
        (["-10", "-5", "0", "5", "10"], False, lambda score: 5 * (score - 3)),
        (["0,5", "1", "1,5", "2", "2,5"], False, lambda score: score / 2),
        (["1 star", "2 stars", "3 stars", "4 stars", "5 stars"], False, lambda score: score),
        (["poor", "fair", "good", "great", "best"], True, lambda score: score - 1),
    ],
)
def test_the_order_comes_from_numbers_or_from_the_classes(names, listed, values):
    votes = VOTES.assign(label=np.array(names)[VOTES["label"] - 1])
    model = CrowdModel(task="ordinal", classes=names if listed else None).fit(votes)
    assert list(model.classes_) == names
    usual = CrowdModel(task="ordinal").fit(VOTES).scores_["score"]
    np.testing.assert_allclose(model.scores_["score"], values(usual), atol=0.02)


def test_words_need_an_order():
    with pytest.raises(InputError, match=r"'unsure' have no order.*--classes.*--abstain"):
        CrowdModel(task="ordinal").fit(VOTES.astype(str).replace({"label": {"3": "unsure"}}))


@pytest.mark.parametrize("ratings", [[[1], [2], [5]], [[1, 1], [2, 2], [5, 5]], [[1, 1], [2, 2]]])
def test_tiny_crowds_keep_their_ratings(ratings):
    model = CrowdModel(task="ordinal").fit(np.array(ratings))
    assert model.labels_.tolist() == [row[0] for row in ratings]


def test_the_run_is_scored_beside_the_mean_and_the_median(tmp_path):
    results = exported(tmp_path, Config(task="ordinal"), votes=VOTES, truth=TRUTH).results
    labels, metrics = pd.read_csv(tmp_path / "labels.csv"), results.metrics
    assert list(labels)[:7] == ["item", "label", "confidence", "n_votes", "score", "spread", "p_1"]
    for prefix, said in (
        ("", labels["score"]),
        ("mean_vote_", WIDE.mean(axis=1)),
        ("median_vote_", WIDE.median(axis=1)),
    ):
        assert metrics[f"{prefix}rmse"] == pytest.approx(rmse(said), abs=1e-5)
        assert metrics[f"{prefix}mae"] == pytest.approx((said - TRUTH).abs().mean(), abs=1e-5)
        kappa = cohen_kappa_score(said.round(), TRUTH, weights="quadratic")
        assert metrics[f"{prefix}weighted_kappa"] == pytest.approx(kappa)
    assert "for ordered ratings" in (tmp_path / "report.html").read_text()


def test_alpha_is_the_ordinal_one(tmp_path):
    """The worked example of Krippendorff's "Computing Krippendorff's Alpha-Reliability"."""
    rows = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    matrix = np.array([[-1 if cell == "." else int(cell) for cell in row] for row in rows]).T
    for task, alpha in (("single", 0.743), ("ordinal", 0.815)):
        results = exported(tmp_path, Config(task=task, objective="majority"), votes=matrix).results
        assert results.metrics["krippendorff_alpha"] == pytest.approx(alpha, abs=1e-3)


def test_an_audit_corrects_a_crowd_that_is_lenient_as_one():
    lenient = VOTES.assign(label=(VOTES["label"] + 1).clip(1, 5).mask(VOTES.index % 50 == 0, 1))
    model = CrowdModel(task="ordinal").fit(lenient)
    before, sheet = rmse(model.scores_["score"]), model.audit(80)
    model.fit(lenient, gold=sheet.assign(label=TRUTH[sheet["item"]].array))
    errors = (model.scores_["score"] - TRUTH).drop(sheet["item"])
    assert rmse(errors, 0) < 0.75 * before
    mae = model._model.audit.more["mae"]
    assert mae.low < errors.abs().mean() < mae.high


def test_only_votes_that_look_like_a_scale_get_a_hint():
    assert "--task ordinal" in ingested(votes=VOTES).notes.warnings[0]
    nominal = VOTES.assign(
        label=np.where(RNG.random(1500) < 0.7, np.tile(TRUTH, 5), RNG.integers(1, 6, 1500))
    )
    assert ingested(votes=nominal).notes.warnings == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_panel_of_models_stays_near_its_mean_rating():
    rows = pd.DataFrame([ratings.measure(model_panel(number)) for number in range(100, 108)])
    ratio = rows["crowdgain"] / rows["mean vote"]
    assert ratio.max() < 1.08
    assert ratio.mean() < 1.03
