"""Fit many variants to the same data, and rank them."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.features import Features
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer
from crowdgain.models.training.loop import train
from crowdgain.tasks.config import Config, ModelOptions, validated
from crowdgain.tasks.evaluate import evaluate
from crowdgain.tasks.train import History, settings_of

LABEL_FREE = "held_out_agreement"
_HELD_OUT = 0.2


@dataclass(frozen=True)
class Variant:
    name: str  # shared by its seeds
    config: Config
    settings: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, float] = field(default_factory=dict)
    gains: dict[str, list[float]] = field(default_factory=dict)
    error: str = ""


@dataclass(frozen=True)
class Arena:
    problem: Problem
    features: Features | None
    truth: Tensor


def variants_of(config: Config) -> list[Variant]:
    plan, variants = config.compare, []
    for objective, values in product(
        dict.fromkeys(plan.objectives), product(*plan.settings.values())
    ):
        settings: dict[str, Any] = dict(zip(plan.settings, values, strict=True))
        if objective == "majority":  # it has no settings
            settings = {}
        name = " ".join([objective, *(f"{key}={value}" for key, value in settings.items())])
        model = validated(ModelOptions, config.model.model_dump() | settings, "compare.settings")
        for seed in range(config.seed, config.seed + plan.seeds):
            update = {"objective": objective, "seed": seed, "model": model}
            variants.append(Variant(name, config.model_copy(update=update), settings))
    return list({(variant.name, variant.config.seed): variant for variant in variants}.values())


def try_variant(arena: Arena, variant: Variant) -> Outcome:
    """Never raises: one failure must not lose the other runs."""
    try:
        problem, history, started = arena.problem, History(), time.perf_counter()
        fit, lift = train(problem, arena.features, settings_of(variant.config), history)
        seconds = time.perf_counter() - started
        posterior = fit.posterior(problem.votes, lift, problem.gold)
        metrics = evaluate(posterior, problem.votes, arena.truth, problem.gold).metrics
        metrics |= {"seconds": seconds, LABEL_FREE: held_out_agreement(arena, variant.config)}
        return Outcome(metrics, history.gains)
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def held_out_agreement(arena: Arena, config: Config) -> float:
    """Refit without a fifth of the votes, and see how well the labels agree with those.

    The score is Cohen's kappa, so always answering the commonest class earns nothing. A worker and
    their copies are held out together and count once.
    """
    problem, votes = arena.problem, arena.problem.votes
    voice = votes.item * votes.n_workers + problem.sources.original[votes.worker]
    distinct, ballot = voice.unique(return_inverse=True)
    held = (
        torch.rand(len(distinct), generator=torch.Generator().manual_seed(config.seed)) < _HELD_OUT
    )[ballot]
    if held.all() or not held.any():
        return float("nan")
    rest, hidden = replace(problem, votes=votes.where(~held)), votes.where(held)
    fit, lift = train(rest, arena.features, settings_of(config), Observer())
    posterior = fit.posterior(rest.votes, lift, problem.gold)[hidden.item]
    top = (posterior == posterior.amax(1, keepdim=True)).float()
    top, weight = top / top.sum(1, keepdim=True), hidden.mass * problem.sources.share[hidden.worker]
    weight = weight / weight.sum()
    agreed = top.gather(1, hidden.label[:, None])[:, 0] @ weight
    chance = (weight @ top) @ torch.bincount(hidden.label, weight, votes.n_classes)
    return float((agreed - chance) / (1 - chance).clamp_min(1e-9))


def ranking(variants: list[Variant], outcomes: list[Outcome]) -> tuple[pd.DataFrame, str]:
    """A row a variant with the mean and spread over seeds, best first, and the ranking metric."""
    runs = pd.DataFrame(
        [
            {"variant": v.name, "failed": bool(o.error), **o.metrics}
            for v, o in zip(variants, outcomes, strict=True)
        ]
    )
    by = "accuracy" if "accuracy" in runs else LABEL_FREE
    groups = runs.groupby("variant", sort=False)
    table = pd.DataFrame({"runs": groups.size(), "failed": groups["failed"].sum()})
    for name in ("accuracy", "brier", LABEL_FREE):
        if name in runs:
            table[name], table[f"{name}_sd"] = groups[name].mean(), groups[name].std()
    table["seconds"] = groups["seconds"].mean()
    table = table.sort_values(by, ascending=False, kind="stable").reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    return table, by


def ranking_text(table: pd.DataFrame) -> str:
    shown = table[["rank", "variant"]].copy()
    for name in (column for column in table if f"{column}_sd" in table):
        spread = table[f"{name}_sd"].map(" ± {:.3f}".format, na_action="ignore").fillna("")
        shown[name] = table[name].map("{:.3f}".format, na_action="ignore").fillna("-") + spread
    shown["seconds"], shown["failed"] = table["seconds"].round(1), table["failed"]
    return str(shown.to_string(index=False, na_rep="-"))


def plot_ranking(table: pd.DataFrame, by: str, path: Path) -> None:
    from matplotlib.figure import Figure

    table = table.dropna(subset=by).iloc[::-1]
    figure = Figure(figsize=(7, 1.4 + 0.35 * len(table)), layout="constrained")
    axes = figure.subplots()
    labels = table["variant"].str.replace("$", r"\$")
    axes.errorbar(table[by], labels, xerr=table[f"{by}_sd"].fillna(0), fmt="o", capsize=4)
    axes.set_xlabel(f"{by.replace('_', ' ')}: mean and standard deviation over seeds")
    axes.margins(y=0.5 / max(1, len(table)))
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(path, dpi=130)
