"""The one schema for YAML configs and flags. It imports nothing heavy, so errors come at once."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from crowdgain.models.errors import InputError

ObjectiveName = Literal[
    "auto", "mig-kl", "mig-reverse-kl", "mig-pearson", "mig-hellinger", "mig-tvd",
    "lsr", "brier", "spherical", "majority",
]  # fmt: skip
BUILT_IN_NETWORKS = ("auto", "linear", "mlp")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _balance(value: Any) -> Any:
    """Accept `0.2,0.8` and `spam=0.2,ham=0.8` as well as a list or a mapping."""
    if not isinstance(value, str):
        return value
    parts = [part.strip() for part in value.split(",")]
    return dict(part.rsplit("=", 1) for part in parts) if "=" in value else parts


Names = Annotated[list[str], BeforeValidator(_listed)]
Prior = Annotated[dict[str, float] | list[float], BeforeValidator(_balance)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)


class Columns(_Section):
    """Column names, for where a guess would be unsafe."""

    item: str | None = None
    worker: str | None = None
    label: str | None = None
    truth: str | None = None  # in the truth and gold files
    sources: Names = []  # a wide table's vote columns
    features: Names = []  # exactly these, whatever they are called
    ignore: Names = []
    text: Names = []
    categorical: Names = []
    images: Names = []  # paths of image files


class Reading(_Section):
    abstain: Names | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    split: str | None = None


class ModelOptions(_Section):
    network: str = "auto"  # or `module:function`
    scoring_rule: str | None = None  # `module:function`; replaces the objective
    penalty: Annotated[float, Field(ge=0)] | None = None
    rounds: Count | None = None
    steps: Count | None = None
    folds: Annotated[int, Field(ge=2, le=20)] = 5
    device: Annotated[str, Field(pattern=r"^(cpu|mps|cuda(:\d+)?)$")] = "cpu"
    text_encoder: str | None = None
    image_encoder: str | None = None


class Export(_Section):
    formats: Annotated[list[Literal["jsonl", "huggingface"]], BeforeValidator(_listed)] = []
    min_confidence: Share = 0.0


class Gate(_Section):
    max_changed: Share = 0.2
    min_accuracy: Share | None = None


class Tracking(_Section):
    experiment: str = "crowdgain"
    model_name: str = "crowdgain"
    gate: Gate = Field(default_factory=Gate)


class Comparison(_Section):
    objectives: Annotated[list[ObjectiveName], BeforeValidator(_listed), Field(min_length=1)] = [
        "auto", "mig-kl", "lsr", "majority",
    ]  # fmt: skip
    seeds: Count = 3
    settings: dict[
        Literal["network", "penalty", "rounds", "steps", "folds"],
        Annotated[list[Any], BeforeValidator(_listed), Field(min_length=1)],
    ] = {}


class Payment(_Section):
    forecasts: Names = []
    mechanism: Literal["multi-task", "single-task"] = "multi-task"
    divergence: Literal["kl", "reverse-kl", "pearson", "hellinger"] = "kl"
    pairs: str | None = None
    budget: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    minimum: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    scaling: Literal["share", "fixed"] = "share"


class Config(_Section):
    votes: Names = []
    items: Names = []
    embeddings: str | None = None
    view_b: Names = []
    gold: str | None = None
    truth: str | None = None
    labeling_functions: Names = []
    out: str | None = None
    objective: ObjectiveName = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    classes: Names = []
    n_classes: Annotated[int, Field(ge=2)] | None = None
    prior: Prior | None = None
    cluster: str | None = None
    columns: Columns = Field(default_factory=Columns)
    read: Reading = Field(default_factory=Reading)
    model: ModelOptions = Field(default_factory=ModelOptions)
    export: Export = Field(default_factory=Export)
    tracking: Tracking = Field(default_factory=Tracking)
    compare: Comparison = Field(default_factory=Comparison)
    pay: Payment = Field(default_factory=Payment)

    def out_path(self) -> Path:
        if self.out is None:
            raise InputError("say where the results go: pass --out, or set `out` in the config")
        if "://" in self.out:
            raise InputError(f"{self.out}: --out must be a local path")
        return Path(self.out)


S = TypeVar("S", bound=_Section)


def validated(schema: type[S], values: Mapping[str, Any], where: str) -> S:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(schema, problem) for problem in error.errors())
        raise InputError(f"{where}: {'; '.join(problems)}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean `{close[0]}`?)" if close else ""


def _explain(schema: type[_Section], problem: Mapping[str, Any]) -> str:
    path = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        keys, last = list(_keys(schema)), str(problem["loc"][-1])
        misplaced = [key for key in keys if key.rsplit(".", 1)[-1] == last]
        hint = f" (did you mean `{misplaced[0]}`?)" if misplaced else suggestion(path, keys)
        return f"unknown key `{path}`{hint}"
    hint = suggestion(str(problem["input"]), get_args(ObjectiveName)) if "objective" in path else ""
    return f"`{path}` is {problem['input']!r:.60}: {problem['msg']}{hint}"


def _keys(schema: type[_Section], prefix: str = "") -> Iterable[str]:
    for name, field in schema.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, _Section):
            yield from _keys(field.annotation, f"{prefix}{name}.")
