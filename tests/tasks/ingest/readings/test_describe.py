"""Any file can be described, by flags, the config or Python."""

import json
import shlex

import pandas as pd
import pytest
import yaml
from helpers import ingested, triples
from sheets import TEXTS, WORKERS, assert_read, by_item, by_worker, long, said, write

from crowdgain import InputError, read_votes
from crowdgain.cli import main
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAIRS = long(lambda n, w, label: {"query": f"q{n // 4}", "doc": f"d{n % 4}", "by": w, "is": label})


def pair(n):
    return f"q{n // 4} | d{n % 4}"


@pytest.mark.parametrize("item", [["query", "doc"], ("Query", "DOC"), "query,doc"])
def test_an_item_of_several_columns(item):
    assert_read(read_votes(pd.DataFrame(PAIRS), item=item, worker="by", label="is"), item=pair)


def test_the_items_and_the_truth_are_matched_by_the_same_columns():
    votes = pd.DataFrame(PAIRS)
    items = votes[["doc", "query"]].drop_duplicates().assign(size=[n / 7 for n in range(12)])
    truth = items[["query", "doc"]].assign(label="pos")
    config = Config(columns={"item": ["query", "doc"], "worker": "by", "label": "is"})
    inputs = ingested(config, votes=votes, items=items[::-1], truth=truth)
    assert inputs.items["items"].frame()["size"][pair(7)] == 1
    assert sorted(inputs.truth.index) == sorted(map(pair, range(12)))


def test_a_text_that_names_the_item_is_a_feature_too():
    rows = long(
        lambda n, w, label: {"system": n % 2, "text": TEXTS[n], "worker": w, "label": label}
    )
    inputs = ingested(Config(columns={"item": "system,text"}), votes=pd.DataFrame(rows))
    assert inputs.items["items"].columns == ["text"]


def test_parts_that_would_join_to_one_name_stay_two_items():
    table = pd.DataFrame({"a": ["x | y", "x"], "b": ["z", "y | z"], "worker": "w", "label": [0, 1]})
    assert read_votes(table, item=["a", "b"])["item"].is_unique


def test_a_worker_of_several_columns():
    rows = long(lambda n, w, label: {"id": f"s{n}", "model": "m", "prompt": w, "label": label})
    votes = read_votes(pd.DataFrame(rows), worker=["model", "prompt"])
    assert_read(votes, worker="m | {}".format)


def sentence(n):
    answers = [{"id": 100 * n + i, "by": w, "is": said(n)[w]} for i, w in enumerate(WORKERS)]
    return {"id": f"s{n}", "text": TEXTS[n], "answers": answers}


ARTICLES = [{"id": a, "sentences": [sentence(n) for n in range(a, 12, 3)]} for a in range(3)]
DEEP = {
    "lines": ({"v.jsonl": ARTICLES}, "sentences.answers"),
    "Parquet": ({"v.parquet": ARTICLES}, "sentences[].answers[]"),
    "one object": ({"v.json": {"version": 1, "data": ARTICLES}}, "data.sentences.answers"),
    "any key": ({"v.json": {"dev": ARTICLES[:1], "test": ARTICLES[1:]}}, "*.sentences.answers"),
    "JSON in a cell": (
        {"v.csv": [{"id": a["id"], "all": json.dumps(a["sentences"])} for a in ARTICLES]},
        "all.answers",
    ),
}


@pytest.mark.parametrize("name", DEEP)
def test_records_at_any_depth_have_their_parents_fields(name, tmp_path):
    files, records = DEEP[name]
    source = write(tmp_path, files)
    assert_read(read_votes(source, records=records, item="parent.id", worker="by", label="is"))
    votes = read_votes(source, records=records, item="text", worker="by", label="is")
    assert_read(votes, item=TEXTS.__getitem__)


def test_records_may_be_items_with_a_list_of_votes(tmp_path):
    source = write(tmp_path, {"v.jsonl": ARTICLES})
    assert_read(read_votes(source, records="sentences", worker="by", label="answers.is"))
    assert_read(read_votes(source, records="sentences", worker="by", label="is"))


def test_a_record_does_not_inherit_a_field_that_it_lacks(tmp_path):
    votes = [{"worker": "a", "label": "x"}, {"worker": "b"}, {"worker": "c", "label": "y"}]
    source = write(tmp_path, {"v.jsonl": [{"item": 1, "label": "gold", "crowd": votes}]})
    assert triples(read_votes(source, records="crowd")) == [("1", "a", "x"), ("1", "c", "y")]


def test_a_wrong_path_lists_the_fields(tmp_path):
    with pytest.raises(InputError, match=r"no records at 'answers'.*'sentences'"):
        read_votes(write(tmp_path, {"v.jsonl": ARTICLES}), records="answers")


@pytest.mark.parametrize(
    ("path", "worker"),
    [
        ("runs/{}/greedy/out.csv", "path.3"),
        ("runs/{}/greedy/out.csv", None),
        ("round-1_{}.csv", "path.1.3"),
        ("day=1/who={}/part-0.parquet", "who"),
        ("day=1/who={}/part-0.parquet", None),
        ("annotator={}/day=1/part-0.parquet", None),
    ],
)
def test_the_worker_is_any_part_of_the_path(path, worker, tmp_path):
    write(tmp_path, by_worker(path, lambda n, w, label: {"id": f"s{n}", "label": label}))
    assert_read(read_votes(tmp_path, worker=worker))


def test_a_repeated_name_matters_only_if_it_is_needed(tmp_path):
    table = pd.DataFrame(long(lambda n, w, label: [f"s{n}", 1, w, 2, label]))
    table.columns = ["item", "extra", "worker", "extra", "label"]
    table.to_csv(tmp_path / "v.csv", index=False)
    assert_read(read_votes(table))
    assert_read(read_votes(tmp_path / "v.csv"))
    table.columns = ["item", "label", "worker", "extra", "label"]
    with pytest.raises(InputError, match="'label' twice"):
        read_votes(table)
    assert_read(read_votes(table, label="label (2)"))


def test_a_flag_is_about_the_files_that_have_its_column(tmp_path):
    rows = long(lambda n, w, label: {"item": f"s{n}", "worker": w, "label": label})
    later = pd.DataFrame(rows[1::2]).rename(columns={"label": "tone"})
    assert_read(read_votes(write(tmp_path, {"1.csv": rows[::2], "2.csv": later}), label="tone"))


PRINTED = {
    "long": ({"v.csv": PAIRS}, "--item-column query,doc --worker-column by --label-column is"),
    "by file": (by_worker("{}.csv", lambda n, w, label: {"text": TEXTS[n], "no": label}), ""),
    "matrix": ({"v.csv": by_item(lambda n, a: {w: [-1, 0, 1, 1][n % 4] for w in a})}, ""),
    "records": ({"v.jsonl": ARTICLES}, "--records sentences --worker-column by --label-column is"),
    "query": (
        {"v.csv": PAIRS},
        '--query \'SELECT query || doc id, "by" worker, "is" vote FROM source\'',
    ),
}


@pytest.mark.parametrize("name", PRINTED)
def test_the_reading_that_inspect_prints_can_be_pasted_into_a_config(name, tmp_path, capsys):
    files, flags = PRINTED[name]
    source = write(tmp_path / "votes", files)
    main(["inspect", str(source), *shlex.split(flags)])
    printed = capsys.readouterr().out
    config = printed[printed.index("# The reading") :]
    assert yaml.safe_load(config)["read"]["format"]
    (tmp_path / "job.yaml").write_text(f"votes: {source}\n{config}")
    main(["inspect", str(tmp_path / "job.yaml")])
    assert capsys.readouterr().out == printed
