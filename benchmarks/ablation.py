"""What the default's mechanisms and constants are worth: python benchmarks/ablation.py DATA

The first table turns off one mechanism at a time. The second asks how much the public figures owe
to the constants having been chosen with those sets in view: it draws the main constants at random,
and scores each set under the draw that is best on the other sets.
"""

from __future__ import annotations

import argparse
import math
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import torch
from sets import Set, load_sets, markdown, score_tensors
from simulated import as_set

from crowdgain.models import constants
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.train import TrainingResult, train

Changes = dict[str, object]


def _without(fit: str) -> Changes:
    return {"WEIGHTS": constants.WEIGHTS | {fit: 1e-30}}


ABLATIONS: dict[str, Changes] = {
    "nothing": {"SETTLED": constants.SETTLED},
    **{f"the `{fit}` fit": _without(fit) for fit in constants.WEIGHTS},
    "the `mig-kl` fit": {"MIG_ODDS": 0.0},
    "allowing for sorted batches": {"BATCH_VOTES": 1e7},
    "weighing by held-out votes": {"MISFIT": math.inf},
    "weighing by class balance": {"DRIFT": math.inf},
    "weighing by overruled votes": {"OVERRULED": math.inf},
    "the search for copies": {"MIN_SHARED_ITEMS": math.inf},
    "the test for families": {"FAMILY_CLOSURE": 0.0},
    "the test for two camps": {"CAMP_SHARE": math.inf},
    "assuming shared mistakes": {"OVERLAP": 0.0},
    "checking few votes by the features": {"SELF_CHECKING_VOTES": 0.0},
    "keeping a rare class rare": {"RARE_CLASS": 1e3},
    "limiting what one rule teaches": {"RULE_OVERLAP": 0.0},
    "finding rules that give several labels": {"RULE_HABITS": math.inf},
    "the check of broad rules": {"FALLBACK_GAP": 1e9},
    "believing a fallback rule": {"FALLBACK_GAP": -1.0},
}
_OF_H_A = "MIG_ODDS SELF_CHECKING_VOTES RULE_OVERLAP RULE_LOGIT_SCALE".split()
_DRAWN = (
    "SKILL_SPREAD BIAS_SPREAD OWN_CONFUSION_VOTES RULE_SET BROAD_RULE "
    "CREDIBLE_RULE USUAL_EXCESS MISFIT DRIFT OVERRULED MIG_ODDS OVERLAP "
    "INDEPENDENT_MISFIT RULE_HABITS RULE_OVERLAP RULE_LOGIT_SCALE"
).split()


def draw(seed: int) -> Changes:
    """Each constant anywhere from half to twice its value, and the assumed skill within 0.15."""
    rng = np.random.default_rng(seed)
    changes: Changes = {name: getattr(constants, name) * 2 ** rng.uniform(-1, 1) for name in _DRAWN}
    changes["WEIGHTS"] = {fit: w * 2 ** rng.uniform(-1, 1) for fit, w in constants.WEIGHTS.items()}
    changes["RULE_SKILL"] = constants.RULE_SKILL + rng.uniform(-0.15, 0.15)
    return changes


def measure(variants: dict[str, Changes], data: Set) -> list[dict[str, object]]:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        inputs = ingest(Config().data(votes=data.votes, items=data.items))
        encoded = encode(inputs, Config().model, Path(scratch))

        def fitted(objective: str, with_features: bool) -> TrainingResult:
            afresh = replace(encoded.problem)  # what it has cached depends on the constants
            job = replace(encoded, problem=afresh, views=encoded.views if with_features else {})
            return train(job, Settings(objective))

        def scored(found: TrainingResult) -> dict[str, float]:
            return score_tensors(found, found.posterior, found.label, data.truth)

        baseline = scored(fitted("majority", with_features=False))["accuracy"]
        rows, done = [], {}
        for name, changes in variants.items():
            with mock.patch.multiple(constants, **changes):
                # h_A is slow, and need not train again where the variant leaves h_B as it was.
                found = fitted("auto", with_features=False)
                key = (
                    found.posterior.numpy().tobytes(),
                    *(getattr(constants, each) for each in _OF_H_A),
                )
                if key not in done:
                    found = fitted("auto", with_features=True) if encoded.views else found
                    done[key] = scored(found)
            gain = done[key]["accuracy"] - baseline
            rows.append({"set": data.name, "variant": name, "gain": gain, **done[key]})
    return rows


def run(variants: dict[str, Changes], sets: list[Set]) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(
            [row for rows in pool.map(partial(measure, variants), sets) for row in rows]
        )


def left_out(results: pd.DataFrame) -> pd.DataFrame:
    """Each set's row under the variant with the best mean Brier score on the other sets."""
    brier = results.pivot(index="set", columns="variant", values="brier")
    chosen = {name: brier.drop(name).mean().idxmin() for name in brier.index}
    return results[results["variant"] == results["set"].map(chosen)]


def changes(results: pd.DataFrame) -> pd.DataFrame:
    """What each variant does to the accuracy and the Brier score, against the first."""
    by_set = results.set_index(["variant", "set"])[["accuracy", "brier"]]
    change = by_set.sub(by_set.loc["nothing"], level="set").groupby("variant", sort=False)
    return change.mean().assign(worst=change["accuracy"].min()).drop("nothing")


def show_ablations(public: list[Set], n_jobs: int) -> None:
    real = changes(run(ABLATIONS, public)).add_prefix("public: ")
    jobs = changes(run(ABLATIONS, [as_set(number) for number in range(n_jobs)]))
    print(markdown(real.join(jobs.add_prefix("simulated: ")).rename_axis("without")), flush=True)


def show_left_out(public: list[Set], n_draws: int) -> None:
    drawn = run({f"draw {seed}": draw(seed) for seed in range(n_draws)}, public)
    drawn["overconfidence"] = drawn["overconfidence"].abs()
    rows = {"best on the other sets": left_out(drawn), "mean of all draws": drawn}
    columns = ["accuracy", "brier", "overconfidence"]
    print(markdown(pd.DataFrame({name: part[columns].mean() for name, part in rows.items()}).T))
    print(markdown(left_out(drawn).set_index("set")[["variant", *columns, "gain"]]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--jobs", type=int, default=160, help="simulated; 0 skips the first table")
    parser.add_argument("--draws", type=int, default=6, help="0 skips the second table")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    public = load_sets(args.data)
    if args.jobs:
        show_ablations(public, args.jobs)
    if args.draws:
        show_left_out(public, args.draws)


if __name__ == "__main__":
    main()
