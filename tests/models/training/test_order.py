"""Ids and the order of the rows change nothing, and the seed hardly anything."""

import numpy as np
import pandas as pd
import pytest
from helpers import pets

from crowdgain import CrowdModel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
@pytest.mark.parametrize("features", ["numbers", "a few texts"])
def test_new_ids_and_shuffled_rows_give_the_same_probabilities(task, features, rng):
    votes, items, truth = pets(300, votes_an_item=2, apart=1.5)
    votes["label"] = votes["label"].map({"cat": "1", "dog": "2", "owl": "3"})
    if features == "a few texts":  # so that many items are just like others
        texts = [
            f"we saw a {name} on day {day}"
            for name, day in zip(truth, rng.integers(9, size=300), strict=True)
        ]
        items = items[["item"]].assign(text=texts)
    renamed = pd.Series([f"new{number}" for number in rng.permutation(300)], items["item"])

    def changed(table):
        return table.assign(item=table["item"].map(renamed)).sample(frac=1, random_state=1)

    first = CrowdModel(task=task).fit(votes, items)
    second = CrowdModel(task=task).fit(changed(votes), changed(items))
    assert "they changed" in first.choices_["features"]
    np.testing.assert_array_equal(
        second.posterior_.loc[renamed], first.posterior_.loc[renamed.index]
    )


def test_the_seed_moves_under_one_label_in_a_hundred():
    votes, items, _ = pets(3000, votes_an_item=1, apart=1.5)
    first, second = (CrowdModel(seed=seed).fit_predict(votes, items) for seed in (0, 1))
    assert (first != second).mean() < 0.01
