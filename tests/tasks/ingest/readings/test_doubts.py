"""Tables with the usual names that would be misread if those were trusted. All are simulated."""

import bz2

import numpy as np
import pandas as pd
import pytest
from helpers import same_votes, triples

from crowdgain import InputError, read_votes

CLASSES = ["calm", "glad", "sad"]
WORKERS = ["ann", "bo", "cy"]


@pytest.fixture
def truth(rng):
    return rng.choice(CLASSES, 120)


@pytest.fixture
def wide(truth, rng):
    guesses = rng.choice(CLASSES, (3, len(truth)))
    labels = np.where(rng.random(guesses.shape) < 0.7, truth, guesses)
    return pd.DataFrame(labels.T, columns=WORKERS).rename_axis("item").reset_index()


@pytest.fixture
def votes(wide):
    return wide.melt("item", var_name="worker", value_name="label")


def question(source, match):
    with pytest.raises(InputError, match=match) as error:
        read_votes(source)
    return error.value


def saved(folder, text):
    (folder / "votes.csv").write_text(text)
    return folder / "votes.csv"


@pytest.mark.parametrize("name", ["id", "uuid"])
def test_an_id_of_each_vote_is_not_taken_for_the_item(name, votes):
    table = votes.rename(columns={"item": "url"}).assign(**{name: range(len(votes))})
    table["url"] = table["url"].map("https://example.org/{}.jpg".format)
    (reading,) = question(table, "no item has two votes").readings
    assert same_votes(read_votes(table, **reading), votes)


def test_one_vote_an_item_is_no_question(votes):
    table = votes.sample(frac=1, random_state=0).drop_duplicates("item")
    table = table.rename(columns={"item": "id"}).assign(topic=lambda own: own["id"] % 7)
    assert len(read_votes(table)) == 120


def test_ids_that_start_again_in_each_split_are_a_question(votes):
    table = votes.assign(item=votes["item"] % 90, split=np.where(votes["item"] < 90, "a", "b"))
    question(table, "25% of the votes would be dropped as repeats")
    assert same_votes(read_votes(table, item=["split", "item"]), votes)
    with pytest.warns(UserWarning, match="90 repeated votes"):
        assert len(read_votes(table, format="long")) == 270


@pytest.fixture
def sentences(votes):
    """Three to a document. No worker sees two of one, and there is no text to tell them apart."""
    document, number = divmod(votes["item"], 3)
    team = ((document + number) % 3).astype(str)
    return votes.assign(worker=votes["worker"] + team, doc_id=document, sent_no=number)


def test_the_sentences_of_a_document_are_not_merged(sentences):
    table = sentences.drop(columns="item")
    (reading,) = question(table, "'sent_no' may be a part of the item").readings
    assert same_votes(read_votes(table, **reading), sentences)
    assert read_votes(table, format="long")["item"].nunique() == 40


def test_a_finer_label_or_a_workers_trait_is_no_part_of_the_item(sentences, rng):
    table = sentences[["doc_id", "worker", "label"]].rename(columns={"doc_id": "id"})
    reason = table["label"].where(rng.random(len(table)) < 0.9, "other")
    camp = table.assign(worker=table["worker"].str[:-1] + sentences["sent_no"].astype(str))
    assert len(read_votes(table.assign(aspect=reason))) == 360
    assert len(read_votes(camp.assign(camp=sentences["sent_no"]))) == 360


def test_a_workers_confidence_is_no_part_of_the_item(rng):
    table = pd.DataFrame(np.ndindex(300, 9), columns=["item", "worker"])
    is_right = rng.random(len(table)) < 0.65
    table["label"] = (table["item"] + ~is_right) % 2
    table["sure"] = is_right ^ (rng.random(len(table)) < 0.1)
    assert len(read_votes(table)) == 2700


def test_the_right_answer_beside_the_workers_is_no_worker(wide, votes, truth):
    table = wide.assign(expected=truth)
    (reading,) = question(table, "'expected' may be the truth").readings
    assert same_votes(read_votes(table, **reading), votes)


def test_the_mean_of_the_ratings_is_no_worker(wide):
    ratings = wide[WORKERS].map(CLASSES.index)
    found = read_votes(ratings.assign(score=ratings.mean(axis=1).round(2)))
    assert set(found["worker"]) == set(WORKERS)


@pytest.mark.parametrize("second", ["number,Ann A.,Bo B.,Cy C.", "number,vote,vote,vote"])
def test_a_second_row_of_headers_is_no_item(second, wide, votes, tmp_path):
    header, rows = wide.to_csv(index=False).split("\n", 1)
    path = saved(tmp_path, f"{header}\n{second}\n{rows}")
    question(path, "as a header would.*--query 'FROM source OFFSET 1'")
    assert same_votes(read_votes(path, query="FROM source OFFSET 1"), votes)


def test_pairs_of_columns_with_unusual_names_are_a_question(votes, rng):
    slot = votes["worker"].map(WORKERS.index)
    votes["worker"] = ((slot + rng.integers(6, size=120)[votes["item"]]) % 6).map("p{}".format)
    table = votes.assign(slot=slot).rename(columns={"worker": "who", "label": "said"})
    table = table.pivot(index="item", columns="slot")
    table.columns = [f"{name}{slot}" for name, slot in table.columns]
    question(table, "votes or features")
    assert same_votes(read_votes(table, worker="who*", label="said*"), votes)


def test_no_worker_is_lost_where_all_their_columns_are_called_label(wide):
    question(wide.set_axis(["item", "label", "label", "label"], axis=1), "has 'label' twice")


@pytest.mark.parametrize(
    ("as_numbers", "last"),
    [(False, "Summe,120,120,120"), (False, ",120,,"), (True, "Mean,1.1,0.95,1.02")],
)
def test_a_row_of_totals_need_not_be_called_so(as_numbers, last, wide, tmp_path):
    wide[WORKERS] = wide[WORKERS].map(CLASSES.index if as_numbers else str)
    path = saved(tmp_path, wide.to_csv(index=False) + last)
    with pytest.warns(UserWarning, match="line 122: skipped the row of totals"):
        assert triples(read_votes(path)) == triples(read_votes(wide))


def test_a_last_item_that_is_called_mean_keeps_its_votes(wide, tmp_path):
    wide[WORKERS] = wide[WORKERS].map(CLASSES.index)
    assert len(read_votes(saved(tmp_path, wide.to_csv(index=False) + "mean,0,1,0"))) == 363


def test_a_list_of_counts_is_not_read_as_votes(wide):
    counts = [[list(row).count(name) for name in CLASSES] for row in wide[WORKERS].to_numpy()]
    question(pd.DataFrame({"id": wide["item"], "votes": counts}), "--format nested")


def test_an_object_with_several_tables_is_a_question(votes, tmp_path):
    path = tmp_path / "votes.json"
    path.write_text(f'{{"images": [{{"id": 0}}], "votes": {votes.to_json(orient="records")}}}')
    question(path, "votes.json")
    assert same_votes(read_votes(path, records="votes"), votes)


@pytest.mark.parametrize("orient", ["columns", "index", "table", "records"])
def test_each_json_that_pandas_writes(orient, votes, tmp_path):
    votes.to_json(tmp_path / "votes.json", orient=orient)
    assert same_votes(read_votes(tmp_path / "votes.json"), votes)


def test_a_dict_of_columns(votes):
    assert same_votes(read_votes(votes.to_dict("list")), votes)


def test_an_unknown_container_is_not_taken_for_another_encoding(votes, tmp_path):
    path = tmp_path / "votes.csv.bz2"
    path.write_bytes(bz2.compress(votes.to_csv().encode()))
    question(path, "(?i)binary data")
