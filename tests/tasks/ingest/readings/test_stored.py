"""A new batch is read as the training data was."""

import pandas as pd
import pytest
from helpers import ingested, pets, triples
from sheets import write

from crowdgain import CrowdModel, InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest.pipeline import ingest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def again(first, later):
    return ingest(
        Config().data(votes=later, readings=tuple(ingested(votes=first).provenance.readings))
    )


def wide():
    votes = pets()[0]
    votes["worker"] = votes.groupby("item").cumcount().map(dict(enumerate(["ann", "bo", "cy"])))
    return votes.pivot(index="item", columns="worker", values="label").reset_index()


def test_a_saved_model_reads_a_batch_that_is_too_small_to_guess_from(tmp_path):
    votes = pets(1000)[0].rename(columns={"label": "pet"})
    CrowdModel(label="pet").fit(votes).save(tmp_path / "model")
    few = votes[:2].assign(pet="owl", device=["phone", "desk"])
    assert CrowdModel.load(tmp_path / "model").predict(votes=few).tolist() == ["owl"]


def test_a_feature_stays_one_when_it_comes_to_look_like_votes():
    first = wide().assign(hint="none of ours")
    later = wide().assign(hint=lambda table: table["ann"].where(table.index % 5 > 0, "cat"))
    assert "hint" in set(ingested(votes=later).votes["worker"])
    assert set(again(first, later).votes["worker"]) == {"ann", "bo", "cy"}


def test_workers_may_come_and_go():
    later = wide().rename(columns={"cy": "dee"}).assign(colour="red")
    assert set(again(wide(), later).votes["worker"]) == {"ann", "bo", "dee"}


def test_a_blank_does_not_turn_minus_one_into_a_class():
    first = pd.DataFrame({"ann": [0, 1, -1], "bo": [0, -1, 1]})
    later = first.assign(bo=[0, None, 1])
    assert ingested(votes=later).classes == ["-1", "0", "1"]
    assert again(first, later).classes == ["0", "1"]


def test_a_table_of_another_shape_is_read_anew_and_says_so():
    inputs = again(wide(), pets()[0])
    assert triples(inputs.votes) == triples(pets()[0])
    assert any("unlike the earlier files" in fact for fact in inputs.notes.facts)


def test_one_file_is_still_its_worker(tmp_path):
    table = wide()
    files = {f"{w}.csv": table[["item"]].assign(label=table[w]) for w in ("ann", "bo", "cy")}
    assert set(again(write(tmp_path, files), tmp_path / "bo.csv").votes["worker"]) == {"bo"}


def test_a_stored_reading_merges_no_items():
    votes = pets()[0].assign(text=lambda table: "a few words on " + table["item"])
    later = pd.concat([votes, votes.assign(text=votes["text"] + " and others")])
    with pytest.raises(InputError, match="different items would be merged"):
        again(votes, later)


def test_a_text_that_is_the_id_too_is_read_however_short(tmp_path):
    votes, _, truth = pets()
    text = votes["item"] + " is clearly a " + votes["item"].map(truth)
    model = CrowdModel().fit(votes.drop(columns="item").assign(text=text))
    one_vote = pd.DataFrame({"text": ["owl", "cat"], "worker": "new", "label": "dog"})
    owl, cat = model.predict_proba(votes=one_vote)["owl"]
    assert owl > cat


def test_a_new_worker_is_known_by_the_models_classes():
    model = CrowdModel().fit(wide())
    few = pd.DataFrame({"item": ["a", "b"], "ann": ["cat", None], "dee": ["dog", "owl"]})
    assert model.predict(votes=few)["b"] == "owl"


def test_each_file_keeps_its_own_reading():
    votes = pets()[0]
    corrected = votes.assign(worker="eve").drop_duplicates("item").assign(verdict="owl")
    reading = {"format": "long", "item": "item", "worker": "worker"}
    stored = (
        reading | {"label": "label", "columns": list(votes)},
        reading | {"label": "verdict", "columns": list(corrected)},
    )
    found = ingest(Config().data(votes=corrected, classes=["cat", "owl"], readings=stored)).votes
    assert set(found["label"]) == {"owl"}
