"""Every way of writing the same sets gives the same votes."""

import json

import pandas as pd
import pytest
from helpers import ingested

from crowdgain import InputError, read_votes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLASSES, WORKERS = ["cold", "late", "rude"], ["ann", "bo", "cy"]
ANSWERS = [["cold"], ["cold", "late"], [], ["late", "rude"], ["rude"], ["late"], ["cold", "rude"]]
VOTES = [
    (f"t{item}", worker, ANSWERS[(item + (number == 2) * (item % 2)) % 7])
    for item in range(12)
    for number, worker in enumerate(WORKERS)
    if (item, worker) != (3, "bo")
]
LONG = pd.DataFrame(VOTES, columns=["item", "worker", "label"])
TEXT = {item: f"The order {item} was not as hoped" for item in LONG["item"]}
BY_ITEM = {
    item: dict(zip(own["worker"], own["label"], strict=True)) for item, own in LONG.groupby("item")
}


def joined(mark, none=""):
    return LONG.assign(label=[mark.join(labels) or none for labels in LONG["label"]])


def wide(table):
    return (
        table.pivot(index="item", columns="worker", values="label")
        .reset_index()
        .assign(text=lambda t: t["item"].map(TEXT))
    )


def boxes(prefix=""):
    return LONG.drop(columns="label").assign(
        **{prefix + c: [c in own for own in LONG["label"]] for c in CLASSES}
    )


def label_studio(worker, labels):
    result = {"from_name": "faults", "type": "choices", "value": {"choices": labels}}
    return {"completed_by": worker, "result": [result] * bool(labels)}


FILES = {
    "bar.csv": joined("|"),
    "comma.csv": joined(", ", "None of these"),
    "semicolon.csv": joined("; ").assign(label=lambda t: t["label"].mask(t.index == 0, "COLD")),
    "lists.csv": LONG,
    "lists.jsonl": LONG.rename(columns={"label": "labels"}).to_dict("records"),
    "lists.parquet": LONG,
    "row a class.csv": LONG.explode("label"),
    "boxes.csv": boxes().astype(dict.fromkeys(CLASSES, int)),
    "wide.csv": wide(joined("|", "none")),
    "wide lists.parquet": wide(LONG),
    "mapping.jsonl": [{"id": item, "votes": own} for item, own in BY_ITEM.items()],
    "annotations.jsonl": [
        {"id": item, "annotations": [{"worker": w, "labels": labels} for w, labels in own.items()]}
        for item, own in BY_ITEM.items()
    ],
    "label studio.jsonl": [
        {
            "id": item,
            "data": {"text": TEXT[item]},
            "annotations": [label_studio(*each) for each in own.items()],
        }
        for item, own in BY_ITEM.items()
    ],
    "mturk.csv": boxes("Answer.faults.").rename(columns={"item": "HITId", "worker": "WorkerId"}),
    "prodigy.jsonl": [
        {
            "text": TEXT[i],
            "_input_hash": i,
            "_annotator_id": w,
            "accept": labels,
            "answer": "accept",
        }
        for i, w, labels in VOTES
    ],
}


def written(content, path):
    if path.suffix == ".jsonl":
        path.write_text("\n".join(map(json.dumps, content)))
    else:
        getattr(content, f"to_{path.suffix[1:]}")(path, index=False)
    return path


def read(source, **options):
    return sorted(map(tuple, read_votes(source, task="multilabel", **options).to_numpy()))


@pytest.mark.parametrize("name", FILES)
def test_each_shape(name, tmp_path):
    options = {"sources": ["cold", "late", "rude"]} if name == "boxes.csv" else {}
    assert read(written(FILES[name], tmp_path / name), **options) == sorted(VOTES)


@pytest.mark.parametrize("name", FILES)
def test_read_as_one_class_each_they_get_a_hint(name, tmp_path):
    try:
        said = " ".join(ingested(votes=written(FILES[name], tmp_path / name)).notes.warnings)
    except InputError as error:
        said = str(error)
    assert "--task multilabel" in said


def test_doccano_has_a_file_for_each_worker(tmp_path):
    for worker in WORKERS:
        own = [
            {"id": i, "text": TEXT[i], "label": labels, "Comments": []}
            for i, w, labels in VOTES
            if w == worker
        ]
        written(own, tmp_path / f"{worker}.jsonl")
    assert read(tmp_path) == sorted(VOTES)


def test_a_blank_can_be_no_vote():
    assert read(joined("|"), abstain=[""]) == sorted(vote for vote in VOTES if vote[2])


@pytest.mark.parametrize("classes", [None, ["cold, wet", "late", "rude"]])
def test_a_comma_inside_a_class(classes):
    votes = joined(", ").replace({"label": {"cold": "cold, wet"}}, regex=True)
    assert ["cold, wet", "late"] in [labels for *_, labels in read(votes, classes=classes)]


def test_numbers_and_python_sets():
    numbered = LONG.assign(label=[{CLASSES.index(name) for name in own} for own in LONG["label"]])
    assert read(numbered, classes=CLASSES) == sorted(VOTES)
