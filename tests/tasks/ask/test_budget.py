"""Second opinions on a budget, from simulated models whose answers a stand-in repeats."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import NAMES, as_items
from llms import fault, stand_in
from pretrained import described_pets
from sklearn.linear_model import LogisticRegression

from crowdgain import CrowdModel
from crowdgain.models.errors import TransientError
from crowdgain.models.simulation import blobs, long_table, noisy
from crowdgain.tasks.ask import Questions
from crowdgain.tasks.ask.budget import growing_plans

MODELS = ["first", "second", "third"]


@pytest.mark.parametrize(("n_items", "n_more"), [(100, 80), (100, 1), (7, 5), (100, 0), (100, 390)])
def test_a_plan_spends_its_budget_and_gives_each_item_the_models_in_order(n_items, n_more):
    items = pd.RangeIndex(n_items + 50)
    start = pd.DataFrame({model: model == 0 for model in range(5)}, items)
    *_, plan = growing_plans(start, items[50:], n_more, lambda: items)
    assert plan.sum(axis=None) == len(items) + n_more
    assert plan[:50].equals(start[:50])
    assert (plan.astype(int).diff(axis=1).fillna(0) <= 0).all(axis=None)


@pytest.mark.slow
def test_the_budget_goes_to_mistakes_and_is_spent_once(configure, ask, rng, tmp_path):
    _, items, truth = described_pets(180)
    codes = pd.Index(NAMES).get_indexer(truth)
    answers = pd.DataFrame({m: NAMES[noisy(codes, 0.8, 3, rng)] for m in MODELS}, items["text"])
    options = {"top": {"classes": list(NAMES)}, "models": MODELS, "votes_per_item": 1.6}
    options["concurrency"], is_topped_up = 1, False

    def answer(request):
        if len(requests) >= 190 and not is_topped_up:
            return fault(429, code="insufficient_quota")
        return answers.at[request["text"], request["model"]]

    with stand_in(answer) as (url, requests):
        assert Questions([configure(url, items[:150], **options)]).n_requests == 240
        with pytest.raises(TransientError):
            ask(url, items[:150], **options)
        del requests[189:]
        is_topped_up = True
        asked = ask(url, items[:150], **options)
        assert len(requests) == len(asked.table) == 240
        assert max(Counter((r["text"], r["model"]) for r in requests).values()) == 1

        n_votes = asked.table["item"].value_counts()[truth.index[:150]].to_numpy()
        is_wrong = (answers["first"].to_numpy() != truth.to_numpy())[:150]
        assert (n_votes[is_wrong] > 1).mean() > 0.9 > 0.45 > (n_votes[~is_wrong] > 1).mean()

        more = ask(url, items, **options)
        assert len(requests) == len(more.table) == 288
        assert {request["text"] for request in requests[240:]} == set(items["text"][150:])

        # Whatever else has been asked, a budget gives the votes that it would by itself.
        ask(url, items, **options | {"votes_per_item": None})
        assert ask(url, items, **options).table.equals(more.table)
        assert len(requests) == 540


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("slips", [0.02, 0.2])
def test_second_opinions_on_one_class_bias_neither_the_labels_nor_the_shares(rng, slips):
    """The others are asked just where the first says `cat`, which is all its mistakes' class."""
    truth = rng.choice(3, 900, p=[0.14, 0.43, 0.43])
    first = np.where(rng.random(900) < slips, 0, truth)
    is_asked = (first == 0) | (rng.random(900) < 0.02)
    others = [noisy(truth, 0.9, 3, rng) for _ in range(2)]
    items = as_items(blobs(truth, 3, 8, 1.5, rng))

    def fit(is_asked):
        votes = long_table([first, *(np.where(is_asked, own, -1) for own in others)])
        return CrowdModel().fit(votes.assign(label=NAMES[votes["label"]]), items)

    model, whole_panel = fit(is_asked), fit(True)
    assert (model.workers_["kind"] == "worker").all() and (model.workers_["flag"] == "").all()
    assert (model.posterior_.mean() - whole_panel.posterior_.mean()).abs().max() < 0.04
    assert (model.labels_.sort_index() == NAMES[truth]).mean() > 0.94


@pytest.mark.slow
def test_the_fit_does_not_read_the_features_in_who_was_asked(rng):
    """Weak features, and three more votes wherever they disagree with the first model."""
    truth = rng.integers(2, size=1000)
    features = blobs(truth, 2, 8, 1.0, rng)
    answers = [noisy(truth, 0.8, 2, rng) for _ in range(5)]
    is_asked = LogisticRegression().fit(features, answers[0]).predict(features) != answers[0]

    def fit(is_asked):
        votes = long_table([*answers[:2], *(np.where(is_asked, own, -1) for own in answers[2:])])
        return CrowdModel().fit(votes, as_items(features))

    chosen, at_random = fit(is_asked), fit(rng.permutation(is_asked))
    assert "mig" not in chosen.choices_["objective"] and "mig" in at_random.choices_["objective"]
    assert (chosen.labels_.sort_index() == truth).mean() > 0.88  # .867 if h_B ignores h_A
