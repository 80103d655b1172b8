"""The variants of a config that a comparison tries. It imports nothing heavy."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Comparison, Config, DataSettings
from crowdgain.tasks.config.keys import all_keys, shapes_results, validated, value_at, with_values
from crowdgain.tasks.config.names import name_of, short_values
from crowdgain.tasks.notes import suggestion

_MAX_VARIANTS = 500


@dataclass(frozen=True)
class Variant:
    name: str
    config: Config
    varied: dict[str, str]  # the short value of each key that the comparison varies
    asked: Any = None  # the `AskedVotes` of its language models

    @property
    def reading(self) -> str:
        """The same for variants that have the same inputs."""
        return repr((self.config.data(), self.config.ask))

    @property
    def data(self) -> DataSettings:
        return self.config.data().with_asked(self.asked)


def variants_of(base: Config) -> list[Variant]:
    """Every combination of the values, each once."""
    choices = _choices(base)
    n_variants = math.prod(map(len, choices.values()))
    if n_variants > _MAX_VARIANTS:
        raise InputError(f"compare: {n_variants:,} variants are over the limit of {_MAX_VARIANTS}")
    configs = [
        _with(base, dict(zip(choices, values, strict=True)))
        for values in product(*choices.values())
    ]
    keys = [key for key, values in choices.items() if len(values) > 1] or ["objective"]
    shown = {key: short_values([value_at(config, key) for config in configs]) for key in keys}
    variants: dict[str, Variant] = {}
    for number, config in enumerate(configs):
        varied = {key: shown[key][number] for key in keys}
        if config.model.scoring_rule and len(choices["objective"]) > 1:
            raise InputError(
                "model.scoring_rule takes the place of the objective; to compare the two, name "
                "one objective and vary scoring_rule between none and yours"
            )
        if config.objective == "majority" and not config.model.scoring_rule:  # it has no model
            varied = {key: value for key, value in varied.items() if not key.startswith("model.")}
            config.model = configs[0].model.model_copy(update={"fine_tune": False})
        elif (
            config.model.fine_tune and not _has_encoder(config) and any(map(_has_encoder, configs))
        ):
            continue
        config.data()  # refuses what cannot go together
        name = name_of(varied or {"objective": config.objective})
        variants.setdefault(repr(config), Variant(name, config, varied))
    return list(variants.values())


def _choices(base: Config) -> dict[str, list[Any]]:
    """The values of each full key."""
    plan = base.compare
    asks_another_question = plan.settings or base.model.scoring_rule or base.view_b
    choices: dict[str, list[Any]] = {"objective": plan.objectives}
    if asks_another_question and "objectives" not in plan.model_fields_set:
        choices["objective"] = [base.objective]
    return choices | {_full_key(name): values for name, values in plan.settings.items()}


def _full_key(name: str) -> str:
    by_name = {key.rpartition(".")[2]: key for key in all_keys(Config)}
    by_name |= {key: key for key in all_keys(Config)}
    if name not in by_name:
        raise InputError(f"compare.settings: unknown key `{name}`{suggestion(name, by_name)}")
    if not shapes_results(by_name[name]):
        raise InputError(f"compare.settings: `{name}` changes no result, so it cannot be compared")
    return by_name[name]


def _with(base: Config, values: dict[str, Any]) -> Config:
    given = {key: value_at(Config(), key) if v is None else v for key, v in values.items()}
    dumped = base.model_dump() | {"compare": Comparison()}
    return validated(Config, with_values(dumped, given), "compare.settings")


def _has_encoder(config: Config) -> bool:
    return bool(config.model.text_encoder or config.model.image_encoder)
