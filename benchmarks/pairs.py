"""Pairwise preferences: rankings of real sets, the intervals' coverage, the labels, and the speed.

python benchmarks/pairs.py real SETS    # its folders have votes.csv, truth.csv and any items.csv
python benchmarks/pairs.py coverage
python benchmarks/pairs.py labels
python benchmarks/pairs.py speed
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from pair_jobs import Arena, PairJob

from crowdgain import CrowdModel, read_votes

JOBS = {
    "5 texts, many votes": Arena(5, 2000),
    "200 texts, few votes": Arena(200, 1000),
    "ties, biases and guessers": Arena(30, 3000, bias_spread=1, guessers=0.25, tie_width=0.5),
    "an arena, one vote a prompt": Arena(20, 4000, 10**6, 500, prompt_spread=1),
    "20 prompts that suit some models": Arena(8, 1000, 20, votes_each=3, prompt_spread=1),
    "all against one baseline": Arena(10, 1000, 40, prompt_spread=1, has_baseline=True),
    "10 workers with tastes": Arena(10, 3000, n_workers=10, taste_spread=0.5),
    "3 judges with tastes, both orders": Arena(8, 600, 80, 3, 3, 1, 1, 0.3, 1, both_orders=True),
    "2 models, 8 workers with tastes": Arena(2, 800, 10**4, 8, 1, 0.5, 0.5, 0.4),
}
LABELLED = {
    "texts, 2 votes a pair": Arena(100, 1000, votes_each=2, bias_spread=0.5, guessers=0.25),
    "2 models, 3 votes": Arena(2, 400, 10**4, 6, 3, 0.3, 1.5, bias_spread=0.5, guessers=0.25),
    "6 models, 5 votes, ties": Arena(6, 600, 10**4, 20, 5, 1, 1.5, 0, 0.5, 0.25, 0.8),
    "an arena, 1 vote, ties": Arena(20, 2000, 10**6, 200, 1, 1, 1.5, 0, 0.5, 0.25, 0.8),
    "3 biased judges": Arena(6, 500, 10**4, 3, 3, 1, 1.5, bias_spread=2),
}


def fitted(
    votes: pd.DataFrame, items: pd.DataFrame | None = None, objective: str = "auto"
) -> CrowdModel:
    with warnings.catch_warnings(action="ignore"):
        return CrowdModel(objective, task="pairwise").fit(
            votes.drop(columns="truth", errors="ignore"), items
        )


def covered(job: PairJob) -> pd.Series:
    ranking = fitted(job.votes).ranking_.set_index("item")
    scores = job.scores[ranking.index]
    scores -= scores.mean()
    ranks = scores.rank(ascending=False)
    return pd.Series({
        "scores": scores.between(ranking["score_low"], ranking["score_high"]).mean(),
        "ranks": ranks.between(ranking["rank_low"], ranking["rank_high"]).mean(),
        "half-width": (ranking["score_high"] - ranking["score"]).mean(),
        "square error": ((ranking["score"] - scores) ** 2).mean(),
    })  # fmt: skip


def coverage(n_jobs: str = "100", first_seed: str = "5000") -> None:
    for name, arena in JOBS.items():
        seeds = range(int(first_seed), int(first_seed) + int(n_jobs))
        mean = pd.DataFrame([covered(arena.draw(seed)) for seed in seeds]).mean()
        width = mean["half-width"] / 1.96 / mean["square error"] ** 0.5
        print(f"| {name} | {mean['scores']:.0%} | {mean['ranks']:.0%} | {width:.2f} |", flush=True)


def accuracy(job: PairJob, objective: str) -> tuple[float, float]:
    """And the mean confidence. A draw between labels counts in part."""
    truth = read_votes(
        job.votes.assign(label=job.votes["truth"]).drop(columns="truth"), task="pairwise"
    )
    winner = truth.groupby("item")["label"].first()
    model = fitted(job.votes, objective=objective)
    posterior = model.posterior_.loc[winner.index]
    sides = winner.index.str.rsplit(" | ", n=2)
    is_true = np.column_stack([winner == sides.str[-2], winner == sides.str[-1], winner == "tie"])
    is_top = posterior.eq(posterior.max(axis=1), axis=0).to_numpy()
    if objective != "majority":
        is_top = model.labels_[winner.index].to_numpy(str)[:, None] == model.classes_
    credit = is_top / is_top.sum(1, keepdims=True)
    return (credit * is_true).sum(1).mean(), (credit * posterior).sum(axis=1).mean()


def labels() -> None:
    for name, arena in LABELLED.items():
        jobs = [arena.draw(seed) for seed in range(1000, 1020)]
        majority, ours = (
            np.mean([accuracy(job, o) for job in jobs], 0) for o in ("majority", "auto")
        )
        print(f"| {name} | {majority[0]:.1%} | {ours[0]:.1%} | {ours[1]:.1%} |", flush=True)


def crowd_kit(votes: pd.DataFrame) -> pd.Series:
    from crowdkit.aggregation import BradleyTerry

    return BradleyTerry(n_iter=100).fit_predict(votes[votes["label"] != "tie"])


def noisy_crowd_kit(votes: pd.DataFrame) -> pd.Series:
    from crowdkit.aggregation import NoisyBradleyTerry

    return NoisyBradleyTerry().fit_predict(votes[votes["label"] != "tie"])


def evalica(votes: pd.DataFrame) -> pd.Series:
    from evalica import Winner, bradley_terry

    won = [votes["label"] == votes[side] for side in ("left", "right")]
    winners = np.array([Winner.X, Winner.Y, Winner.Draw], object)[np.select(won, [0, 1], 2)]
    return bradley_terry(votes["left"], votes["right"], winners.tolist()).scores


def ours(votes: pd.DataFrame, items: pd.DataFrame | None = None) -> pd.Series:
    return fitted(votes, items).ranking_.set_index("item")["score"]


def correlation(scores: pd.Series, truth: pd.Series, items: pd.DataFrame | None) -> float:
    """Spearman's, within each prompt. A contestant without a score gets the median."""
    both = pd.DataFrame(
        {"ours": scores.reindex(truth.index).fillna(scores.median()), "truth": truth}
    )
    prompt = np.zeros(len(both)) if items is None else items.set_index("item")["prompt"]
    return np.mean([own.corr("spearman").iloc[0, 1] for _, own in both.groupby(prompt)])


def real(sets: str) -> None:
    for folder in sorted(Path(sets).iterdir()):
        votes = pd.read_csv(folder / "votes.csv")
        truth = pd.read_csv(folder / "truth.csv", index_col="item")["score"]
        items = pd.read_csv(folder / "items.csv") if (folder / "items.csv").exists() else None
        for some in (votes, votes.sample(frac=0.2, random_state=0)):
            found = [
                *(method(some) for method in (crowd_kit, noisy_crowd_kit, ours)),
                ours(some, items),
            ]
            cells = " | ".join(f"{correlation(each, truth, items):.4f}" for each in found)
            print(f"| {folder.name}, {len(some):,} votes | {cells} |", flush=True)


def seconds(method: Callable[[pd.DataFrame], pd.Series], votes: pd.DataFrame) -> float:
    start = time.perf_counter()
    method(votes)
    return time.perf_counter() - start


def speed() -> None:
    """The best of three runs, from a DataFrame to the scores."""
    plain = Arena(1000, 10**6, n_workers=200)
    varied = Arena(1000, 10**6, n_workers=200, bias_spread=0.5, guessers=0.2, taste_spread=0.3)
    for name, arena in {"like workers": plain, "unlike workers": varied}.items():
        votes = arena.draw(0).votes.drop(columns="truth")
        times = {
            m.__name__: min(seconds(m, votes) for _ in range(3)) for m in (crowd_kit, evalica, ours)
        }
        print(
            name,
            {method: f"{t:.1f} s, {t / times['crowd_kit']:.2f}" for method, t in times.items()},
        )


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    {"real": real, "coverage": coverage, "labels": labels, "speed": speed}[command](*arguments)
