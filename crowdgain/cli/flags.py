"""The flags. Each overrides one key of the config, whose schema then checks the value."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from cyclopts import Group, Parameter, Token

DATA = Group("Data", sort_key=1)
RESULTS = Group("Results", sort_key=2)
COMPARING = Group("What to compare", sort_key=3)
PAYING = Group("How to pay", sort_key=3)
TRAINING = Group("Training", sort_key=4)
COLUMNS = Group("Columns, if they are not recognised", sort_key=5)
FILES = Group("File details, if they are not recognised", sort_key=6)

Text = str | None
Names = list[str] | None


def _as_typed(_: Any, tokens: Sequence[Token]) -> str:
    return tokens[-1].value  # cyclopts would read a column called `None` as no value


def _split(_: Any, tokens: Sequence[Token]) -> list[str]:
    return [part.strip() for token in tokens for part in token.value.split(",")]


def value(metavar: str, group: Group, text: str) -> Parameter:
    """A flag with one value. If it is repeated, the last stands."""
    return Parameter(metavar=metavar, group=group, help=text, converter=_as_typed)


def names(group: Group, text: str) -> Parameter:
    return Parameter(metavar="A,B", group=group, help=text, converter=_split)


def files(text: str) -> Parameter:
    return Parameter(metavar="FILE", group=DATA, help=text, consume_multiple=1)


Votes = Annotated[
    Names,
    files("Who gave which label to which item: files, a folder, a glob, a URL or hf:owner/name."),
]
Functions = Annotated[
    Names,
    Parameter(
        metavar="CODE",
        group=DATA,
        help="Rules to apply to the items, as file.py:name or module:name.",
        consume_multiple=1,
    ),
]
Items = Annotated[Names, files("What the items are: their text, numbers or other features.")]
Embeddings = Annotated[
    Text, value("FILE", DATA, "An .npy array with a row for each row of --items.")
]
ViewB = Annotated[Names, files("A second set of features, in place of votes.")]
Classes = Annotated[
    Names, names(DATA, "Every class, in order. This also names the numbers of a label matrix.")
]
Prior = Annotated[
    Text,
    value(
        "SHARES",
        DATA,
        "The class balance, if you know it: spam=0.2,ham=0.8, or the shares in class order.",
    ),
]
Objective = Annotated[
    Text,
    value(
        "NAME",
        TRAINING,
        "What training maximises. The default, auto, needs no tuning. The others are mig-kl, "
        "mig-reverse-kl, mig-pearson, mig-hellinger, mig-tvd, lsr, brier, spherical and majority.",
    ),
]
Seed = Annotated[Text, value("N", TRAINING, "The same seed gives the same labels.")]
Network = Annotated[
    Text,
    value(
        "NAME",
        TRAINING,
        "The model that reads the items' features: auto, linear, mlp, or your own as "
        "module:function.",
    ),
]
Cluster = Annotated[
    Text, value("ADDRESS", TRAINING, "Spread the work over Dask: a scheduler's address, or local.")
]
OutFile = Annotated[Text, value("FILE", RESULTS, "The .csv, .parquet or .jsonl file to write.")]

ExcludeWorkers = Annotated[
    Names, names(DATA, "Drop the votes of these workers, or of those that a file lists.")
]

# The other flags have the name of a key at the top of the config.
_KEYS = {
    "export": "export.formats",
    "min_confidence": "export.min_confidence",
    **{f"{role}_column": f"columns.{role}" for role in ("item", "worker", "label", "truth")},
    **{name: f"columns.{name}" for name in ("sources", "features", "ignore")},
    **{
        name: f"read.{name}"
        for name in "format header abstain exclude_workers encoding separator".split()
    },
    **{name: f"read.{name}" for name in ("decimal", "sheet", "split")},
    **{name: f"model.{name}" for name in ("network", "device")},
    **{name: f"compare.{name}" for name in ("objectives", "seeds")},
    **{
        name: f"pay.{name}"
        for name in "forecasts mechanism divergence pairs budget minimum scaling".split()
    },
}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Flags:
    def overrides(self) -> dict[str, Any]:
        """The flags that were given, by config key."""
        return {_KEYS.get(name, name): v for name, v in asdict(self).items() if v is not None}


@dataclass(frozen=True, kw_only=True)
class ReadingFlags(Flags):
    format: Annotated[
        Text,
        value(
            "NAME",
            FILES,
            "The layout of the votes: long, wide, nested, by-worker, by-file, pairs, counts or "
            "anonymous. "
            "Or a "
            "platform: appen, argilla, doccano, google-forms, label-studio, llm-batch, mturk, "
            "potato, "
            "prodigy, qualtrics, sagemaker, toloka or zooniverse.",
        ),
    ] = None
    header: Annotated[Text, value("yes|no", FILES, "Whether the first row names the columns.")] = (
        None
    )
    item_column: Annotated[Text, value("NAME", COLUMNS, "The column of item ids.")] = None
    worker_column: Annotated[Text, value("NAME", COLUMNS, "The column of workers.")] = None
    label_column: Annotated[Text, value("NAME", COLUMNS, "The column of votes.")] = None
    sources: Annotated[
        Names, names(COLUMNS, "The vote columns of a table that has one for each worker.")
    ] = None
    abstain: Annotated[Names, names(FILES, "The labels that mean no vote, as in --abstain=-1.")] = (
        None
    )
    encoding: Annotated[
        Text, value("NAME", FILES, "The encoding of text that is not Unicode, such as cp1251.")
    ] = None
    separator: Annotated[Text, value("CHAR", FILES, "The separator of CSV files.")] = None
    decimal: Annotated[Text, value("CHAR", FILES, "The decimal mark, a point or a comma.")] = None
    sheet: Annotated[Text, value("NAME", FILES, "The sheet of a workbook that has several.")] = None
    split: Annotated[
        Text,
        value(
            "NAME",
            FILES,
            "The split of a WRENCH folder or Hugging Face data set. The default is train.",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class InspectFlags(ReadingFlags):
    votes: Votes = None
    labeling_functions: Functions = None
    items: Items = None
    embeddings: Embeddings = None
    task: Annotated[
        Text,
        value(
            "NAME",
            DATA,
            "What a vote is: single, the default, for one class; ordinal for a rating on a scale; "
            "multilabel for a set of classes.",
        ),
    ] = None
    gold: Annotated[
        Names,
        files("Labels that you trust. Those from an audit sheet also improve the others."),
    ] = None
    truth: Annotated[
        Text, value("FILE", DATA, "Labels to score against. Training never sees them.")
    ] = None
    classes: Classes = None
    prior: Prior = None
    exclude_workers: ExcludeWorkers = None
    truth_column: Annotated[
        Text, value("NAME", COLUMNS, "The column of labels in --truth and --gold.")
    ] = None
    features: Annotated[Names, names(COLUMNS, "Use exactly these columns as features.")] = None
    ignore: Annotated[Names, names(COLUMNS, "Columns that are not features.")] = None


@dataclass(frozen=True, kw_only=True)
class TrainingFlags(InspectFlags):
    objective: Objective = None
    seed: Seed = None
    network: Network = None
    device: Annotated[Text, value("NAME", TRAINING, "cpu, which is the default, cuda or mps.")] = (
        None
    )
    cluster: Cluster = None


@dataclass(frozen=True, kw_only=True)
class RunFlags(TrainingFlags):
    view_b: ViewB = None
    n_classes: Annotated[Text, value("N", DATA, "How many classes to find with --view-b.")] = None
    out: Annotated[Text, value("DIR", RESULTS, "The folder for the labels, model and report.")] = (
        None
    )
    export: Annotated[
        Names, names(RESULTS, "Also write jsonl, huggingface or both, to train on.")
    ] = None
    min_confidence: Annotated[
        Text, value("P", RESULTS, "Leave less sure items out of those exports.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class CompareFlags(TrainingFlags):
    out: Annotated[
        Text, value("DIR", RESULTS, "Also keep the table and the plot in this folder.")
    ] = None
    objectives: Annotated[Names, names(COMPARING, "The default is auto,mig-kl,lsr,majority.")] = (
        None
    )
    seeds: Annotated[
        Text, value("N", COMPARING, "How many seeds to try for each. The default is 3.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PayFlags(ReadingFlags):
    forecasts: Annotated[
        Names, files("Rows of item, worker and a p_<class> for each class, or plain votes.")
    ] = None
    items: Items = None
    classes: Classes = None
    prior: Prior = None
    exclude_workers: ExcludeWorkers = None
    out: OutFile = None
    mechanism: Annotated[
        Text, value("NAME", PAYING, "multi-task, which is the default, or single-task.")
    ] = None
    divergence: Annotated[
        Text, value("NAME", PAYING, "kl, which is the default, reverse-kl, pearson or hellinger.")
    ] = None
    pairs: Annotated[
        Text,
        value(
            "FILE", PAYING, "Rows of worker and peer. By default, all who share items are peers."
        ),
    ] = None
    budget: Annotated[Text, value("X", PAYING, "The money to share out.")] = None
    minimum: Annotated[Text, value("X", PAYING, "What every worker gets.")] = None
    scaling: Annotated[
        Text,
        value(
            "NAME",
            PAYING,
            "share, the default, spends the whole budget. "
            "fixed pays each worker by their own score alone.",
        ),
    ] = None
    seed: Seed = None


@dataclass(frozen=True, kw_only=True)
class PredictFlags(ReadingFlags):
    items: Items = None
    votes: Votes = None
    labeling_functions: Functions = None
    embeddings: Embeddings = None
    view_b: ViewB = None
    exclude_workers: ExcludeWorkers = None
    out: OutFile = None
    network: Annotated[
        Text, value("NAME", DATA, "The module:function of your own network, if the model has one.")
    ] = None
    cluster: Annotated[
        Text, value("ADDRESS", DATA, "Read the items on Dask: a scheduler's address, or local.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class DemoFlags(Flags):
    out: Annotated[Text, value("DIR", RESULTS, "The default is out/demo.")] = None
    objective: Objective = None
    seed: Seed = None
