"""`--query` describes any file, and can do nothing else. The queries are those of the manual."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, ingested, pets, triples
from sheets import TEXTS, assert_read, by_item, by_worker, long, write

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.cli import main
from crowdgain.tasks.config import Config
from crowdgain.tasks.disk_store import DiskStore

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COOKBOOK = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/inputs.md").read_text(), re.DOTALL)
FILTER, MERGE, UNPIVOT, UNNEST, VERDICT, WINNER = COOKBOOK


def vote(n, w, label):
    return {"item": f"s{n}", "worker": w, "label": label}


def two_questions(votes):
    return pd.concat([votes.assign(question="tone"), votes.assign(question="topic", label="food")])


def test_filter_rows(tmp_path):
    source = write(tmp_path, {"v.csv": two_questions(pd.DataFrame(long(vote)))})
    assert_read(read_votes(source, query=FILTER))


def test_name_the_winner():
    rows = [
        (7, "ann", "base", "tuned", "model_a"),
        (7, "bo", "tuned", "base", "model_b"),
        (8, "ann", "base", "tuned", "model_b"),
        (8, "bo", "base", "tuned", "tie"),
    ]
    table = pd.DataFrame(rows, columns=["question_id", "judge", "model_a", "model_b", "winner"])
    assert list(read_votes(table, query=WINNER)["label"]) == ["base", "base", "tuned", "tie"]


def test_merge_spellings():
    rows = long(
        lambda n, w, label: vote(n, w, {"pos": ["pos", "positive", "+"][n % 3]}.get(label, label))
    )
    assert_read(read_votes(pd.DataFrame(rows), query=MERGE))


def test_unpivot(tmp_path):
    def row(n, answers):
        return {"id": f"s{n}", "ann_topic": "food"} | {f"{w}_tone": v for w, v in answers.items()}

    assert_read(read_votes(write(tmp_path, {"v.csv": by_item(row)}), query=UNPIVOT))


def test_unnest(tmp_path):
    def row(n, answers):
        reviews = [{"by": {"name": w}, "scores": {"tone": v, "n": n}} for w, v in answers.items()]
        return {"id": f"s{n}", "reviews": reviews}

    assert_read(read_votes(write(tmp_path, {"v.jsonl": by_item(row)}), query=UNNEST))


def test_the_last_verdict_of_a_judge(tmp_path):
    def row(n, w, label):
        letter = {"pos": "A", "neg": "C"}[label]
        verdict = f"[[{letter}]]" if n % 2 else f"GRADE: {letter}"
        return {"id": f"s{n}", "judge": w, "reply": f"Not [[B]], or GRADE: I.\n{verdict}, I think."}

    votes = read_votes(write(tmp_path, {"v.csv": long(row)}), query=VERDICT)
    assert_read(votes, label={"pos": "A", "neg": "C"}.get)


def test_source_has_all_the_files_and_their_paths(tmp_path):
    write(tmp_path, by_worker("day=1/{}.csv", lambda n, w, label: {"id": f"s{n}", "tone": label}))
    assert_read(
        read_votes(
            tmp_path,
            query="""SELECT id, "path.1" worker, tone AS label FROM source WHERE day = '1'""",
        )
    )
    assert_read(read_votes(tmp_path, query="SELECT * RENAME (tone AS label) FROM source"))


def test_ids_stay_text_and_a_field_of_mixed_types_loses_its_quotes(tmp_path):
    rows = [{"item": "007", "worker": 1, "label": "x"}, {"item": 7, "worker": "bo", "label": 2}]
    votes = read_votes(write(tmp_path, {"v.jsonl": rows}), query="FROM source")
    assert triples(votes) == [("007", "1", "x"), ("7", "bo", "2")]


def test_an_error_in_the_result_names_the_line_of_the_file(tmp_path):
    rows = two_questions(pd.DataFrame(long(vote)))[::-1].reset_index(drop=True)
    rows.loc[40, "worker"] = ""
    with pytest.raises(InputError, match=r"v\.csv, line 42: the worker"):
        read_votes(write(tmp_path, {"v.csv": rows}), query=FILTER)


def test_a_large_job_gives_the_same(tmp_path, monkeypatch):
    source = write(tmp_path, {"v.csv": two_questions(pets()[0])})
    monkeypatch.setattr(DiskStore, "min_votes", 0)
    monkeypatch.setattr("crowdgain.tasks.ingest.files.opener.MAX_LOADED_CELLS", 0)
    monkeypatch.setattr("crowdgain.tasks.ingest.files.query.BATCH_CELLS", 1000)
    found = ingested(Config(read={"query": FILTER}), DiskStore(), votes=source)
    assert triples(found.votes.blocks[0].read()[["item", "worker", "label"]]) == triples(pets()[0])


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("FROM '{secret}'", "only the table `source`"),
        ("FROM read_csv('{secret}')", "only the table `source`"),
        ("SELECT (SELECT content FROM read_text('{secret}')) FROM source", "only the table"),
        ('WITH "{secret}" AS (FROM "{secret}") FROM "{secret}"', "Permission|Circular"),
        ("FROM duckdb_settings()", "only the table `source`"),
        ("COPY source TO '{secret}'", "one SELECT"),
        ("FROM source; FROM source", "one SELECT"),
        ("SELECT getenv('HOME') FROM source", "getenv"),
        ("SELECT repeat(item, 2000000000) FROM source", "memory"),
        ("SELEC 1", "syntax error"),
        ("FROM source WHERE tone = 1", "\"tone\" not found.*the columns are 'item'"),
        ("FROM source WHERE false", "gives no rows"),
    ],
)
def test_what_is_refused(query, cause, tmp_path):
    secret = write(tmp_path, {"secret.csv": long(vote)})
    before = secret.read_text()
    with pytest.raises(InputError, match=cause):
        read_votes(pets()[0], query=query.format(secret=secret))
    assert secret.read_text() == before


def test_a_query_that_never_ends_is_stopped(monkeypatch):
    monkeypatch.setattr("crowdgain.tasks.ingest.files.query.BASE_SECONDS", 1)
    with pytest.raises(InputError, match="over its limit of 1 second"):
        read_votes(pets()[0], query="SELECT sum(hash(range)) FROM range(100000000000000)")


def test_a_saved_model_applies_its_query_to_new_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    votes = pets()[0]
    CrowdModel(query=FILTER).fit(two_questions(votes)).save("model")
    model = CrowdModel.load("model")
    expected = CrowdModel().fit(votes).predict_proba(votes=votes[:30])
    for new in (two_questions(votes[:30]), votes[:30]):
        pd.testing.assert_frame_equal(model.predict_proba(votes=new), expected)
    two_questions(votes[:30]).to_csv("new.csv", index=False)
    main(["predict", "model", "--votes", "new.csv", "--out", "labels.csv"])
    assert pd.read_csv("labels.csv")["n_votes"].tolist() == [3] * 10
    assert FILTER in json.loads(Path("model/model.json").read_text())["reading"]["read"].values()
    with pytest.raises(InputError, match='"question" not found'):
        model.predict(votes=two_questions(votes).rename(columns={"question": "asked"}))


def test_the_items_texts_stay_features():
    rows = pd.DataFrame(long(lambda n, w, label: vote(n, w, label) | {"text": TEXTS[n]}))
    inputs = ingested(Config(read={"query": FILTER}), votes=two_questions(rows))
    assert {c for own in inputs.plans["items"].columns.values() for c in own} == {"text"}
