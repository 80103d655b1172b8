"""Correct a finished run by new answers, without training it again.

Training never sees an audit, so all that the correction reads of the items is known in advance. A
run keeps that in one file, and the result is what another run with those answers would give.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from crowdgain.models.errors import InputError
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.gold.audit import label_with_audit
from crowdgain.models.problem import Problem
from crowdgain.models.tensors import unprefixed
from crowdgain.models.threads import threads_for
from crowdgain.tasks.encode import encode_round
from crowdgain.tasks.expert.returned.rounds import Round, audited_ids
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.kinds.learner import LabelsById, VoteRows, learner_of
from crowdgain.tasks.model import Schema
from crowdgain.tasks.model.storage import load_fit
from crowdgain.tasks.train import TrainingResult, with_components

FILE = "refit.safetensors"
MAX_ITEMS = 500_000
_FORMAT_VERSION = 1
Arrays = dict[str, NDArray[Any]]


def can_be_reviewed(inputs: Inputs) -> bool:
    is_in_memory = isinstance(inputs.votes, pd.DataFrame)
    return inputs.kind.takes_votes and is_in_memory and len(inputs.ids) <= MAX_ITEMS


def save_refit(trained: TrainingResult, inputs: Inputs, folder: Path) -> None:
    """The items are numbered in the order of training."""
    data = trained.data
    votes = inputs.votes_in_memory
    fitted = trained.fitted
    if fitted.components is None:
        fitted = with_components(fitted, data, trained.model.h_a)
    numbers = {
        "place": np.asarray(data.place),
        "item": positions(votes["item"], data.ids),
        "worker": positions(votes["worker"], data.schema.workers),
        "label": votes["label"].cat.codes.to_numpy(),
    }
    arrays = {name: each.astype(np.min_scalar_type(each.max())) for name, each in numbers.items()}
    optional = {
        "probability": votes.get("probability"),
        "occasion": votes.get("occasion"),
        "log_ratio": fitted.log_ratio,
        "components": fitted.components,
        **{f"pool{number}": each.pool for number, each in enumerate(inputs.audit)},
    }
    arrays |= {name: np.ascontiguousarray(v) for name, v in optional.items() if v is not None}
    description = {
        "format_version": _FORMAT_VERSION,
        "labels": list(votes["label"].cat.categories),
        "gold": {} if inputs.gold is None else inputs.gold.to_dict(),
        "rounds": [
            [each.name, list(each.answered.items()), list(each.skipped.items()), each.probability]
            for each in inputs.audit
        ],
    }
    (folder / FILE).write_bytes(save(arrays, {"crowdgain": json.dumps(description)}))


@dataclass(frozen=True)
class Refit:
    """A run as it was before any audit corrected it, with the gold and the audits that it had."""

    schema: Schema
    ids: pd.Index  # in the order of training
    place: torch.Tensor  # of each of those in the input
    fitted: FitResult
    problem: Problem  # it has no gold
    gold: pd.Series
    rounds: list[Round]

    @classmethod
    def load(cls, folder: Path, in_input: pd.Index) -> Self:
        """`in_input` has the run's ids, in the order of its labels."""
        description, arrays = _read(folder / FILE)
        schema, fit = load_fit(folder / "model")
        if unprefixed("keep/", fit.thresholds):  # which only an audit's correction has
            fit = fit.unaudited
        place = torch.from_numpy(arrays["place"].astype(np.int64))
        ids = in_input[place.numpy()]
        of_features = (arrays.get(name) for name in ("log_ratio", "components"))
        fitted = FitResult(fit, *(None if v is None else torch.from_numpy(v) for v in of_features))

        learner = learner_of(schema.kind)
        frame = pd.DataFrame(
            {"label": pd.Categorical.from_codes(arrays["label"], description["labels"])}
        )
        frame = frame.assign(
            **{name: arrays[name] for name in ("probability", "occasion") if name in arrays}
        )
        item, worker = (arrays[name].astype(np.int64) for name in ("item", "worker"))
        rows = VoteRows(frame, item, worker, len(ids), len(schema.workers) + 1)
        no_gold = learner.encode_known(LabelsById(None, ids, schema.classes))
        problem = learner.problem_type(learner.encode_votes(rows, schema.classes), no_gold)

        rounds = [
            Round(name, _by_id(answered), _by_id(skipped), probability, arrays.get(f"pool{number}"))
            for number, (name, answered, skipped, probability) in enumerate(description["rounds"])
        ]
        gold = pd.Series(description["gold"], dtype="str")
        return cls(
            schema, ids, place, fitted, problem, gold.set_axis(gold.index.astype("str")), rounds
        )

    def without(self, items: pd.Index, round_names: set[str]) -> Self:
        """Less what the run knew of a sheet that is open again, which would count twice."""
        rounds = [each for each in self.rounds if each.name not in round_names]
        gold = self.gold.drop(items.difference(audited_ids(rounds)), errors="ignore")
        return replace(self, gold=gold, rounds=rounds)

    @threads_for()
    def label(self, answers: pd.Series, rounds: list[Round]) -> Labelling:
        """With these labels by item, and these rounds, beside the run's own."""
        gold = answers.combine_first(self.gold).astype("category")
        known = LabelsById(gold if len(gold) else None, self.ids, self.schema.classes)
        problem = replace(self.problem, gold=learner_of(self.schema.kind).encode_known(known))
        draws = [encode_round(each, self.ids, self.place) for each in (*self.rounds, *rounds)]
        return label_with_audit(self.fitted, problem, draws)


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    try:
        with safe_open(path, "numpy") as file:
            description = json.loads(file.metadata()["crowdgain"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (OSError, SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cannot read it, so run again: {error}") from error
    if description["format_version"] > _FORMAT_VERSION:
        raise InputError(f"{path}: a later release wrote this; upgrade crowdgain")
    return description, arrays


def _by_id(pairs: list[list[Any]]) -> pd.Series:
    ids = pd.Index([item for item, _ in pairs], dtype="str")
    return pd.Series([lift for _, lift in pairs], ids, float)
