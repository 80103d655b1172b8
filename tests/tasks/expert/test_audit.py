"""An audit sheet goes out in each format, and comes back as its tool would save it."""

import json
import shutil
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from helpers import ingested, pets, published, read_cells

from crowdgain import InputError
from crowdgain.cli import main
from crowdgain.tasks.config import Config
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes.display import as_text

CLASSES = {"cat": "=cat", "dog": "dög, big", "owl": "$owl"}
VOTES, _, TRUTH = pets()
# 007 and 7 are different items, which a spreadsheet cannot tell apart.
IDS = {f"i{n}": "00" * (n % 2) + str(n // 2) for n in range(240)}
VOTES = VOTES.replace({"item": IDS, "label": CLASSES})
TRUTH = TRUTH.map(CLASSES).rename(IDS)
ITEMS = pd.DataFrame(
    {
        "item": TRUTH.index,
        "text": "=the pet numbered " + TRUTH.index,
        "true_label": TRUTH.array,
        "guess": TRUTH.array,
    }
)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    VOTES.to_csv(folder / "votes.csv", index=False)
    ITEMS.to_csv(folder / "items.csv", index=False)
    paths = {role: str(folder / f"{role}.csv") for role in ("votes", "items")}
    config = Config(**paths, out=str(folder / "out"), objective="majority")
    published(folder / "out", config)
    return config


def draw(config, path, *flags):
    main(["audit", config.out, "--n", "60", "--out", str(path), *flags])
    return path


def filled(config, folder):
    sheet = read_cells(draw(config, folder / "blank.csv"))
    return sheet.assign(label=TRUTH[sheet["item"]].array)


def assert_all_arrive(config, gold, n=60):
    inputs = ingested(config, gold=gold)
    (drawn,) = inputs.audit
    assert (len(drawn.answered), len(drawn.skipped), drawn.pool) == (n, 0, None)
    assert inputs.gold.to_dict() == TRUTH[drawn.answered.index].to_dict()
    assert inputs.notes.warnings == []


def test_the_sheet_shows_the_content_and_no_answer(config, tmp_path):
    sheet = read_cells(draw(config, tmp_path / "a.csv"))
    assert list(sheet) == "item text label audit_id audit_probability audit_pool audit_key".split()
    assert sheet["text"].tolist() == ("'=the pet numbered " + sheet["item"]).tolist()
    assert set(sheet["label"]) == {""}
    probability = sheet.set_index("item")["audit_probability"].astype(float)
    is_unanimous = VOTES.groupby("item")["label"].nunique()[probability.index] == 1
    assert 0 < probability[is_unanimous].max() < 0.25 < probability.max() <= 1
    assert read_cells(draw(config, tmp_path / "b.csv")).equals(sheet)
    assert not read_cells(draw(config, tmp_path / "c.csv", "--seed", "1")).equals(sheet)


def test_a_csv_file_that_a_spreadsheet_saved_half_filled(config, tmp_path):
    sheet = filled(config, tmp_path)
    sheet = sheet.assign(
        item=sheet["item"].astype(int), audit_probability="25%", audit_pool="240,00"
    )
    sheet["label"] = sheet["label"].str.upper().replace("=CAT", "'=cat")
    sheet.loc[30:, "label"], sheet.loc[59, "label"] = "", "?"
    sheet.sort_values("item").to_csv(tmp_path / "a.csv", sep=";", index=False, encoding="utf-16")
    assert_all_arrive(config, tmp_path / "a.csv", 30)


def test_a_workbook_has_a_drop_down_and_no_formula(config, tmp_path):
    book = openpyxl.load_workbook(draw(config, tmp_path / "a.xlsx"))
    page, (drop_down,) = book.active, book.active.data_validations.dataValidation
    assert (drop_down.formula1, str(drop_down.sqref)) == ("classes!$A$1:$A$3", "C2:C61")
    assert {cell.value for cell in book["classes"]["A"]} == set(CLASSES.values())
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    for item, _, label, *_ in page.iter_rows(min_row=2):
        label.value, label.data_type = TRUTH[item.value], "s"
    book.save(tmp_path / "a.xlsx")
    assert_all_arrive(config, tmp_path / "a.xlsx")


def test_label_studios_tasks_and_exports(config, tmp_path):
    tasks = [task["data"] for task in json.loads(draw(config, tmp_path / "a.json").read_text())]
    view = ElementTree.parse(tmp_path / "a.xml")
    assert view.find("Text").get("value") == "$text"
    assert {c.get("alias", c.get("value")) for c in view.iter("Choice")} == set(CLASSES.values())

    def answers(task):
        result = {"from_name": "label", "value": {"choices": [TRUTH[task["item"]]]}}
        return [{"completed_by": 1, "result": [result]}]

    full = [
        {"id": n, "data": task, "annotations": answers(task) if n < 50 else []}
        for n, task in enumerate(tasks)
    ]
    (tmp_path / "export.json").write_text(json.dumps(full))
    assert_all_arrive(config, tmp_path / "export.json", 50)
    flat = pd.DataFrame(tasks).assign(
        id=range(60), annotator=1, label=lambda t: t["item"].map(TRUTH)
    )
    assert_all_arrive(config, flat)


def test_mistakes_in_a_sheet_are_named(config, tmp_path):
    sheet = filled(config, tmp_path)
    with pytest.raises(InputError, match=r"row 0: '\$owll' is no class .did you mean '\$owl'"):
        ingested(config, gold=sheet.assign(label="$owll"))
    with pytest.raises(InputError, match="not the one that was drawn"):
        ingested(config, gold=sheet.assign(item=sheet["item"][::-1].array))
    assert (
        "no label is filled in" in ingested(config, gold=tmp_path / "blank.csv").notes.warnings[0]
    )
    with pytest.raises(InputError, match="give it to --gold"):
        ingested(config, truth=sheet)
    keyless = ingested(config, gold=sheet.drop(columns="audit_key"))
    assert (len(keyless.gold), keyless.audit) == (60, [])
    assert "60 labels have lost their `audit_key`" in keyless.notes.warnings[0]
    extra = TRUTH.drop(sheet["item"])[:3].reset_index()
    inputs = ingested(config, gold=pd.concat([sheet, extra]))
    assert (len(inputs.gold), len(inputs.audit[0].answered)) == (63, 60)


def test_a_run_reports_the_estimate_and_the_next_round_is_new(config, tmp_path):
    sheet = filled(config, tmp_path)
    sheet.to_csv(tmp_path / "gold.csv", index=False)
    again = config.model_copy(
        update={"gold": str(tmp_path / "gold.csv"), "out": str(tmp_path / "out")}
    )
    results = published(tmp_path / "out", again)
    metrics, summary = results.metrics, as_text(summary_lines(results))
    assert metrics["audited_accuracy"] == metrics["audited_majority_accuracy"]
    assert "60 checked items put the accuracy" in summary
    gate = Config(tracking={"gate": {"min_accuracy": 0.99}}).tracking.gate
    assert "audited accuracy is" in gate_failures(metrics, gate)[0]
    assert set(read_cells(draw(again, tmp_path / "b.csv"))["item"]).isdisjoint(sheet["item"])

    sheet[["item", "label"]].to_csv(tmp_path / "gold.csv", index=False)
    assert "not drawn at random" in as_text(summary_lines(published(tmp_path / "out", again)))


def test_a_folder_of_the_first_release_whose_items_have_moved(config, tmp_path, capsys):
    shutil.copytree(config.out, tmp_path / "out")
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    del manifest["reading"]
    manifest["inputs"][1]["name"] = str(tmp_path / "gone.csv")
    (tmp_path / "out/manifest.json").write_text(json.dumps(manifest))
    moved = Config(out=str(tmp_path / "out"))
    assert "text" not in read_cells(draw(moved, tmp_path / "a.csv"))
    assert "--items" in capsys.readouterr().out
    assert "text" in read_cells(draw(moved, tmp_path / "b.csv", "--items", config.items[0]))


def test_a_sheet_is_never_overwritten(config, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("an afternoon's work")
    with pytest.raises(SystemExit):
        draw(config, tmp_path / "a.csv")
    assert "exists" in capsys.readouterr().err
    assert (tmp_path / "a.csv").read_text() == "an afternoon's work"
