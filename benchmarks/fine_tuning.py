"""The default, a frozen encoder and a fine-tuned one: python benchmarks/fine_tuning.py DATA"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from sets import Set, load_sets, markdown, score, score_model

from crowdgain import CrowdModel
from crowdgain.tasks.config import TEXT_ENCODER

SETS = [
    "trec",
    "yelp",
    "youtube",
    "banking77",
    "polarity-text",
    "spouse",
    "medical-cause",
]


def first_items(data: Set, n_items: int | None, n_tested: int | None) -> Set:
    items = data.items[:n_items]
    data = replace(
        data,
        items=items,
        votes=data.votes[data.votes["item"].isin(items["item"])].astype(str),
        truth=data.truth[data.truth.index.isin(items["item"])],
    )
    if data.test_items is None:
        return data
    tested = data.test_items[:n_tested]
    return replace(data, test_items=tested, test_truth=data.test_truth[tested["item"]])


def measure(data: Set, **options: object) -> dict[str, object]:
    started = time.perf_counter()
    model = CrowdModel(**options).fit(data.votes, data.items)
    seconds = time.perf_counter() - started
    found = score_model(model, data.truth)
    row = {
        "labels": found["accuracy"],
        "macro-F1": found["macro_f1"],
        "Brier": found["brier"],
        "test items": None,
    }
    if data.test_items is not None:
        labels = model.predict(data.test_items)
        tested = score(model.predict_proba(data.test_items), data.test_truth, labels)
        row |= {"test items": tested["accuracy"], "their macro-F1": tested["macro_f1"]}
    has_helped = "helped" in model.choices_.get("fine-tuning", "")
    return row | {"in the labels": has_helped, "seconds": round(seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=SETS)
    parser.add_argument("--encoder", default=TEXT_ENCODER)
    parser.add_argument("--items", type=int, help="use only so many")
    parser.add_argument("--test-items", type=int, help="likewise")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for data in load_sets(args.data, names=args.sets):
        data = first_items(data, args.items, args.test_items)
        encoder = {"image_encoder" if "image" in data.items else "text_encoder": args.encoder}
        rows = {
            "default": measure(data),
            "frozen": measure(data, **encoder),
            "fine-tuned": measure(data, **encoder, fine_tune=True),
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(data.name)
        print(markdown(table), flush=True)


if __name__ == "__main__":
    main()
