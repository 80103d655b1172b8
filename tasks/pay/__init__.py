"""From a table of forecasts or votes to each worker's score and pay."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.payments import FLOOR, Forecasts, best_score, floored, score_worker
from crowdgain.models.settings import Settings
from crowdgain.models.votes import Votes
from crowdgain.tasks.config import ModelOptions, Payment
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.notes import Notes, quoted
from crowdgain.tasks.pay.reports import Reports
from crowdgain.tasks.train import train


@dataclass(frozen=True)
class Payments:
    table: pd.DataFrame
    prior: dict[str, float]
    notes: Notes  # those of the inputs too


def pay_workers(
    reports: Reports, options: Payment, model: ModelOptions, settings: Settings
) -> Payments:
    """`model` and `settings` are for the fit that turns hard votes into forecasts."""
    inputs = reports.inputs
    workers = reports.workers
    notes = Notes()
    reference = None
    if "probability" in inputs.votes_in_memory:
        forecasts = _as_given(inputs, workers)
        estimate = forecasts.p.mean(0)
    else:
        forecasts, estimate, reference = _from_votes(inputs, workers, model, settings, notes)
    if inputs.prior is None:
        prior = floored(estimate)
        notes.warn(
            "the prior was estimated from the reports; the guarantee that honesty pays assumes a "
            "known one (--prior)"
        )
    else:
        prior = torch.tensor(inputs.prior, dtype=torch.float64)
    if raised := int((forecasts.p < FLOOR).any(1).sum()):
        notes.say(
            f"{raised:,} forecasts gave a class less than {FLOOR:g}, which counts as {FLOOR:g}"
        )
    forecasts = replace(forecasts, p=floored(forecasts.p))

    divergence = DIVERGENCES[options.divergence] if options.mechanism == "multi-task" else None
    scores = []
    for number, worker in enumerate(workers):
        own = forecasts.worker == number
        if reports.pairs is not None:
            named = reports.pairs.loc[reports.pairs["worker"] == worker, "peer"]
            chosen = torch.from_numpy(workers.get_indexer(named))
            peers = forecasts.where(torch.isin(forecasts.worker, chosen))
        else:
            peers = reference or forecasts.where(~own)
        scores.append(vars(score_worker(forecasts.where(own), peers, prior, divergence)))
    table = pd.DataFrame(scores).rename(columns={"value": "score"})
    table.insert(0, "worker", workers)
    table["status"] = np.where(table["n_peers"] > 0, "scored", "no usable peer")
    if (unscored := table.loc[table["n_peers"] == 0, "worker"]).any():
        notes.warn(
            f"{len(unscored):,} workers have no usable peer and no score: {quoted(unscored)}"
        )
    if options.budget is not None:
        best = best_score(prior, divergence or DIVERGENCES["kl"])
        table["amount"] = _amounts(table, best, options, notes)
    return Payments(
        table, dict(zip(inputs.classes, prior.tolist(), strict=True)), inputs.notes.plus(notes)
    )


def _as_given(inputs: Inputs, workers: pd.Index) -> Forecasts:
    votes = inputs.votes_in_memory
    key = positions(votes["item"], inputs.ids) * len(workers) + positions(votes["worker"], workers)
    keys, row = np.unique(key, return_inverse=True)
    p = np.zeros((len(keys), len(inputs.classes)))
    np.add.at(p, (row, positions(votes["label"], pd.Index(inputs.classes))), votes["probability"])
    item, worker = map(torch.from_numpy, np.divmod(keys, len(workers)))
    return Forecasts(item, worker, torch.from_numpy(p), len(workers))


def _from_votes(
    inputs: Inputs, workers: pd.Index, model: ModelOptions, settings: Settings, notes: Notes
) -> tuple[Forecasts, Tensor, Forecasts | None]:
    """Each vote as the forecast that it alone justifies, the fitted prior, and h_A as a peer."""
    with TemporaryDirectory() as scratch:
        encoded = encode(inputs, model, Path(scratch))
        trained = train(encoded, settings)
    votes = encoded.problem.votes
    fit = trained.model.fit
    assert isinstance(votes, Votes)
    if fit.h_b is None:
        raise InputError("majority vote cannot turn votes into forecasts; use another objective")
    worker = torch.from_numpy(workers.get_indexer(encoded.schema.workers))[votes.worker]
    alone = fit.posterior(votes.one_an_item()).double()
    forecasts = Forecasts(votes.item, worker, alone, len(workers))
    notes.say("votes were turned into forecasts by a model fitted to them")
    prior = fit.prior.double()
    reference = None
    if trained.log_ratio is not None and fit.h_a and fit.h_a.trusted:
        items = rows_of(encoded.views["items"].classifier.present)
        p = floored((trained.log_ratio[items] + prior.log()).softmax(-1))
        reference = Forecasts(items, torch.zeros_like(items), p, 1)
        notes.say(
            "without --pairs the one peer is the feature model, which has not seen the item's votes"
        )
    return forecasts, prior, reference


def _amounts(table: pd.DataFrame, best: float, options: Payment, notes: Notes) -> np.ndarray:
    """Everyone gets the minimum. The rest pays for each task, at a rate that follows the score.

    No report can change the number of tasks, so honesty still earns the most.
    """
    assert options.budget is not None
    spare = options.budget - options.minimum * len(table)
    rates = table["score"].fillna(0).clip(0).to_numpy()
    n_tasks = table["n_tasks"].to_numpy()
    earned = rates * n_tasks
    if options.scaling == "fixed":
        shares = (rates / best).clip(max=1) * n_tasks / max(1, n_tasks.sum())
    elif earned.any():
        shares = earned / earned.sum()
        notes.say(
            "the whole budget is shared out, so workers compete; --scaling fixed keeps "
            "the incentive"
        )
    else:
        shares = earned
        notes.warn("nobody scored above 0, so only the minimum is paid")
    return np.asarray(options.minimum + spare * shares)
