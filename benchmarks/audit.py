"""What an audit is worth: python benchmarks/audit.py [DATA]

Without DATA it runs on simulated jobs. The truth stands in for the expert, so a job is cut down to
the items that have one. Training never sees audited labels, so each set is trained once.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from sets import Set, load_sets, markdown, score
from simulated import as_set, start_process
from sklearn.metrics import precision_recall_fscore_support

from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.fits.labelling import Labelling, label_items
from crowdgain.models.gold import class_estimates
from crowdgain.models.gold.audit import label_with_audit
from crowdgain.models.gold.draw import draw_items, draw_probabilities
from crowdgain.models.gold.sample import Draw
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.kinds.learner import LabelsById
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.train import train, with_components

MIN_ITEMS = 400
RARE = 0.05  # of the items
SIZABLE_CLASS = 30  # items; the F1 of a smaller one moves by points with each label
FRESH_JOBS = range(5000, 5048)
PLANS = {"5 rounds of 20": [20] * 5, "a sheet of 100": [100], "100 at random": [100]}


def audited(
    fitted: FitResult, problem: Problem, truth: torch.Tensor, plan: str, seed: int
) -> tuple[Labelling, Problem]:
    """Each round is drawn from the labels that the earlier ones gave."""
    rng = np.random.default_rng(seed)
    labelled = label_items(fitted, problem)
    gold = torch.full_like(truth, -1)
    draws = []
    for n in PLANS[plan]:
        pool = (gold < 0).nonzero()[:, 0]
        posterior = labelled.posterior[pool].numpy()
        doubt = Labels(pd.Index([]), [], posterior, pool.numpy(), pool.numpy()).doubt()
        probabilities = draw_probabilities(posterior, doubt, n, rng)
        rows = draw_items(probabilities, rng)
        lift = torch.tensor(probabilities[rows] * len(pool) / n)
        if "random" in plan:
            rows, lift = rng.permutation(len(pool))[:n], torch.ones_like(lift)
        gold[pool[rows]] = truth[pool[rows]]
        draws.append(Draw(pool[rows], lift, lift[:0], n / len(pool), None))
        problem = replace(problem, gold=SparseColumn.of(gold))
        labelled = label_with_audit(fitted, problem, draws)
    return labelled, problem


def holds(interval: Any, value: Any) -> Any:
    return (interval.low - 1e-6 <= value) & (value <= interval.high + 1e-6)


def scored(labelled: Labelling, truth: torch.Tensor, rows: Any = slice(None)) -> dict[str, float]:
    posterior = pd.DataFrame(labelled.posterior[rows].numpy())
    return score(posterior, pd.Series(truth[rows].numpy()), pd.Series(labelled.label[rows].numpy()))


def one_audit(
    fitted: FitResult, problem: Problem, truth: torch.Tensor, plan: str, seed: int
) -> dict[str, float]:
    before = label_items(fitted, problem)
    labelled, problem = audited(fitted, problem, truth, plan, seed)
    others = problem.gold.dense() < 0
    classes = range(len(fitted.fit.prior))
    by_class = partial(precision_recall_fscore_support, labels=classes, zero_division=np.nan)
    *_, f1_before, _ = by_class(truth[others], before.label[others])
    precision, recall, f1, sizes = map(
        torch.tensor, by_class(truth[others], labelled.label[others])
    )
    of_all, of_others = scored(labelled, truth), scored(labelled, truth, others)
    row = {name: of_all[name] for name in ("accuracy", "macro_f1", "brier")}
    row["accuracy without"] = scored(before, truth)["accuracy"]
    row["confidence gap"] = abs(of_others["overconfidence"])
    row["a class loses over 0.05"] = (f1_before - f1.numpy() > 0.05)[sizes >= SIZABLE_CLASS].any()
    audit, sample = labelled.audit, labelled.sample
    if audit is None or sample is None:
        return row | {"accuracy holds": 0.0}

    def credit(_: object, __: object, label: torch.Tensor) -> torch.Tensor:
        return fitted.fit.members(label).float()

    (totals,) = class_estimates.class_totals(
        problem, sample.posterior, labelled.label, credit, None
    )
    true_shares = torch.bincount(truth, minlength=len(classes)) / len(truth)
    shares = class_estimates.estimate_shares(totals, sample)
    is_rare = (true_shares > 0) & (true_shares < RARE)
    for name, actual in (("precision", precision), ("recall", recall)):
        estimates = getattr(class_estimates, f"estimate_{name}")(totals, sample)
        row[f"{name} holds"] = float(holds(estimates, actual)[~actual.isnan()].double().mean())
    return row | {
        "accuracy holds": holds(audit.accuracy, of_others["accuracy"]),
        "its width": audit.accuracy.high - audit.accuracy.low,
        "macro-F1 holds": holds(audit.more["macro_f1"], of_others["macro_f1"]),
        "shares hold": float(holds(shares, true_shares).double().mean()),
        "rare shares hold": float(holds(shares, true_shares)[is_rare].double().mean()),
        "their width": float((shares.high - shares.low)[is_rare].mean()),
    }


def measure(source: Set | int, n_draws: int) -> list[dict[str, object]]:
    data = source if isinstance(source, Set) else as_set(source)
    inputs = ingest(Config().data(votes=data.votes, items=data.items, truth=data.truth))
    with tempfile.TemporaryDirectory() as scratch:
        encoded = encode(inputs, Config().model, Path(scratch))
        trained = train(encoded, Settings())
        fitted = with_components(trained.fitted, encoded, trained.model.h_a)
    known = LabelsById(inputs.truth, encoded.ids, inputs.classes)
    truth = encoded.learner.encode_known(known).dense()
    rows = ((truth >= 0) & (truth < len(inputs.classes))).nonzero()[:, 0]
    if len(rows) < MIN_ITEMS:
        return []
    job = fitted.take(rows), encoded.problem.take(rows), truth[rows]
    return [
        {"set": data.name, "plan": plan, **one_audit(*job, plan, seed)}
        for plan in PLANS
        for seed in range(100, 100 + n_draws)  # not the draws that the design was chosen on
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--draws", type=int, default=10)
    args = parser.parse_args()
    sources = load_sets(args.data) if args.data else FRESH_JOBS
    with ProcessPoolExecutor(initializer=start_process) as pool:
        found = pool.map(partial(measure, n_draws=args.draws), sources)
        rows = pd.DataFrame([row for each in found for row in each])
    by_set = rows.set_index(["plan", "set"]).astype(float).groupby(level=[0, 1], sort=False).mean()
    print(markdown(by_set.groupby(level="plan", sort=False).mean().T))
    print(markdown(by_set.loc[next(iter(PLANS))]))


if __name__ == "__main__":
    main()
