"""How well compare's label-free score tracks accuracy: python benchmarks/ranking.py DATA"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from sets import load_sets, markdown

from crowdgain.tasks.compare import LABEL_FREE, LabelledData, try_variant, variants_of
from crowdgain.tasks.compare.ranking import rank
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.pipeline import ingest

OBJECTIVES = ["auto", "mig-kl", "mig-hellinger", "lsr", "majority"]


def main() -> None:
    warnings.simplefilter("ignore")
    config, rows = Config(compare={"objectives": OBJECTIVES, "seeds": 2}), {}
    for data in load_sets(Path(sys.argv[1])):
        inputs = ingest(config.data(votes=data.votes, items=data.items, truth=data.truth))
        with tempfile.TemporaryDirectory() as scratch:
            encoded = encode(inputs, config.model, Path(scratch))
            job = LabelledData(encoded, inputs.truth)
            variants = variants_of(config.compare, config.model, config.seed)
            outcomes = [try_variant(job, variant) for variant in variants]
            table = rank(variants, outcomes).table.set_index("variant")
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
