"""Known accuracies settle what the votes leave open, and give way where the votes are clear."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, exported, ingested, pets
from sklearn.base import clone

from crowdgain import CrowdModel
from crowdgain.cli import main
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def crowd(accuracies, rng, n_items=600):
    truth = rng.integers(3, size=n_items)
    return long_table([noisy(truth, each, 3, rng) for each in accuracies]), truth


@pytest.mark.parametrize("objective", ["auto", "lsr"])
def test_the_better_of_two_wins_their_disputes(objective, rng):
    votes, truth = crowd([0.6, 0.9], rng)
    model = CrowdModel(objective, known_accuracy={"w0": 0.6, "w1": 0.9}).fit(votes)
    assert accuracy(model.posterior_, truth) > 0.87
    assert model.posterior_.max(axis=1).mean() == pytest.approx(0.9, abs=0.07)
    assert model.predict(votes=votes).equals(model.labels_)


def test_one_good_model_outweighs_many_that_the_same_items_mislead(rng):
    truth = rng.integers(2, size=600)
    misread = np.where(rng.random(600) < 0.4, 1 - truth, truth)
    models = [noisy(misread, 0.85, 2, rng) for _ in range(8)] + [noisy(truth, 0.9, 2, rng)]
    votes = long_table(models)
    known = {f"w{number}": round((said == truth).mean(), 1) for number, said in enumerate(models)}
    assert accuracy(CrowdModel().fit(votes).posterior_, truth) < 0.7
    model = CrowdModel(known_accuracy=known).fit(votes)
    assert accuracy(model.posterior_, truth) > 0.8
    assert any("known accuracies changed" in warning for warning in model.warnings_)


@pytest.mark.parametrize(
    "known",
    [
        {"w4": 0.95},
        {"w0": 0.4, "w1": 0.4, "w2": 0.4, "w3": 0.35, "w4": 0.95},
        {"w0": 0.4, "w1": 0.5, "w3": 0.8, "w4": 0.9},
    ],
)
def test_the_votes_outweigh_wrong_ones_and_say_so(known, rng):
    votes, _ = crowd([0.9, 0.8, 0.7, 0.5, 0.34], rng)
    model = CrowdModel(known_accuracy=known).fit(votes)
    assert model.posterior_.equals(CrowdModel().fit(votes).posterior_)
    assert "So no known accuracy is used" in model.warnings_[0]


def test_an_earlier_run_tells_who_is_good_where_votes_never_meet_again(rng, tmp_path):
    accuracies = [0.95, 0.9, 0.85, 0.45, 0.4]
    exported(tmp_path, Config(), votes=crowd(accuracies, rng)[0])
    votes, truth = crowd(accuracies, rng)
    votes = votes[votes["worker"].isin(["w0", "w3"])]
    table = pd.read_csv(tmp_path / "workers.csv")
    for known in (tmp_path / "workers.csv", table, table.set_index("worker")["accuracy"]):
        model = CrowdModel(known_accuracy=known).fit(votes)
        assert accuracy(model.posterior_, truth) > 0.92
        assert "3 of 5 sources have no votes here" in model.warnings_[0]


@pytest.mark.parametrize("as_table", [False, True])
def test_a_stored_model_keeps_them(as_table, rng, tmp_path):
    votes, _ = crowd([0.6, 0.9], rng)
    table = pd.DataFrame({"worker": ["w1"], "checked_accuracy": [0.9], "n_checked": [40]})
    model = clone(CrowdModel(known_accuracy=table if as_table else {"w1": 0.9})).fit(votes)
    model.save(tmp_path / "model")
    loaded = CrowdModel.load(tmp_path / "model")
    assert loaded.predict_proba(votes=votes).equals(model.predict_proba(votes=votes))
    assert loaded.fit(votes).posterior_.equals(model.posterior_)


def test_an_audit_starts_from_them(rng):
    votes, truth = crowd([0.6, 0.9], rng)
    model = CrowdModel(known_accuracy={"w0": 0.6, "w1": 0.9}).fit(votes)
    sheet = model.audit(6)
    model.fit(votes, gold=sheet.assign(label=truth[sheet["item"]]))
    assert accuracy(model.posterior_, truth) > 0.87


def test_a_rules_agreement_with_itself_in_an_earlier_release_is_not_believed():
    table = pd.DataFrame({"worker": ["w0", "w1"], "accuracy": 0.96, "kind": ["rule", "worker"]})
    inputs = ingested(votes=pets()[0], known_accuracy=table)
    assert inputs.known_accuracy["accuracy"].to_dict() == {"w1": 0.96}
    assert "nothing measured" in inputs.notes.warnings[0]


def test_the_forms_of_the_setting(tmp_path):
    def known(text):
        (tmp_path / "run.yaml").write_text(f"known_accuracy: {text}")
        return load_config(tmp_path / "run.yaml").known_accuracy

    assert known("{gpt-4.1: 0.9, 7: 1}") == known("gpt-4.1=90%, 7=1") == {"gpt-4.1": 0.9, "7": 1}
    assert known("day=3/workers.csv") == str(tmp_path / "day=3/workers.csv")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["w1=90"], "'90' is no accuracy from 0 to 1"),
        (["w1=0.9", "--known-accuracy", "w1=0.8"], "name each source once"),
        (["w11=0.9"], "did you mean `w1`"),
        (["w1=0.9", "--task", "multilabel"], "and not sets"),
        (["votes.csv"], "need the columns `worker` and `accuracy`"),
        (["percent.csv"], "line 2: '90' in column 'accuracy' is not from 0 to 1"),
    ],
)
def test_bad_ones_are_refused(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pets()[0].to_csv("votes.csv", index=False)
    (tmp_path / "percent.csv").write_text("worker,accuracy\nw1,90\n")
    with pytest.raises(SystemExit):
        main(["run", "--votes", "votes.csv", "--out", "out", "--known-accuracy", *flags])
    assert cause in capsys.readouterr().err


def test_majority_vote_says_that_it_does_not_use_them():
    model = CrowdModel("majority", known_accuracy={"w1": 0.9}).fit(pets()[0])
    assert "not used" in model.warnings_[0]
