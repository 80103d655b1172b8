"""How far the forecast of more votes errs: python benchmarks/outlook.py DATA

Each item starts with one, two or four of its real votes. The first run makes the forecast, and
the next votes are then bought as `crowdgain next` says, 100 at a time.
"""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from replay import Replay, from_command_line, order_of_next
from sets import Set, markdown
from simulated import start_process

ROUND = 100
STARTS = (1, 2, 4)


def measure(job: tuple[Set, int]) -> list[dict[str, object]]:
    """Gains are in points of accuracy. A set's rows stop once it has too few votes left."""
    data, votes_an_item = job
    replay = Replay.starting_with(votes_an_item, data)
    results = replay.run()
    outlook = results.review.outlook
    first_accuracy = replay.accuracy(results)
    n_first = len(replay.votes)
    rows = []
    for budget in range(ROUND, max(outlook.budgets) + 1, ROUND):
        replay = replay.buy(ROUND, order_of_next(results), [])
        if len(replay.votes) < n_first + budget:
            break
        results = replay.run()
        if budget in outlook.budgets:
            rows.append({
                "set": data.name,
                "votes an item": votes_an_item,
                "more votes": budget,
                "forecast": 100 * outlook.gain(budget),
                "real": 100 * (replay.accuracy(results) - first_accuracy),
            })  # fmt: skip
    return rows


def errors(rows: pd.DataFrame) -> pd.Series:
    error = (rows["forecast"] - rows["real"]).abs()
    return pd.Series({
        "forecast": rows["forecast"].mean(),
        "real": rows["real"].mean(),
        "median error": error.median(),
        "mean error": error.mean(),
        "worst error": error.max(),
        "mean error of one figure for all": (rows["real"] - rows["real"].median()).abs().mean(),
        "correlation": rows["forecast"].corr(rows["real"]),
    })  # fmt: skip


def main() -> None:
    parts, csv = from_command_line(__doc__, n_seeds=2)
    jobs = [(data, votes_an_item) for data, _ in parts for votes_an_item in STARTS]
    with ProcessPoolExecutor(initializer=start_process) as pool:
        rows = pd.DataFrame([row for each in pool.map(measure, jobs) for row in each])
    if csv:
        rows.to_csv(csv, index=False)
    print(markdown(rows.groupby("more votes").apply(errors), 1))
    print("With 500 more votes:\n")
    for column in ("votes an item", "set"):
        means = rows[rows["more votes"] == 500].groupby(column)[["forecast", "real"]].mean()
        print(markdown(means, 1))


if __name__ == "__main__":
    main()
