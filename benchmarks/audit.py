"""What an audit is worth: python benchmarks/audit.py [DATA]

Without DATA it runs on simulated jobs. The truth stands in for the expert, so the draws are among
the items that have one. Training never sees audited labels, so each set is trained once.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import torch
from sets import Set, load_sets, markdown, score
from simulated import as_set, start_process
from sklearn.metrics import f1_score

from crowdgain.models import constants
from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.fits.thresholds import with_thresholds
from crowdgain.models.gold.audit import label_with_audit
from crowdgain.models.gold.estimates import Interval
from crowdgain.models.gold.sample import Draw
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.kinds.learner import LabelsById
from crowdgain.tasks.train import TrainingResult, train

SPREADS = ("VOTES_SPREAD", "FEATURES_SPREAD", "FIT_SPREAD", "SOURCE_SPREAD", "CLASS_SPREAD")
SIZABLE_CLASS = 30  # items; the F1 of a smaller one moves by points with each label
FRESH_JOBS = range(5000, 5096)


def random_constants(number: int) -> dict[str, float]:
    """Number 0 is the constants as shipped. The others scale each by a third to three times."""
    factors = 3 ** np.random.default_rng(number).uniform(-1, 1, len(SPREADS))
    return {
        name: getattr(constants, name) * (factor if number else 1)
        for name, factor in zip(SPREADS, factors, strict=True)
    }


def holds(interval: Interval, value: float) -> bool:
    return interval.low - 1e-6 <= value <= interval.high + 1e-6


def one_draw(trained: TrainingResult, truth: torch.Tensor, n: int, draw: int) -> dict[str, float]:
    problem, k = trained.data.problem, len(trained.data.schema.classes)
    known = ((truth >= 0) & (truth < k)).nonzero()[:, 0]
    known = known[np.random.default_rng(draw).permutation(len(known))]
    sample, others = known.tensor_split([min(n, len(known) // 3)])
    # Only the items with a truth are kept, since the estimate is about all that remain.
    rows = torch.cat([sample, others])
    audited = torch.arange(len(rows)) < len(sample)
    gold = SparseColumn.of(truth[rows].masked_fill(~audited, -1))
    part = replace(problem, votes=problem.votes.take(rows), gold=gold)
    log_ratio = None if trained.log_ratio is None else trained.log_ratio[rows]
    draws = [Draw(gold.rows, 0, len(sample) / len(rows), None)]
    unlabelled = FitResult(replace(trained.model.fit, thresholds={}), log_ratio)
    *_, posterior, label, audit = label_with_audit(with_thresholds(unlabelled, part), part, draws)
    true = pd.Series(truth[others].numpy())

    def scored(forecasts: torch.Tensor, label: torch.Tensor) -> dict[str, float]:
        table = pd.DataFrame(forecasts[~audited].numpy())
        return score(table, true, pd.Series(label[~audited].numpy()))

    found, before = scored(posterior, label), scored(trained.posterior[rows], trained.label[rows])
    majority = scored(part.votes.counts(), part.votes.counts().argmax(1))["accuracy"]
    sizable = np.flatnonzero(np.bincount(true) >= SIZABLE_CLASS)
    f1_before, f1_after = (
        f1_score(true, each[~audited], labels=sizable, average=None)
        for each in (trained.label[rows], label)
    )
    row = {
        "without": before["accuracy"],
        "accuracy": found["accuracy"],
        "macro-F1 without": before["macro_f1"],
        "macro-F1": found["macro_f1"],
        "a class loses over 0.05": (f1_before - f1_after > 0.05).any(),
        "a class loses over 0.1": (f1_before - f1_after > 0.1).any(),
        "brier without": before["brier"],
        "brier": found["brier"],
        "overconfidence": found["overconfidence"],
        "gap": abs(found["overconfidence"]),
        "against majority": found["accuracy"] - majority,
    }
    if audit is None:
        return row | {"holds": 0.0}
    shares = (torch.bincount(truth[rows], minlength=k) / len(rows)).tolist()
    return row | {
        "estimate less accuracy": audit.accuracy.value - found["accuracy"],
        "holds": holds(audit.accuracy, found["accuracy"]),
        "width": audit.accuracy.high - audit.accuracy.low,
        "macro-F1 holds": holds(audit.more["macro_f1"], found["macro_f1"]),
        "majority holds": holds(audit.majority_accuracy, majority),
        "shares hold": np.mean([holds(*pair) for pair in zip(audit.shares, shares, strict=True)]),
    }


def measure(source: Set | int, draws: int, n_variants: int) -> list[dict[str, object]]:
    data = source if isinstance(source, Set) else as_set(source)
    inputs = ingest(Config().data(votes=data.votes, items=data.items, truth=data.truth))
    with tempfile.TemporaryDirectory() as scratch:
        trained = train(encode(inputs, Config().model, Path(scratch)), Settings())
    truth = trained.data.learner.encode_known(
        LabelsById(inputs.truth, trained.data.ids, inputs.classes)
    )
    rows = []
    for variant, n in [(0, 20), *((number, 100) for number in range(n_variants + 1))]:
        with mock.patch.multiple(constants, **random_constants(variant)):
            for draw in range(100, 100 + draws):  # not the draws that the constants were chosen on
                found = one_draw(trained, truth.dense(), n, draw)
                rows.append({"set": data.name, "n": n, "variant": variant, **found})
    return rows


def overall(by_set: pd.DataFrame) -> pd.Series:
    means = by_set.assign(overconfidence=by_set["overconfidence"].abs()).mean()
    means["against majority"] = by_set["against majority"].min()
    return means.rename({"against majority": "worst against majority"})


def left_out(results: pd.DataFrame) -> pd.DataFrame:
    """Each set under the random constants with the best Brier score on the other sets."""
    brier = results["brier"].unstack("variant").drop(columns=0)
    return results.loc[[(name, brier.drop(name).mean().idxmin()) for name in brier.index]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--variants", type=int, default=0, help="random constants to choose among")
    args = parser.parse_args()
    sources = load_sets(args.data) if args.data else FRESH_JOBS
    with ProcessPoolExecutor(initializer=start_process) as pool:
        found = pool.map(partial(measure, draws=args.draws, n_variants=args.variants), sources)
        rows = pd.DataFrame([row for each in found for row in each])
    results = (
        rows.set_index(["n", "set", "variant"])
        .astype(float)
        .groupby(level=[0, 1, 2], sort=False)
        .mean()
    )
    shipped = results.xs(0, level="variant")
    summary = {f"{n} audited": overall(shipped.loc[n]) for n in (100, 20)}
    if args.variants:
        summary["100 audited, left out"] = overall(left_out(results.loc[100]))
    print(markdown(pd.DataFrame(summary)))
    print(markdown(shipped.loc[100]))


if __name__ == "__main__":
    main()
