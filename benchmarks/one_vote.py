"""Labels from one vote an item, with pretrained encoders: python benchmarks/one_vote.py DATA"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from sets import Set, load_sets, markdown, score_model, thinned

from crowdgain import CrowdModel
from crowdgain.tasks.config import IMAGE_ENCODER, TEXT_ENCODER

SETS = ["labelme-images", "labelme", "music", "weather-3", "isear"]


def measure(data: Set, objectives: list[str], seed: int) -> dict[str, float]:
    one = thinned(data, 1, seed)
    models = {
        "the vote": CrowdModel("majority").fit(one.votes),
        "majority of 3": CrowdModel("majority").fit(thinned(data, 3, seed).votes),
    }
    for objective in objectives:
        model = CrowdModel(objective, text_encoder=TEXT_ENCODER, image_encoder=IMAGE_ENCODER)
        models[objective] = model.fit(one.votes, one.items)
    scores = {name: score_model(model, data.truth) for name, model in models.items()}
    return {
        f"{name}: {key}": scores[name][key] for key in ("accuracy", "macro_f1") for name in scores
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=SETS)
    parser.add_argument("--objectives", nargs="*", default=["auto", "lsr"])
    parser.add_argument("--seed", type=int, default=0, help="of the votes that are kept")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sets = load_sets(args.data, names=args.sets)
    table = pd.DataFrame({data.name: measure(data, args.objectives, args.seed) for data in sets}).T
    table.loc["mean"] = table.mean()
    print(markdown(table))


if __name__ == "__main__":
    main()
