"""The folder `classifier` beside the plain model, on unseen items: benchmarks/classifier.py DATA"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from sets import Set, load_sets, majority_labels, markdown
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, f1_score
from transformers import pipeline

from crowdgain import CrowdModel
from crowdgain.tasks.config import TEXT_ENCODER


def with_items_held_out(data: Set) -> Set:
    """Three in ten, with their votes."""
    tested = data.items[data.items["item"].isin(data.truth.index)].sample(frac=0.3, random_state=0)
    items = data.items.drop(tested.index)
    votes = data.votes[data.votes["item"].isin(items["item"])].astype(str)
    return replace(data, items=items, votes=votes, test_items=tested)


def answers(data: Set) -> dict[str, list[str]]:
    texts, new = data.items.set_index("item")["text"], list(data.test_items["text"])
    majority = majority_labels(data.votes)
    words = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True).fit(texts)
    on_majority = LogisticRegression(C=10, max_iter=300)
    on_majority.fit(words.transform(texts[majority.index]), majority)
    plain = CrowdModel(text_encoder=TEXT_ENCODER).fit(data.votes, data.items)
    with TemporaryDirectory() as folder:
        tuned = CrowdModel(text_encoder=TEXT_ENCODER, fine_tune=True).fit(data.votes, data.items)
        tuned.save(folder)
        classify = pipeline("text-classification", f"{folder}/classifier", truncation=True)
        return {
            "words, on majority vote": list(on_majority.predict(words.transform(new))),
            "plain model": list(plain.predict(data.test_items).astype(str)),
            "classifier": [answer["label"] for answer in classify(new)],
        }


def scores(truth: list[str], said: list[str]) -> str:
    return f"{accuracy_score(truth, said):.3f} / {f1_score(truth, said, average='macro'):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=["spouse", "medical-cause", "banking77"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for data in map(with_items_held_out, load_sets(args.data, names=args.sets)):
        truth = list(data.truth[data.test_items["item"]])
        rows[data.name] = {name: scores(truth, said) for name, said in answers(data).items()}
    print(markdown(pd.DataFrame(rows).T))


if __name__ == "__main__":
    main()
