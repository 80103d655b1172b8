"""A pair is put to each model in both orders."""

import pandas as pd
import pytest
from llms import stand_in

from crowdgain import CrowdModel, read_votes
from crowdgain.tasks.kinds import kind_named

ANSWERS = pd.DataFrame(
    [
        (f"What is {n} and {n}?", model, f"It is {2 * n + miss}")
        for n in range(8)
        for miss, model in enumerate("xyz")
    ],
    columns=["prompt", "model", "response"],
)
PAIRWISE = {"task": "pairwise", "classes": []}


def judge(request):
    left, right = (int(request["item"][f"{side}_text"].split()[-1]) for side in ("left", "right"))
    return "left" if request["model"] == "lazy" or left < right else "right"


def test_both_orders_show_a_liking_for_a_side_and_no_names_are_sent(ask):
    with stand_in(judge) as (url, requests):
        asked = ask(url, ANSWERS, PAIRWISE, models=["fair", "lazy"])
    assert len(requests) == 2 * 2 * 3 * 8
    assert set(requests[0]["item"]) == {"prompt", "left_text", "right_text"}
    votes = asked.for_file(kind_named("pairwise"))
    fair, lazy = (own for _, own in votes.groupby("worker"))
    assert (fair["label"] == fair[["left", "right"]].min(axis=1)).all()
    assert (lazy["label"] == lazy["left"]).all()
    assert read_votes(votes, task="pairwise")["item"].tolist() == votes["item"].tolist()
    model = CrowdModel(task="pairwise").fit(votes, ANSWERS)
    assert model.ranking_["item"].tolist() == [*"xyz"]
    bias = model.workers_.set_index("worker")["side_bias"]
    assert bias["lazy"] > 2 and bias["fair"] == pytest.approx(0, abs=0.7)


def test_a_budget_buys_second_opinions_on_pairs(ask):
    with stand_in(judge) as (url, requests):
        asked = ask(url, ANSWERS, PAIRWISE, models=["fair", "other"], votes_per_item=1.5)
    assert len(requests) == len(asked.table) == 1.5 * 2 * 3 * 8
