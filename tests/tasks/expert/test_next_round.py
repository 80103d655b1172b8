"""The next round's sheet goes out blind, and comes back onto the same items."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ingested, pets, published, read_cells, triples

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.cli import main
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VOTES, _, TRUTH = pets(120, votes_an_item=2)
IDS = {f"i{n}": "00" * (n % 2) + str(n // 2) + " <🐈>" * (n % 5 == 0) for n in range(120)}
TRUTH = TRUTH.rename(IDS)
VOTES = VOTES.replace({"item": IDS})
TEXTS = "=<script>${x} the pet numbered " + TRUTH.index.to_series()


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """The votes need flags, and have the items' text beside them."""
    folder = tmp_path_factory.mktemp("next")
    own = VOTES.assign(text=VOTES["item"].map(TEXTS))
    own.set_axis(["pet", "who", "said", "text"], axis=1).to_csv(folder / "votes.csv", index=False)
    columns = {"item": "pet", "worker": "who", "label": "said"}
    config = Config(votes=str(folder / "votes.csv"), out=str(folder / "out"), columns=columns)
    published(folder / "out", config)
    return config


def draw(config, path, *flags):
    main(["next", config.out, "--n", "30", "--out", str(path), *flags])
    return path


def filled(config, folder):
    sheet = read_cells(draw(config, folder / "blank.csv"))
    return sheet.assign(label=TRUTH[sheet["item"]].array)


def assert_arrive(config, sheet, items, worker):
    inputs = ingested(config, votes=[*config.votes, sheet])
    added = [(item, worker, TRUTH[item]) for item in items]
    assert triples(inputs.votes) == sorted([*triples(VOTES), *added])
    assert inputs.items["items"].frame()["text"].to_dict() == TEXTS.to_dict()
    assert inputs.items["items"].columns == ["text"]
    assert inputs.notes.warnings == []
    gold = ingested(config, gold=sheet)
    assert gold.gold.to_dict() == TRUTH[items].to_dict()
    assert gold.audit == []


def test_the_sheet_is_blind_and_in_the_order_of_the_review_queue(config, tmp_path):
    sheet = read_cells(draw(config, tmp_path / "a.csv"))
    assert list(sheet) == "item text label worker next_id next_key already_voted could_ask".split()
    assert not re.search("cat|dog|owl", (tmp_path / "a.csv").read_text())
    priority = pd.read_parquet(f"{config.out}/review.parquet").set_index("item")["priority"]
    assert priority[sheet["item"]].tolist() == pytest.approx(priority[:30].tolist())
    voters = VOTES.groupby("item")["worker"].agg(sorted)
    for row in sheet.itertuples():
        assert row.already_voted.split("; ") == voters[row.item]
        assert set(row.could_ask.split("; ")).isdisjoint([*voters[row.item], ""])


def test_the_workers_to_ask_are_the_good_ones_who_have_not_voted(rng):
    truth = rng.integers(3, size=900)
    accuracies = [0.34, 0.75, 0.95, 0.75, 0.75, 0.34]
    columns = [np.where(rng.random(900) < 0.6, noisy(truth, a, 3, rng), -1) for a in accuracies]
    sheet = CrowdModel().fit(long_table(columns)).next_round(100)
    assert not sheet["could_ask"].str.contains("w0|w5").any()
    has_best = sheet["already_voted"].str.contains("w2")
    assert (sheet["could_ask"].str.startswith("w2") == ~has_best).all()


def test_a_csv_file_that_a_spreadsheet_saved_half_filled(config, tmp_path):
    sheet = filled(config, tmp_path)
    items = sheet["item"][:20]
    sheet["item"] = sheet["item"].str.lstrip("0")
    sheet["label"] = sheet["label"].str.upper()
    sheet.loc[20:, "label"] = ["?"] + [""] * 9
    sheet.to_csv(tmp_path / "dee.csv", sep=";", index=False, encoding="utf-16")
    assert_arrive(config, tmp_path / "dee.csv", items, "dee")


def test_a_workbook_with_the_name_written_once(config, tmp_path):
    book = openpyxl.load_workbook(draw(config, tmp_path / "a.xlsx"))
    rows = list(book.active.iter_rows(min_row=2))
    for item, _, label, *_ in rows:
        label.value = TRUTH[item.value]
    rows[0][3].value = "eve"
    book.save(tmp_path / "a.xlsx")
    assert_arrive(config, tmp_path / "a.xlsx", [row[0].value for row in rows], "eve")


def test_a_sheet_may_come_back_as_an_export_of_mechanical_turk(config, tmp_path):
    batch = read_cells(draw(config, tmp_path / "plain.csv"))
    items = batch["item"]
    answers = {"Answer.pet": TRUTH[items].array, "Answer.comments": "thanks"}
    status = ["Rejected"] + ["Approved"] * 29
    own = {"HITId": range(30), "WorkerId": "A1", "AssignmentStatus": status}
    batch.add_prefix("Input.").assign(**own, **answers).to_csv(tmp_path / "done.csv", index=False)
    assert_arrive(config, tmp_path / "done.csv", items[1:], "A1")


def test_label_studios_user_is_not_a_worker_with_the_same_number(tmp_path):
    matrix = np.array([[0, 1], [1, 1], [0, 0], [1, 0]])
    result = {"from_name": "label", "value": {"choices": ["spam"]}}
    annotations = [{"completed_by": 1, "result": [result]}]
    task = {"id": 1, "data": {"item": "0", "next_id": "id:0"}, "annotations": annotations}
    (tmp_path / "export.json").write_text(json.dumps([task]))
    votes = read_votes([matrix, tmp_path / "export.json"], classes=["ham", "spam"])
    assert triples(votes)[:3] == [
        ("0", "0", "ham"),
        ("0", "1", "spam"),
        ("0", "label-studio 1", "spam"),
    ]


def test_mistakes_in_a_sheet_are_named(config, tmp_path):
    sheet = filled(config, tmp_path)

    def add(table):
        return ingested(config, votes=[*config.votes, table])

    with pytest.raises(InputError, match=r"row 0: 'owll' is no class"):
        add(sheet.assign(label="owll"))
    with pytest.raises(InputError, match=r"row 2: the worker is blank"):
        add(sheet.assign(worker=["ann", "bo"] + [""] * 28))
    with pytest.raises(InputError, match="no column `label`"):
        add(sheet.drop(columns="label"))
    assert "no label is filled in" in add(tmp_path / "blank.csv").notes.warnings[0]
    assert "give the earlier votes" in ingested(votes=sheet).notes.warnings[0]
    mistyped = sheet.replace({"next_id": {sheet["next_id"][3]: "id:stray"}})
    assert (
        "'stray'" in ingested(config, votes=[*config.votes, mistyped], items=None).notes.warnings[0]
    )


def test_a_column_of_the_users_own_with_our_name_makes_no_sheet():
    assert triples(read_votes(VOTES.assign(next_id="7"))) == triples(VOTES)


def _shapes():
    votes, items, _ = pets(60, votes_an_item=2)
    wide = votes.pivot(index="item", columns="worker", values="label").loc[items["item"]]
    matrix = wide.replace({"cat": 0, "dog": 1, "owl": 2}).fillna(-1).to_numpy(int)
    two = votes.assign(query=votes["item"].str[:2], doc="d|" + votes["item"].str[2:])
    names = ["cat", "dog", "owl"]
    yield "matrix", matrix, items, {"classes": names}
    yield "two columns", two.drop(columns="item"), None, {"item": ["query", "doc"]}
    yield "integer ids", votes.assign(item=votes["item"].str[1:].astype(int)), None, {}
    yield "ratings", votes, None, {"classes": names, "task": "ordinal"}
    yield "sets", votes, None, {"task": "multilabel"}


@pytest.mark.parametrize("shape", list(_shapes()), ids=lambda shape: shape[0])
def test_the_models_sheet_joins_votes_of_any_shape(shape):
    _, votes, items, options = shape
    model = CrowdModel("majority", **options).fit(votes, items)
    ids = model.labels_.index
    sheet = model.next_round(10).assign(label="owl", worker="dee")
    assert sheet["item"].isin(ids).all()
    model.fit([votes, sheet], items)
    assert model.labels_.index.equals(ids)
    assert model.workers_.set_index("worker").loc["dee", "n_votes"] == 10
    again = model.next_round(60).set_index("item")["already_voted"]
    assert set(again.index[again.str.contains("dee")]) == set(sheet["item"])
    model.fit(votes, items, gold=sheet)
    assert set(model.next_round(60)["item"]) == set(ids) - set(sheet["item"])


def test_a_sheet_that_is_pasted_under_the_votes():
    sheet = CrowdModel("majority").fit(VOTES).next_round(5).assign(label="owl", worker="dee")
    together = read_votes(pd.concat([VOTES, sheet], ignore_index=True))
    assert triples(together) == sorted([*triples(VOTES), *triples(sheet)])


def test_a_stored_model_draws_the_same_items(tmp_path):
    model = CrowdModel().fit(VOTES.iloc[::3].merge(VOTES.iloc[::2], how="outer"))
    model.save(tmp_path / "model")
    loaded = CrowdModel.load(tmp_path / "model")
    with pytest.warns(UserWarning, match="only the ids"):
        assert loaded.next_round(20)["item"].tolist() == model.next_round(20)["item"].tolist()


@pytest.mark.benchmark
def test_votes_from_the_sheet_help_more_than_random_ones():
    votes, items, truth = pets(600, votes_an_item=1)
    model = CrowdModel().fit(votes, items)

    def accuracy(sheet):
        answered = sheet.assign(label=truth[sheet["item"]].array, worker="dee")
        return (CrowdModel().fit([votes, answered], items).labels_ == truth).mean()

    assert (
        accuracy(model.next_round(100))
        > accuracy(model.next_round(600).sample(100, random_state=0)) + 0.02
    )


def test_no_file_is_overwritten_and_the_ending_must_fit(config, tmp_path, capsys):
    (tmp_path / "a.xml").write_text("a config")
    for name, cause in (("a.json", "exists"), ("b.xlsx", "ends in .json")):
        with pytest.raises(SystemExit):
            draw(config, tmp_path / name, "--format", "label-studio")
        assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.xml"]


def test_an_audit_from_before_the_round_is_said_to_be_out_of_date():
    def answered(sheet):
        return sheet.assign(label=TRUTH[sheet["item"]].array)

    model = CrowdModel("majority").fit(VOTES)
    early = answered(model.audit(40))
    sheet = answered(model.fit(VOTES, gold=early).next_round(40))
    assert "bought after the audit" in model.fit([VOTES, sheet], gold=early).warnings_[0]
    late = answered(model.fit([VOTES, sheet]).audit(40, seed=1))
    assert model.fit([VOTES, sheet], gold=late).warnings_ == []
