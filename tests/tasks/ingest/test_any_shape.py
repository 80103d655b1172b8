"""Random votes come back from every shape, and damaged files raise only `InputError`."""

import json
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from helpers import same_votes
from hypothesis import given, settings
from hypothesis import strategies as st
from sheets import write

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import FormatName

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parent / "cases"
CLASSES = [["neg", "pos"], ["1", "2", "3", "4"], ["0", "0.5", "1"], ["猫", "犬"], ["a, b", 'c "d"']]


def random_votes(seed):
    """Each item has two votes or more, and each worker some."""
    rng = np.random.default_rng(seed)
    classes = CLASSES[rng.integers(len(CLASSES))]
    workers = ["ann", "bo", "cy", "dee", "eli"][: rng.integers(3, 6)]
    rows = []
    for item in range(rng.integers(25, 60)):
        truth = rng.choice(classes)
        for number, worker in enumerate(workers):
            if (number - item) % len(workers) < 2 or rng.random() < 0.6:
                label = truth if rng.random() < 0.7 else rng.choice(classes)
                rows.append((f"i{item}", worker, str(label)))
    return pd.DataFrame(rows, columns=["item", "worker", "label"])


def each_item(votes, row):
    return [
        row(item, dict(own[["worker", "label"]].to_numpy())) for item, own in votes.groupby("item")
    ]


def annotations(said):
    return [{"worker": worker, "label": label} for worker, label in said.items()]


def in_files(votes, path):
    return {path.format(w): own.drop(columns="worker") for w, own in votes.groupby("worker")}


def pairs(item, said):
    numbered = enumerate(annotations(said))
    return {"id": item} | {f"{key}_{n}": cell for n, each in numbered for key, cell in each.items()}


def pivoted(votes, rows, columns):
    return votes.pivot(index=rows, columns=columns, values="label").reset_index()


def in_two_parts(votes):
    number = votes["item"].str[1:].astype(int)
    return votes.drop(columns="item").assign(query_id=number // 5, doc_id=number % 5)


SHAPES = {
    "long": lambda v: {"v.csv": v},
    "long, unnamed": lambda v: {"v.tsv": v.set_axis(["Satz", "wer", "Urteil"], axis=1)},
    "long, no header": lambda v: {"v.csv": v.to_csv(header=False, index=False)},
    "long, in batches": lambda v: {"1.csv": v[::2], "2.parquet": v[1::2]},
    "an item of two columns": lambda v: {"v.csv": in_two_parts(v)},
    "tick boxes": lambda v: {"v.csv": v[["item", "worker"]].join(pd.get_dummies(v["label"]))},
    "wide": lambda v: {"v.csv": pivoted(v, "item", "worker")},
    "by worker": lambda v: {"v.csv": pivoted(v, "worker", "item")},
    "by file": lambda v: in_files(v, "{}.csv"),
    "by partition": lambda v: in_files(v, "who={}/part-0.parquet"),
    "pairs": lambda v: {"v.csv": each_item(v, pairs)},
    "objects": lambda v: {
        "v.jsonl": each_item(v, lambda item, said: {"id": item, "crowd": annotations(said)})
    },
    "mappings": lambda v: {"v.json": each_item(v, lambda item, said: {"id": item, "votes": said})},
    "two lists": lambda v: {
        "v.parquet": each_item(
            v, lambda item, said: {"id": item, "labels": [*said.values()], "annotators": [*said]}
        )
    },
    "deep records": lambda v: {
        "v.json": [{"parts": each_item(v, lambda i, said: {"id": i, "crowd": annotations(said)})}]
    },
    "mturk": lambda v: {"v.csv": v.set_axis(["HITId", "WorkerId", "Answer.tone"], axis=1)},
    "anonymous": lambda v: {"v.csv": v.drop(columns="worker")},
    "anonymous, counted": lambda v: {
        "v.csv": pd.crosstab(v["item"], v["label"], margins=True, margins_name="total")[
            :-1
        ].reset_index()
    },
}
DESCRIBED = {
    "an item of two columns": {"item": "query_id,doc_id"},
    "deep records": {"records": "parts.crowd"},
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_votes_come_back_unasked_or_once_described(shape, seed):
    expected = random_votes(seed)
    with tempfile.TemporaryDirectory() as folder:
        source = write(Path(folder), SHAPES[shape](expected))
        try:
            votes = read_votes(source)
        except InputError as error:
            votes = read_votes(source, **DESCRIBED.get(shape) or error.readings[0])
    assert same_votes(votes, expected, named=not shape.startswith("anonymous"))


ODD = [None, [], {}, [[]], [None], {"": {}}, "", "[", "{}", -1, 1e308, True, "\ud800", 10**30]
SAMPLES = sorted(
    next(p for p in sorted(case.rglob("[!_]*")) if p.is_file() and "expected" not in p.name)
    for case in CASES.iterdir()
    if case.is_dir() and "thousands" not in case.name
)


def with_odd_values(value, rng):
    if rng.random() < 0.03:
        return ODD[rng.integers(len(ODD))]
    if isinstance(value, dict):
        return {key: with_odd_values(v, rng) for key, v in value.items() if rng.random() > 0.02}
    return [with_odd_values(v, rng) for v in value] if isinstance(value, list) else value


def damaged(path, rng):
    data = path.read_bytes()
    if path.suffix in (".json", ".jsonl") and rng.random() < 0.8:
        values = data.splitlines() if path.suffix == ".jsonl" else [data]
        return "\n".join(json.dumps(with_odd_values(json.loads(v), rng)) for v in values).encode()
    if path.suffix in (".csv", ".tsv") and rng.random() < 0.7:
        frame = pd.read_csv(path, sep=None, engine="python", header=None, dtype=str)
        for _ in range(rng.integers(1, 6)):
            rows = rng.integers(len(frame)) if rng.random() < 0.7 else slice(rng.integers(2), None)
            frame.iloc[rows, rng.integers(frame.shape[1])] = json.dumps(ODD[rng.integers(len(ODD))])
        return frame[: rng.choice([2, 3, 1000])].to_csv(header=False, index=False).encode()
    start = rng.integers(len(data))
    return data[:start] + rng.bytes(rng.integers(3)) + data[start + rng.integers(200) :]


def random_options(path, rng):
    """Most are wrong, but they name what the file has."""
    words = re.findall(r"[A-Za-z][\w.:]+", path.read_text(errors="ignore")[:600])
    words += ["path.1", "row.number", "*", "0", "1"]
    choices = {"task": ["multilabel"], "format": get_args(FormatName)[:8]}
    choices |= dict.fromkeys(["item", "worker", "label", "sources", "records"], words)
    chosen = [name for name in choices if rng.random() < 0.15]
    marks = {name: rng.choice([",", "."]) for name in chosen}
    sizes = {name: 1 + (choices[name] is words and rng.random() < 0.3) for name in chosen}
    return {name: marks[name].join(rng.choice(choices[name], sizes[name])) for name in chosen}


def read_damaged(path, seed, folder):
    rng = np.random.default_rng(seed)
    (folder / path.name).write_bytes(damaged(path, rng))
    with suppress(InputError):
        votes = read_votes(folder / path.name, **random_options(path, rng))
        assert not any("do not add up" in note for note in votes.attrs["notes"])


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.relative_to(CASES).parts[0])
def test_a_damaged_file_is_read_or_refused(path, tmp_path):
    for seed in range(6):
        read_damaged(path, seed, tmp_path)
