"""The one schema for YAML configs and flags. It imports nothing heavy, so errors come at once."""

from __future__ import annotations

import json
import pkgutil
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from crowdgain.models.errors import InputError
from crowdgain.tasks.notes.display import hide_secrets

ObjectiveName = Literal[
    "auto", "mig-kl", "mig-reverse-kl", "mig-pearson", "mig-hellinger", "mig-tvd",
    "lsr", "brier", "spherical", "majority",
]  # fmt: skip
# Each has a file in tasks/ingest/platforms. They are tried in this order, the plainest last.
PlatformName = Literal[
    "mturk", "appen", "label-studio", "prodigy", "argilla", "toloka", "potato", "zooniverse",
    "sagemaker", "qualtrics", "llm-batch", "qrels", "doccano", "google-forms",
]  # fmt: skip
FormatName = Literal[
    "long", "wide", "nested", "by-worker", "by-file", "pairs", "counts", "anonymous", PlatformName
]
# Each has a folder in tasks/kinds. Two views have one too, but are chosen by `view_b`.
_KINDS = pkgutil.iter_modules([str(Path(__file__).parent.parent / "kinds")])
TASKS = sorted({kind.name for kind in _KINDS if kind.ispkg} - {"two_views"}, reverse=True)
if TYPE_CHECKING:
    Task = str
else:
    Task = Literal[tuple(TASKS)]
TEXT_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"  # the ones that messages suggest
IMAGE_ENCODER = "facebook/dinov2-small"
BUILT_IN_NETWORKS = ("auto", "linear", "mlp")
_FILE = re.compile(r"://|\.(csv|tsv|xlsx|parquet|jsonl?|gz)$", re.IGNORECASE)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _balance(value: Any) -> Any:
    """Accept `0.2,0.8` and `spam=0.2,ham=0.8` as well as a list or a mapping."""
    if not isinstance(value, str):
        return value
    parts = [part.strip() for part in value.split(",")]
    return dict(part.rsplit("=", 1) for part in parts) if "=" in value else parts


def _accuracies(value: Any) -> Any:
    """Accept `gpt=0.9,bo=60%` and a mapping. Any other text is the name of a file."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    is_file = isinstance(value, str) and ("=" not in value or _FILE.search(value))
    if value is None or is_file:
        return value
    if isinstance(value, str):
        pairs = [part.rpartition("=")[::2] for part in value.split(",") if part.strip()]
    elif isinstance(value, dict):
        pairs = list(value.items())
    else:
        raise ValueError("give names and numbers, as in gpt=0.9,bo=0.6, or a run's workers.csv")
    accuracies = {str(name).strip(): _accuracy(str(number)) for name, number in pairs}
    if "" in accuracies or len(accuracies) < len(pairs):
        raise ValueError("name each source once, as in gpt=0.9,bo=0.6")
    return accuracies


def _accuracy(text: str) -> float:
    with suppress(ValueError):
        number = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
        if 0 <= number <= 1:
            return number
    raise ValueError(f"{text!r} is no accuracy from 0 to 1; write them as in gpt=0.9,bo=0.6")


def _registrable(name: str) -> str:
    """MLflow's own rules, which it would apply only once training is over."""
    if not name.strip() or name == "." or name.startswith("..") or len(name) > 256:
        raise ValueError("MLflow needs a name of 1 to 256 characters that does not start with dots")
    if "/" in name or ":" in name:
        raise ValueError("MLflow allows no / or : in a model's name")
    return name


def checked_url(url: str) -> str:
    """A config is stored and logged, so it may hold no secret."""
    if not re.fullmatch(r"https?://[\w.-]+(:\d+)?(/[^\s@?#]*)?|https?://\[.+\][^\s@?#]*", url):
        raise ValueError(
            "give an address such as http://localhost:8080/v1, with no password or query"
        )
    return url


def _as_json(value: Any) -> Any:
    """A config's `0`, `false` and `0.5` are text, since elsewhere they may name a class."""
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    with suppress(ValueError, TypeError):
        return json.loads(value)
    return value


Names = Annotated[list[str], BeforeValidator(_listed)]
Prior = Annotated[dict[str, float] | list[float], BeforeValidator(_balance)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
BaseUrl = Annotated[str, AfterValidator(checked_url)]
Variable = Annotated[str, Field(pattern=r"^[A-Z_][A-Z0-9_]*$")]  # of the environment


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)


class Columns(Section):
    """Column names, for where a guess would be unsafe."""

    item: str | list[str] | None = None  # several together name one item
    worker: str | list[str] | None = None
    label: str | list[str] | None = None  # of several, the first that is not blank
    truth: str | None = None  # in the truth and gold files
    sources: Names = []  # a wide table's vote columns
    features: Names = []  # exactly these, whatever they are called
    ignore: Names = []
    text: Names = []
    categorical: Names = []
    images: Names = []  # paths of image files


class ReadOptions(Section):
    format: FormatName | None = None
    records: str | None = None  # their path inside JSON
    query: str | None = None  # one SELECT over the table `source`
    header: bool | None = None
    abstain: Names | None = None
    exclude_workers: Names = []  # names, or files that list them
    adjudicators: Names = []  # whose votes are gold; `none` if nobody's are
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | list[str] | None = None  # `*` stands for any text
    split: str | None = None


class OtherServer(Section):
    base_url: BaseUrl
    key_variable: Variable | None = None  # the main server's key never goes to another


class Asking(Section):
    """Language models to ask for votes."""

    models: Names = []
    guideline: str | None = None
    descriptions: dict[str, str] | str | None = None  # by class, or a table of them
    columns: Names = []  # of the items; by default, their texts
    votes_per_item: Annotated[float, Field(ge=1, allow_inf_nan=False)] | None = None
    options: Annotated[dict[str, Any], BeforeValidator(_as_json)] = {}  # more fields of a request
    base_url: BaseUrl | None = None
    key_variable: Variable | None = None  # by default OPENAI_API_KEY, if that is set
    servers: dict[str, OtherServer] = {}  # by model
    max_requests: Annotated[int, Field(ge=0)] | None = None
    max_total_tokens: Annotated[int, Field(ge=0)] | None = None
    concurrency: Annotated[int, Field(ge=1, le=256)] = 8
    requests_per_minute: Positive | None = None  # to each model
    timeout: Positive = 120  # seconds


class ModelOptions(Section):
    network: str = "auto"  # or `module:function`
    scoring_rule: str | None = None  # `module:function`; replaces the objective
    penalty: Annotated[float, Field(ge=0)] | None = None
    rounds: Count | None = None
    steps: Count | None = None
    folds: Annotated[int, Field(ge=2, le=20)] = 5
    device: Annotated[str, Field(pattern=r"^(cpu|mps|cuda(:\d+)?)$")] = "cpu"
    text_encoder: str | None = None
    image_encoder: str | None = None
    fine_tune: bool = False


class ExportOptions(Section):
    formats: Annotated[
        list[Literal["jsonl", "huggingface", "preferences"]], BeforeValidator(_listed)
    ] = []
    min_confidence: Share = 0.0
    by: str | None = None  # a column of the items, for classes.csv


class Gate(Section):
    max_changed: Share = 0.2
    min_accuracy: Share | None = None
    min_macro_f1: Share | None = None
    max_new_drop: Share = 0.5
    max_lost: Share = 0.05  # of the published votes, or of the items that had features
    allow_class_changes: bool = False


class Tracking(Section):
    experiment: str = "crowdgain"
    model_name: Annotated[str, AfterValidator(_registrable)] = "crowdgain"
    gate: Gate = Field(default_factory=Gate)


class Schedule(Section):
    keep: Annotated[int, Field(ge=0)] = 0  # versions of the published files
    notify: Names = []  # Prefect blocks, such as slack-webhook/alerts
    settle_seconds: Annotated[float, Field(ge=0, le=3600)] = 5


def _choices(settings: Any) -> Any:
    """`none` leaves a key unset, except where it is a value of its own."""
    if not isinstance(settings, dict):
        return settings
    unset = {key: () if "adjudicators" in str(key) else ("none", "None") for key in settings}
    return {
        str(key).replace("-", "_"): [None if v in unset[key] else v for v in _listed(values)]
        for key, values in settings.items()
    }


class Comparison(Section):
    objectives: Annotated[list[ObjectiveName], BeforeValidator(_listed), Field(min_length=1)] = [
        "auto", "mig-kl", "lsr", "majority",
    ]  # fmt: skip
    seeds: Count = 3
    # The values to try, by a key of the config or the last part of one.
    settings: Annotated[
        dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_choices)
    ] = {}


class Payment(Section):
    forecasts: Names = []
    mechanism: Literal["multi-task", "single-task"] = "multi-task"
    divergence: Literal["kl", "reverse-kl", "pearson", "hellinger"] = "kl"
    pairs: str | None = None
    budget: Positive | None = None
    minimum: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    scaling: Literal["share", "fixed"] = "share"


@dataclass(frozen=True)
class DataSettings:
    """The part of a config that says what to read. From Python a source may be an object."""

    votes: Any
    items: Any
    embeddings: str | None
    view_b: Any
    gold: Any
    audit: Any
    truth: Any
    labeling_functions: list[Any]
    task: Task
    classes: list[str]
    n_classes: int | None
    prior: Prior | None
    known_accuracy: Any
    columns: Columns
    read: ReadOptions
    reads_images: bool  # whether there is an encoder for them
    readings: tuple[dict[str, Any], ...] = ()  # that an earlier run stored
    strays: tuple[str, ...] = ()  # answers that an earlier run took for no class
    asked: Any = None  # the `AskedVotes` of language models
    is_plain: bool = False  # whether `Kind.as_plain` has made tables of the files
    members: Any = None  # the `Items` that it found the items to be made of
    member_type: Any = "text"  # the `ValueType` of their names

    def with_asked(self, asked: Any) -> DataSettings:
        return replace(self, asked=asked, classes=asked.classes) if asked else self


def as_fields(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def is_given(source: Any) -> bool:
    return source is not None and not (isinstance(source, list | dict) and not source)


class Config(Section):
    votes: Names = []
    items: Names = []
    embeddings: str | None = None
    view_b: Names = []
    gold: str | list[str] | None = None
    audit: str | list[str] | None = None  # gold that the user vouches is a random sample
    truth: str | None = None
    labeling_functions: Names = []
    out: str | None = None
    task: Task = "single"
    objective: ObjectiveName = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    classes: Names = []
    n_classes: Annotated[int, Field(ge=2)] | None = None
    prior: Prior | None = None
    known_accuracy: Annotated[dict[str, float] | str | None, BeforeValidator(_accuracies)] = None
    cluster: str | None = None
    columns: Columns = Field(default_factory=Columns)
    read: ReadOptions = Field(default_factory=ReadOptions)
    ask: Asking = Field(default_factory=Asking)
    model: ModelOptions = Field(default_factory=ModelOptions)
    export: ExportOptions = Field(default_factory=ExportOptions)
    tracking: Tracking = Field(default_factory=Tracking)
    schedule: Schedule = Field(default_factory=Schedule)
    compare: Comparison = Field(default_factory=Comparison)
    pay: Payment = Field(default_factory=Payment)

    @property
    def reads_images(self) -> bool:
        return bool(self.model.image_encoder)

    def data(self, **sources: Any) -> DataSettings:
        """`sources` stand in for the config's own, such as a DataFrame for `votes`."""
        wanted = [field.name for field in fields(DataSettings) if field.default is MISSING]
        own = {name: getattr(self, name) for name in wanted}
        given = own | sources
        functions = given.pop("labeling_functions")
        if isinstance(functions, str) or callable(functions):
            functions = [functions]
        data = DataSettings(**given, labeling_functions=list(functions))
        objective = self.model.scoring_rule or self.objective
        if is_given(data.view_b) and objective != "auto" and not objective.startswith("mig-"):
            raise InputError(
                f"{objective} needs votes; two feature views train under auto or a mig-* objective"
            )
        if is_given(data.view_b) and data.task != "single":
            raise InputError(f"the task {data.task} needs votes, and not a second set of features")
        if self.model.fine_tune:
            self._check_fine_tuning(data)
        return data

    def _check_fine_tuning(self, data: DataSettings) -> None:
        if not (self.model.text_encoder or self.model.image_encoder):
            raise InputError(
                f"--fine-tune needs an encoder, such as --text-encoder {TEXT_ENCODER} "
                f"or --image-encoder {IMAGE_ENCODER}"
            )
        if is_given(data.view_b):
            raise InputError("--fine-tune needs votes, and not a second set of features")
        if self.objective == "majority" and not self.model.scoring_rule:
            raise InputError("majority vote trains nothing; leave out --objective or --fine-tune")

    def out_path(self) -> Path:
        if self.out is None:
            raise InputError("say where the results go: pass --out, or set `out` in the config")
        if "://" in self.out:
            raise InputError(f"{hide_secrets(self.out)}: --out must be a local path")
        return Path(self.out)
