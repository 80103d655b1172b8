"""--task ordinal beside the mean and the median vote: python benchmarks/ratings.py [DATA]

The task was developed on the four public scales and on simulated jobs numbered under 1,000.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
from rating_jobs import model_panel, rating_job
from sets import Set, load_sets, markdown
from simulated import start_process

import crowdgain

SCALES = ("affect", "movie-ratings", "web", "adult")
# Sets of classes that lie on a scale once any other answer is dropped. Nothing was tuned on them.
OTHER_SCALES = {
    "weather-3": ["negative", "neutral", "positive"],
    "stance": ["against", "none", "favor"],
    "politeness": ["0", "1", "2"],
    "cf": ["0", "1", "2"],
}


def on_its_scale(data: Set) -> Set:
    if data.name in SCALES:
        return data
    places = {name: str(place) for place, name in enumerate(OTHER_SCALES[data.name])}
    truth = data.truth.map(places).dropna()
    votes = data.votes.assign(label=data.votes["label"].map(places)).dropna()
    return replace(data, votes=votes, truth=truth[truth.index.isin(votes["item"])])


def measure(source: Set | int) -> dict[str, object]:
    data = source if isinstance(source, Set) else rating_job(source)
    model = crowdgain.CrowdModel(task="ordinal").fit(data.votes, data.items)
    truth, votes = data.truth.astype(float), data.votes["label"].astype(float)
    by_item, scores = votes.groupby(data.votes["item"]), model.scores_.loc[truth.index]

    def rmse(said: pd.Series) -> float:
        return ((said[truth.index] - truth) ** 2).mean() ** 0.5

    return {
        "set": data.name,
        "crowdgain": rmse(scores["score"]),
        "mean vote": rmse(by_item.mean()),
        "median vote": rmse(by_item.median()),
        "claimed spread": (scores["spread"] ** 2).mean() ** 0.5,
        "warned": bool(model.warnings_),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=160)
    args = parser.parse_args()
    sets = (
        [s for s in load_sets(args.data) if s.name in (*SCALES, *OTHER_SCALES)] if args.data else []
    )
    numbers = range(args.first, args.first + args.jobs)
    sources = [*map(on_its_scale, sets), *numbers, *map(model_panel, numbers[::8])]
    with ProcessPoolExecutor(initializer=start_process) as pool:
        rows = pd.DataFrame(pool.map(measure, sources)).set_index("set")
    print(markdown(rows[: len(sets)]))
    jobs = rows[len(sets) :]
    ratio = (jobs["crowdgain"] / jobs["mean vote"]).rename("RMSE over the mean vote's")
    kinds = ratio.groupby(ratio.index.str.replace(r" \d+$", "", regex=True)).agg(["mean", "max"])
    kinds.loc["all"] = ratio.agg(["mean", "max"])
    print(markdown(kinds))
    print(f"claimed spread over RMSE: {(jobs['claimed spread'] / jobs['crowdgain']).mean():.2f}")
    print(markdown(jobs[ratio > 1]))


if __name__ == "__main__":
    main()
