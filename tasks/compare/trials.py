"""Fit each variant. Those that read or encode alike share that work."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from crowdgain.models.errors import CrowdgainError
from crowdgain.models.settings import Settings, Spread, in_process
from crowdgain.tasks.compare import Variant
from crowdgain.tasks.compare.held_out import LABEL_FREE, agreement_by_item
from crowdgain.tasks.encode import EncodedData, encode, schema_of
from crowdgain.tasks.evaluate.published import label_texts
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.notes.display import hide_secrets
from crowdgain.tasks.notes.progress import say
from crowdgain.tasks.train import TrainingResult, train
from crowdgain.tasks.train.progress import ShownProgress
from crowdgain.tasks.train.settings import settings_of

_OF_ENCODING = {"text_encoder", "image_encoder", "fine_tune", "device"}


@dataclass(frozen=True)
class Outcome:
    """What the ranking needs of one variant under one seed."""

    variant: Variant
    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    # For some metrics: a `score` and a `weight` by item id, whose weighted mean is the metric.
    by_item: dict[str, pd.DataFrame] = field(default_factory=dict)
    labels: pd.Series | None = None
    votes_digest: int = 0
    warnings: list[str] = field(default_factory=list)
    run_id: str = ""


@dataclass(frozen=True)
class Trial:
    outcome: Outcome
    inputs: Inputs | None = None  # these two are None if it failed
    trained: TrainingResult | None = None


def try_variants(
    variants: list[Variant], first: Inputs, n_seeds: int, scratch: Path, spread: Spread = in_process
) -> Iterator[Trial]:
    """`first` is what the first variant reads. One that fails does not stop the others."""
    for same_data in _grouped(variants, lambda variant: variant.reading):
        inputs = first if same_data[0] is variants[0] else None
        for same in _grouped(same_data, lambda v: v.config.model.model_dump(include=_OF_ENCODING)):
            config = same[0].config
            try:
                inputs = inputs or ingest(same[0].data, spread)
                started = time.perf_counter()
                encoded = encode(inputs, config.model, scratch, spread)
            except Exception as error:
                yield from (Trial(Outcome(variant, in_words(error))) for variant in same)
                continue
            seconds = time.perf_counter() - started
            seeded = [each for variant in same for each in _with_seeds(variant, encoded, n_seeds)]
            yield from _trials(seeded, inputs, encoded, seconds, spread)


def in_words(error: Exception) -> str:
    kind = "" if isinstance(error, CrowdgainError) else f"{type(error).__name__}: "
    return hide_secrets(f"{kind}{error}")


def _grouped(variants: list[Variant], key: Callable[[Variant], Any]) -> Iterable[list[Variant]]:
    groups: dict[str, list[Variant]] = {}
    for variant in variants:
        groups.setdefault(repr(key(variant)), []).append(variant)
    return groups.values()


def _with_seeds(variant: Variant, data: EncodedData, n_seeds: int) -> list[Variant]:
    """Only a network with hidden layers, fine-tuning and two views depend on the seed."""
    config = variant.config
    learns_h_a = data.views and (config.objective != "majority" or config.model.scoring_rule)
    is_linear = Settings(network=config.model.network).is_linear and not data.fine_tuning
    if not learns_h_a or (is_linear and data.schema.kind.takes_votes) or "seed" in variant.varied:
        return [variant]
    seeds = range(config.seed, config.seed + n_seeds)
    return [replace(variant, config=config.model_copy(update={"seed": seed})) for seed in seeds]


def _trials(
    variants: list[Variant], inputs: Inputs, data: EncodedData, seconds: float, spread: Spread
) -> Iterator[Trial]:
    """`seconds` is what the encoding took, which counts for each."""
    job = data, inputs.truth
    remote = [] if spread is in_process else spread(_fit, job, variants)
    votes = inputs.votes_in_memory
    votes_digest = int(pd.util.hash_pandas_object(votes, index=False).sum())
    for number, variant in enumerate(variants):
        say(f"  {variant.name}")
        outcome, trained = remote[number] if remote else _fit(job, variant)
        if trained is None:
            yield Trial(outcome)
            continue
        schema = schema_of(inputs, data.schema.workers, variant.config.model)
        model = replace(trained.model, schema=schema)
        outcome.metrics["seconds"] += seconds
        warnings = [*inputs.notes.warnings, *model.fit.warnings]
        outcome = replace(outcome, votes_digest=votes_digest, warnings=warnings)
        yield Trial(
            outcome, inputs, replace(trained, data=replace(data, schema=schema), model=model)
        )


def _fit(
    job: tuple[EncodedData, pd.Series | None], variant: Variant
) -> tuple[Outcome, TrainingResult | None]:
    data, truth = job
    config = variant.config
    try:
        settings = settings_of(config.model, config.objective, config.seed)
        started = time.perf_counter()
        with ShownProgress() if config.model.fine_tune else nullcontext() as progress:
            trained = train(data, settings, progress)
        seconds = time.perf_counter() - started
        scored = score(trained, truth)
        by_item = {name: _by_id(data, *scores) for name, scores in scored.by_item.items()}
        metrics = scored.metrics | {"seconds": seconds}
        if trained.model.audit and (sample := trained.sample):
            right = trained.model.audit.right
            by_item["audited_accuracy"] = _by_id(data, sample.items, right, sample.weights.numpy())
        if not by_item and data.schema.kind.takes_votes:
            by_item[LABEL_FREE] = _by_id(data, *agreement_by_item(data, settings))
            metrics[LABEL_FREE] = float(by_item[LABEL_FREE]["score"].mean())
    except Exception as error:
        return Outcome(variant, in_words(error)), None
    labels = trained.labels().in_memory()
    by_id = label_texts(labels.label().to_pandas()).set_axis(labels.ids)
    # Whoever asked has the data, and a worker need not send it back.
    trained = replace(trained, data=replace(data, views={}))
    return Outcome(variant, metrics=metrics, by_item=by_item, labels=by_id), trained


def _by_id(data: EncodedData, items: Tensor, scores: Any, weights: Any = 1.0) -> pd.DataFrame:
    columns = {"score": np.asarray(scores), "weight": weights}
    return pd.DataFrame(columns, data.ids[items.numpy()], dtype=float)
