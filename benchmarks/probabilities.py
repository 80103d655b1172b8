"""Do language models' own probabilities help? Fit the same votes with them and without.

A set needs a confidences.csv, with each vote's probability of its own label. It has two classes.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sets import Set, load_sets, markdown, score_model, thinned
from sklearn.metrics import roc_auc_score

import crowdgain

_MAX_ITEMS = 1500
_N_SEEDS = 6


def panels(data: Set, stated: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Some of the models, or else the only one beside some of the people's votes."""
    models = stated["worker"].unique()
    if len(models) == 1:
        yield "the model alone", stated
        for n in (1, 3):
            yield f"the model and {n} of the crowd", pd.concat([stated, thinned(data, n).votes])
        return
    for seed in range(1000, 1000 + _N_SEEDS):
        rng = np.random.default_rng(seed)
        own = stated[stated["item"].isin(rng.permutation(data.truth.index)[:_MAX_ITEMS])]
        order = rng.permutation(models)
        for n in (1, 2, 3, 5):
            yield f"{n} of the models", own[own["worker"].isin(order[:n])]


def scores(data: Set, votes: pd.DataFrame) -> dict[str, float]:
    """`finds_mistakes` is the chance that a wrong label has less confidence than a right one."""
    model = crowdgain.CrowdModel().fit(votes, data.items[data.items["item"].isin(votes["item"])])
    truth = data.truth[model.labels_.index]
    ranking = roc_auc_score(model.labels_ == truth, model.posterior_.max(axis=1))
    found = score_model(model, truth)
    return {"accuracy": found["accuracy"], "brier": found["brier"], "finds_mistakes": ranking}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+")
    warnings.simplefilter("ignore")
    rows = []
    for folder in parser.parse_args().sets:
        (data,) = load_sets(folder)
        for name, votes in panels(data, pd.read_csv(folder / "confidences.csv")):
            plain = votes[["item", "worker", "label"]]
            own = votes["confidence"].fillna(1).clip(lower=0.51)  # it did choose that label
            classes = data.truth.unique()
            soft = plain.assign(
                **{f"p_{c}": own.where(plain["label"] == c, 1 - own) for c in classes}
            )
            for form, table in (("plain", plain), ("with probabilities", soft)):
                rows.append({"votes": f"{data.name}, {name}, {form}", **scores(data, table)})
    print(markdown(pd.DataFrame(rows).groupby("votes").mean()))


if __name__ == "__main__":
    main()
