"""From a config's `model` section to the settings of a fit, with the user's code loaded."""

from typing import Any

import torch
from torch import Tensor

from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.scoring import ScoringRule
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import BUILT_IN_NETWORKS, ModelOptions
from crowdgain.tasks.config.user_code import load_object


def settings_of(
    options: ModelOptions,
    objective: str | ScoringRule,
    seed: int,
    network: Architecture | None = None,
) -> Settings:
    """`network` stands in for that of the options, since no config can hold an object."""
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    is_here = accelerator is not None and options.device.startswith(accelerator.type)
    if options.device != "cpu" and not is_here:
        raise InputError(f"the device {options.device!r} is not available here; use cpu")
    network = options.network if network is None else network
    if isinstance(network, str) and network not in BUILT_IN_NETWORKS:
        if ":" not in network:
            raise InputError(
                f"unknown network {network!r}: use auto, linear, mlp or `module:function`"
            )
        network = load_object(network)
    if options.scoring_rule:
        objective = load_object(options.scoring_rule)
    if callable(objective):
        _check_rule(objective)
    numbers = options.model_dump(include={"penalty", "rounds", "steps", "folds", "device"})
    return Settings(objective, seed, network, **numbers)


def _check_rule(rule: Any) -> None:
    """Try a rule on a few forecasts: honesty must score best, or training is meaningless."""
    forecasts = torch.tensor(
        [[0.2, 0.3, 0.5], [0.7, 0.2, 0.1], [0.1, 0.1, 0.8], [0.3, 0.4, 0.3]], requires_grad=True
    )
    wanted = "a scoring rule maps a tensor of forecasts to each outcome's score, in the same shape"
    try:
        with torch.enable_grad():
            scores = rule(forecasts)
    except Exception as error:
        raise InputError(f"{wanted}; this one raised {type(error).__name__}: {error}") from error
    if not (isinstance(scores, Tensor) and scores.requires_grad) or scores.shape != forecasts.shape:
        raise InputError(f"{wanted}, with torch operations")
    expected = forecasts @ scores.T  # believing the row, reporting the column
    if (expected > expected.diagonal()[:, None] + 1e-6).any():
        raise InputError(
            "the scoring rule is not proper: a false forecast can expect a higher score"
        )
