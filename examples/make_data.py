"""Write the small simulated files in examples/data, which the configs read."""

from pathlib import Path

import numpy as np
import pandas as pd

from crowdgain.models.simulation import blobs, noisy, open_crowd

CLASSES = np.array(["billing", "delivery", "product"])
PHRASES = [
    ["was charged twice", "need a refund", "cannot find my invoice", "see a wrong price"],
    ["am still waiting", "got no tracking number", "missed the courier", "got the parcel late"],
    ["found a crack in it", "cannot turn it on", "got the wrong size", "think a part is broken"],
]


def main() -> None:
    rng, n = np.random.default_rng(0), 300
    truth = rng.choice(3, n, p=[0.4, 0.35, 0.25])
    ids = np.array([f"t{number:03}" for number in range(n)])
    topics = np.stack([noisy(truth, 0.8, 3, rng) for _ in range(2)], 1)
    texts = [f"I {rng.choice(PHRASES[a])} and I {rng.choice(PHRASES[b])}" for a, b in topics]
    votes = open_crowd(truth, 3, 12, 3, rng)
    known = pd.DataFrame({"item": ids, "label": CLASSES[truth]})

    rain, forecasts = rng.random(100) < 0.3, []
    styles = {"honest-1": 1, "honest-2": 1, "honest-3": 1, "hedging": 0.3, "constant": 0}
    for worker, boldness in styles.items():
        evidence = 2 * rng.normal(2 * rain - 1.0)
        p = 1 / (1 + 0.7 / 0.3 * np.exp(-boldness * evidence))
        forecasts.append(pd.DataFrame({"item": range(100), "worker": worker, "p_rain": p}))

    tables = {
        "votes/batch1": votes.assign(
            item=ids[votes["item"]],
            worker="w" + votes["worker"].astype(str),
            label=CLASSES[votes["label"]],
        ),
        "items": pd.DataFrame({"item": ids, "text": texts}),
        "truth": known,
        "gold": known.groupby("label").head(2),
        "forecasts": pd.concat(forecasts),
        **{
            view: pd.DataFrame(blobs(truth, 3, 4, 4.0, rng), pd.Index(ids, name="item"))
            .add_prefix(view)
            .reset_index()
            for view in ("left", "right")
        },
    }
    for name, table in tables.items():
        path = Path(__file__).parent / "data" / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(path, index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
