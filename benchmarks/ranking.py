"""How well compare's label-free score tracks accuracy: python benchmarks/ranking.py DATA"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from sets import load_sets, markdown

from crowdgain.models.settings import Settings
from crowdgain.tasks.compare.held_out import LABEL_FREE, agreement_by_item
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.train import train

OBJECTIVES = ["auto", "mig-kl", "mig-hellinger", "lsr", "majority"]


def main() -> None:
    warnings.simplefilter("ignore")
    config, rows = Config(), {}
    for data in load_sets(Path(sys.argv[1])):
        inputs = ingest(config.data(votes=data.votes, items=data.items, truth=data.truth))
        with tempfile.TemporaryDirectory() as scratch:
            encoded = encode(inputs, config.model, Path(scratch))
            table = pd.DataFrame(index=OBJECTIVES, columns=[LABEL_FREE, "accuracy"], dtype=float)
            for objective in OBJECTIVES:
                _, agreement = agreement_by_item(encoded, Settings(objective))
                scored = score(train(encoded, Settings(objective)), inputs.truth)
                table.loc[objective] = float(agreement.mean()), scored.metrics["accuracy"]
        rows[data.name] = {
            "correlation": table[LABEL_FREE].corr(table["accuracy"]),
            "its pick": table.loc[table[LABEL_FREE].idxmax(), "accuracy"],
            "best": table["accuracy"].max(),
            "worst": table["accuracy"].min(),
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(markdown(table))


if __name__ == "__main__":
    main()
