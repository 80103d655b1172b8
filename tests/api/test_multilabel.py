"""Several labels an item."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import exported
from set_jobs import KINDS, set_job
from sklearn.metrics import f1_score

from crowdgain import CrowdModel
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
CLASSES = np.array(["cold", "late", "rude", "wet"])
FIT = RNG.normal(size=(300, 4)) + np.outer(RNG.normal(size=300), [1, 1, 0, -1])
TRUTH = FIT > 0.6
ITEMS = pd.DataFrame(FIT + RNG.normal(0, 0.8, FIT.shape)).add_prefix("x").rename_axis("item")
RIGHT = {"ann": 0.92, "bo": 0.8, "cy": 0.75, "random": 0.5}
TICKS = {name: TRUTH ^ (RNG.random(TRUTH.shape) > right) for name, right in RIGHT.items()}
MAJORITY = np.mean(list(TICKS.values()), 0)


def as_lists(ticks):
    return [CLASSES[row].tolist() for row in ticks]


VOTES = pd.concat(
    pd.DataFrame({"item": range(300), "worker": name, "label": as_lists(ticks)})
    for name, ticks in TICKS.items()
).reset_index(drop=True)


def f1(posterior, truth=TRUTH):
    return f1_score(truth, np.asarray(posterior) > 0.5, average="micro")


@pytest.mark.parametrize("objective", ["auto", "mig-kl", "mig-hellinger", "brier"])
@pytest.mark.slow
def test_each_objective_beats_majority_vote_and_is_stored_whole(objective, tmp_path):
    alone = CrowdModel(objective, task="multilabel").fit(VOTES).posterior_
    model = CrowdModel(objective, task="multilabel").fit(VOTES, ITEMS)
    assert f1(MAJORITY) + 0.04 < f1(alone) < f1(model.posterior_)
    assert model.labels_.tolist() == as_lists(model.posterior_.to_numpy() > 0.5)
    model.save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 6
    loaded = CrowdModel.load(tmp_path)
    for given in ({"items": ITEMS, "votes": VOTES}, {"votes": VOTES}, {"items": ITEMS}):
        pd.testing.assert_frame_equal(loaded.predict_proba(**given), model.predict_proba(**given))
    assert f1(loaded.predict_proba(ITEMS)) > 0.65


def test_each_kind_of_job_has_a_better_brier_score_than_majority_vote():
    for data in map(set_job, range(2000, 2000 + len(KINDS))):
        posterior = CrowdModel(task="multilabel").fit(data.votes).posterior_
        ticks, truth = (
            each.str.get_dummies("|")[posterior.columns]
            for each in (data.votes["label"], data.truth)
        )
        majority = ticks.groupby(data.votes["item"]).mean()
        assert ((posterior - truth) ** 2).mean(axis=None) < ((majority - truth) ** 2).mean(
            axis=None
        ), data.name


def test_none_of_these_is_evidence_and_not_voting_is_not():
    model = CrowdModel(task="multilabel").fit(VOTES)
    votes = pd.DataFrame({"item": [1, 2], "ann": ["none", None], "bo": ["late", "late"]})
    said, silent = model.predict_proba(votes=votes)["late"]
    assert said < 0.5 < silent


def test_what_is_learned_of_a_worker_holds_for_a_class_that_they_never_met():
    model = CrowdModel(task="multilabel", classes=[*CLASSES, "new"]).fit(VOTES)
    votes = pd.DataFrame({"item": [1, 2], "worker": ["ann", "random"], "label": "new"})
    by_ann, by_random = model.predict_proba(votes=votes)["new"]
    assert by_ann > 3 * by_random
    workers = model.workers_.set_index("worker")
    assert (list(workers.index[workers["flag"] != ""]), workers["n_votes"]["ann"]) == (
        ["random"],
        300,
    )


def test_copies_count_once():
    copies = [VOTES[VOTES["worker"] == "cy"].assign(worker=f"copy {n}") for n in range(4)]
    model = CrowdModel(task="multilabel").fit(pd.concat([VOTES, *copies]))
    assert f1(model.posterior_) > f1(TICKS["cy"]) + 0.1


def test_the_exports_and_the_scores(tmp_path):
    import datasets

    config = Config(task="multilabel", export={"formats": ["jsonl", "huggingface"]})
    truth = pd.DataFrame(TRUTH.astype(int), columns=CLASSES).rename_axis("item")
    metrics = exported(tmp_path, config, votes=VOTES, truth=truth).results.metrics
    labels = pd.read_parquet(tmp_path / "labels.parquet")
    p = labels.iloc[:, 4:].to_numpy()
    chosen = as_lists(p > 0.5)
    assert list(map(list, labels["label"])) == chosen
    assert pd.read_csv(tmp_path / "labels.csv")["label"].fillna("").tolist() == list(
        map("|".join, chosen)
    )
    assert pd.read_json(tmp_path / "labels.jsonl", lines=True)["label"].tolist() == chosen
    dataset = datasets.load_from_disk(tmp_path / "dataset")
    assert dataset.features["label"].feature == datasets.ClassLabel(names=CLASSES.tolist())
    assert [CLASSES[row].tolist() for row in dataset["label"]] == chosen
    assert (metrics["micro_f1"], metrics["majority_micro_f1"]) == pytest.approx(
        (f1(p), f1(MAJORITY))
    )
    assert metrics["macro_f1"] == pytest.approx(f1_score(TRUTH, p > 0.5, average="macro"))
    assert metrics["brier"] == pytest.approx(((p - TRUTH) ** 2).mean())
    assert metrics["accuracy"] == pytest.approx(metrics["mean_confidence"], abs=0.25)


def test_an_audit_measures_the_sets(tmp_path):
    model = CrowdModel(task="multilabel").fit(VOTES)
    sheet = model.audit(120)
    answers = ["|".join(row) or "none" for row in as_lists(TRUTH[sheet["item"]])]
    sheet["label"], checked = [*answers[:100], *[None] * 20], sheet["item"][:100]
    model.fit(VOTES, gold=sheet).save(tmp_path)
    assert model.labels_[checked].tolist() == as_lists(TRUTH[checked])
    others = model.posterior_.drop(checked)
    right = ((others > 0.5) == TRUTH[others.index]).all(axis=1).mean()
    audit = CrowdModel.load(tmp_path)._model.audit
    assert len(audit.right) == 100
    assert audit.accuracy.low < right < audit.accuracy.high
    assert (
        audit.more["micro_f1"].low < f1(others, TRUTH[others.index]) < audit.more["micro_f1"].high
    )
