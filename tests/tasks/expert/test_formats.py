"""What a workbook and Label Studio are given of awkward texts and of images."""

import base64
import io
import json
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from helpers import ingested, pets, published
from PIL import Image
from pretrained import photographed_pets

from crowdgain.cli import main
from crowdgain.tasks.config import Config


def drawn(folder, votes, name, capsys):
    """The config, and what `audit` prints as it writes a sheet of all the items."""
    votes.to_csv(folder / "votes.csv", index=False)
    files = {role: str(folder / f"{role}.csv") for role in ("votes", "items")}
    config = Config(**files, objective="majority")
    published(folder / "out", config)
    main(["audit", str(folder / "out"), "--n", "30", "--out", str(folder / name)])
    return config, capsys.readouterr().out


def test_a_workbook_opens_whatever_the_texts_and_says_what_it_cut(tmp_path, capsys):
    votes, _, truth = pets(30)
    texts = [f"a few words about the pet {item}" for item in truth.index]
    texts[:3] = "odd \uffff\ufffe\x0b signs", "long words " * 4000, "two 🐈🐈 " * 4500
    pd.DataFrame({"item": truth.index, "text": texts}).to_csv(tmp_path / "items.csv", index=False)
    config, printed = drawn(tmp_path, votes, "audit.xlsx", capsys)
    assert "shows only the start of the items" in printed
    assert ("'i1'" in printed, "'i2'" in printed, "'i0'" in printed) == (True, True, False)
    book = openpyxl.load_workbook(tmp_path / "audit.xlsx")
    head, *rows = book.active.iter_rows()
    for row in rows:
        cells = {name.value: cell for name, cell in zip(head, row, strict=True)}
        item, text = cells["item"].value, cells["text"].value
        assert len(text.encode("utf-16-le")) <= 2 * 32_767
        assert text.endswith("does not fit in a cell]") == (item in ("i1", "i2"))
        cells["label"].value = truth[item]
    book.save(tmp_path / "audit.xlsx")
    assert ingested(config, gold=tmp_path / "audit.xlsx").gold.to_dict() == truth.to_dict()


def shown_in(config):
    view = ElementTree.parse(config).getroot()
    return [(each.tag, each.get("name")) for each in view if each.tag in ("Image", "Text")]


def test_label_studio_gets_a_local_image_inside_its_task(tmp_path, capsys):
    votes, _, truth = photographed_pets(tmp_path, 30)
    (tmp_path / "i7.png").unlink()
    config, printed = drawn(tmp_path, votes, "tasks.json", capsys)
    assert "1 of the tasks lack their image" in printed and "'i7'" in printed
    assert shown_in(tmp_path / "tasks.xml") == [("Image", "file_picture")]
    tasks = json.loads((tmp_path / "tasks.json").read_text())
    for number, task in enumerate(tasks):
        item, uri = task["data"]["item"], task["data"]["file_picture"]
        if item != "i7":
            image = Image.open(io.BytesIO(base64.b64decode(uri.partition("base64,")[2])))
            assert image.getpixel((5, 5))[["cat", "dog", "owl"].index(truth[item])] > 130
        result = {"from_name": "label", "type": "choices", "value": {"choices": [truth[item]]}}
        task |= {"id": number, "annotations": [{"completed_by": 1, "result": [result]}]}
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    assert ingested(config, gold=tmp_path / "export.json").gold.to_dict() == truth.to_dict()


@pytest.mark.parametrize("place", ["s3://bucket/my pets", "https://example.org"])
def test_an_image_in_the_cloud_is_shown_as_one_even_beside_a_blank(place, tmp_path, capsys):
    votes, _, truth = pets(30)
    items = pd.DataFrame({"item": truth.index, "photo": f"{place}/" + truth.index + ".jpg"})
    items.assign(photo=items["photo"][1:]).to_csv(tmp_path / "items.csv", index=False)
    drawn(tmp_path, votes, "tasks.json", capsys)
    assert shown_in(tmp_path / "tasks.xml") == [("Image", "photo")]
