"""Scores, judges and intervals, on simulated comparisons."""

import numpy as np
import pandas as pd
import pytest
import torch
from pair_jobs import Arena
from pairs import JOBS, LABELLED, accuracy, covered, fitted, ours

from crowdgain import CrowdModel, read_votes
from crowdgain.models.ascent import likeliest
from crowdgain.models.objectives.scoring import brier
from crowdgain.models.pairwise import groups


def test_with_like_workers_and_many_votes_the_scores_are_bradley_terrys():
    votes = Arena(6, 6000, n_workers=1).draw(0).votes
    left, right = (
        torch.tensor(votes[side].str[1:].astype(int).to_numpy()) for side in ("left", "right")
    )
    sign = torch.tensor(np.where(votes["label"] == votes["left"], 1, -1))
    best = likeliest(lambda s: torch.nn.functional.softplus(sign * (s[right] - s[left])).sum(), 6)
    np.testing.assert_allclose(ours(votes).sort_index(), best, atol=0.02)


def test_each_workers_side_and_care_are_learned():
    job = Arena(10, 6000, n_workers=8, bias_spread=1.5, guessers=0.25).draw(1)
    workers = fitted(job.votes).workers_.set_index("worker").loc[job.side_biases.index]
    np.testing.assert_allclose(workers["side_bias"], job.side_biases, atol=0.4)
    assert workers["care"][:2].abs().max() < 0.4 < 1 < workers["care"][2:].min()
    assert workers["n_votes"].sum() == len(job.votes)


def test_a_contestant_gains_nothing_from_mostly_standing_on_the_favoured_side(rng):
    is_first = rng.random(3000) < 0.85
    left, right = np.where(is_first, "new", "old"), np.where(is_first, "old", "new")
    won = np.where(rng.logistic(size=3000) + 1.5 + np.where(is_first, -0.5, 0.5) > 0, left, right)
    assert (won == "new").mean() > 0.6
    votes = pd.DataFrame({"worker": "gpt", "prompt": range(3000), "left": left, "right": right})
    scores = ours(votes.assign(label=won))
    assert scores["old"] - scores["new"] == pytest.approx(0.5, abs=0.2)


def test_a_file_that_puts_the_winner_first_shows_no_liking_for_a_side():
    votes = Arena(30, 1500).draw(0).votes
    loser = votes["left"].mask(votes["label"] == votes["left"], votes["right"])
    with pytest.warns(UserWarning, match="the winner is on the same side in every row"):
        model = CrowdModel(task="pairwise").fit(votes.assign(left=votes["label"], right=loser))
    scores = model.ranking_.set_index("item")["score"]
    as_shown = ours(votes)
    assert scores @ as_shown / (as_shown @ as_shown) == pytest.approx(1, abs=0.05)
    assert model.workers_["side_bias"].abs().max() < 0.5


def test_a_judge_that_repeats_itself_in_both_orders_is_no_surer_for_it():
    once = Arena(4, 400, 10**5, 3, 3, prompt_spread=1).draw(0).votes
    twice = pd.concat([once, once.rename(columns={"left": "right", "right": "left"})])
    first, second = (fitted(votes) for votes in (once, twice))
    assert second.ranking_["n_votes"].sum() == 2 * first.ranking_["n_votes"].sum()
    confidence = [model.posterior_.max(axis=1).mean() for model in (first, second)]
    assert confidence[1] == pytest.approx(confidence[0], abs=0.01)


@pytest.mark.parametrize("name", ["texts, 2 votes a pair", "6 models, 5 votes, ties"])
def test_the_labels_beat_the_majority_and_are_as_sure_as_they_are_right(name):
    job = LABELLED[name].draw(0)
    right, confidence = accuracy(job, "auto")
    assert right > accuracy(job, "majority")[0] + 0.04
    assert confidence == pytest.approx(right, abs=0.05)


def test_ties_are_labelled_where_the_workers_agree_on_them():
    votes = Arena(8, 3000, 10**5, 5, 3, prompt_spread=1, tie_width=0.5).draw(3).votes
    read = read_votes(votes, task="pairwise")
    are_all_ties = (read["label"] == "tie").groupby(read["item"]).all()
    is_tie = fitted(votes).labels_[are_all_ties.index] == "tie"
    assert is_tie[are_all_ties].mean() > 0.7 and is_tie.mean() < 0.15


def by_one_source(job, scores):
    """Its vote on every comparison, beside the others'."""
    own = job.votes.drop_duplicates(["left", "right"]).assign(worker="model")
    lead = scores[own["left"]].to_numpy() - scores[own["right"]].to_numpy()
    return pd.concat([job.votes, own.assign(label=own["left"].where(lead > 0, own["right"]))])


@pytest.mark.parametrize("n_workers", [3, 200])
def test_a_source_that_only_agrees_with_itself_does_not_take_over(n_workers):
    job = Arena(60, 1500, n_workers=n_workers).draw(0)
    taste = Arena(60).draw(1).scores
    with pytest.warns(UserWarning, match="agrees with itself far more"):
        model = CrowdModel(task="pairwise").fit(by_one_source(job, taste))
    assert model.ranking_.set_index("item")["score"].corr(job.scores) > 0.85


def test_guessers_cannot_hold_back_the_one_who_knows():
    job = Arena(6, 500, 10**5, 4, 4, prompt_spread=1, guessers=0.75).draw(0)
    model = CrowdModel(task="pairwise").fit(job.votes)
    care = model.workers_.set_index("worker")["care"]
    assert care["w3"] > 2 * care.drop("w3").max()
    assert model.warnings_ == []


def test_one_that_the_others_bear_out_does():
    job = Arena(60, 1500).draw(0)
    model = CrowdModel(task="pairwise").fit(by_one_source(job, job.scores))
    scores = model.ranking_.set_index("item")["score"]
    assert (
        scores.corr(job.scores, "spearman") > 0.985 > ours(job.votes).corr(job.scores, "spearman")
    )
    assert model.warnings_ == []


@pytest.mark.parametrize("shared", ["prompt", "worker"])
def test_votes_that_share_a_prompt_or_a_worker_widen_the_intervals(shared):
    spread = {"prompt": {"prompt_spread": 1}, "worker": {"taste_spread": 0.7}}[shared]
    votes = Arena(8, 2500, 12, 12, **spread).draw(0).votes
    apart = votes.assign(**{shared: np.arange(len(votes))})
    widths = [
        fitted(each).ranking_.eval("score_high - score_low").mean() for each in (votes, apart)
    ]
    assert widths[0] > 1.6 * widths[1]


def test_the_intervals_cover_the_scores_and_the_ranks():
    arena = Arena(40, 2500, 30, 15, prompt_spread=0.7, taste_spread=0.4, bias_spread=0.5)
    found = pd.DataFrame([covered(arena.draw(seed)) for seed in range(5)]).mean()
    assert 0.9 <= found["scores"] < 0.99 and found["ranks"] >= 0.93


@pytest.mark.benchmark
@pytest.mark.parametrize("name", JOBS)
def test_they_do_so_in_every_design(name):
    found = pd.DataFrame([covered(JOBS[name].draw(seed)) for seed in range(60)]).mean()
    assert min(found["scores"], found["ranks"]) >= 0.9
    assert found["half-width"] < 1.5 * 1.96 * found["square error"] ** 0.5


def test_contestants_that_nothing_links_are_ranked_apart():
    first, second = (Arena(n, 600).draw(n).votes.drop(columns="truth") for n in (5, 3))
    second = second.replace("^c", "d", regex=True)
    with pytest.warns(UserWarning, match="They fall into 2 groups"):
        ranking = CrowdModel(task="pairwise").fit(pd.concat([second, first])).ranking_
    by_group = ranking.groupby("group")
    assert by_group["item"].agg(lambda names: set(names.str[0])).tolist() == [{"c"}, {"d"}]
    assert by_group["rank_low"].min().tolist() == [1, 1]
    assert by_group["rank_high"].max().tolist() == [5, 3]
    np.testing.assert_allclose(by_group["score"].mean(), 0, atol=1e-6)


def test_a_group_too_large_for_one_block_gets_the_same_scores(monkeypatch):
    votes = Arena(120, 2000).draw(0).votes
    whole = fitted(votes).ranking_.set_index("item")
    monkeypatch.setattr(groups, "_MAX_CELLS", 1)
    cut = fitted(votes).ranking_.set_index("item").loc[whole.index]
    for column in ("score", "score_low", "score_high"):
        np.testing.assert_allclose(cut[column], whole[column], atol=0.12)


@pytest.fixture(scope="module")
def by_quality():
    """One vote or two for each contestant, whose score a feature gives away."""
    job = Arena(300, 300, score_spread=1.5).draw(0)
    noise = np.random.default_rng(0).normal(size=(2, 300))
    items = pd.DataFrame({"item": job.scores.index, "quality": job.scores + noise[0] / 3})
    return job, items.assign(other=noise[1])


@pytest.mark.parametrize("objective", ["auto", "mig-kl", "mig-hellinger", "spherical", brier])
def test_features_lift_a_sparse_ranking_under_every_objective(by_quality, objective):
    job, items = by_quality
    model = fitted(job.votes, items[:280], objective)
    scores = model.ranking_.set_index("item")["score"]
    assert scores.corr(job.scores) > 0.88 > 0.7 > ours(job.votes).corr(job.scores)
    assert list(model.history_)[-1].startswith("pairs/lsr") == (objective == "auto")
    new = model.predict_scores(items[280:])
    assert new["score"].corr(job.scores) > 0.9
    assert job.scores[new.index].between(new["score_low"], new["score_high"]).mean() >= 0.85


def test_names_and_the_order_of_the_rows_change_no_score():
    votes = Arena(12, 500, 40, votes_each=2, tie_width=0.4, prompt_spread=1).draw(0).votes
    renamed = votes.sample(frac=1, random_state=0).replace("^c", "model ", regex=True)
    others = ours(renamed).rename(lambda name: name.replace("model ", "c"))
    np.testing.assert_allclose(others.sort_index(), ours(votes).sort_index(), atol=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        ["a,b,a"],
        ["a,b,tie"],
        ["a,b,a"] * 500,
        ["a,b,tie", "b,c,tie"] * 20,
        ["a,b,a", "b,c,b", "c,a,c"] * 50,
    ],
)
def test_the_barest_votes_give_finite_intervals_and_honest_ranks(rows):
    votes = pd.DataFrame([row.split(",") for row in rows], columns=["left", "right", "winner"])
    model = fitted(votes)
    ranking = model.ranking_
    assert np.isfinite(ranking.iloc[:, 1:]).all(axis=None)
    assert np.isfinite(model.posterior_).all(axis=None)
    assert (ranking["rank_low"] == ranking["rank_high"]).all() == (len(rows) == 500)
