"""The flags. Each overrides one key of the config, whose schema then checks the value."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any

from cyclopts import Group, Parameter, Token

DATA = Group("Data", sort_key=1)
RESULTS = Group("Results", sort_key=2)
COMPARING = Group("What to compare", sort_key=3)
PAYING = Group("How to pay", sort_key=3)
ASKING = Group("Whom to ask", sort_key=3)
SPENDING = Group("What to spend", sort_key=4)
TRAINING = Group("Training", sort_key=4)
COLUMNS = Group("Columns, if they are not recognised", sort_key=5)
FILES = Group("File details, if they are not recognised", sort_key=6)


@dataclass(frozen=True)
class Flag:
    key: str  # in the config
    annotation: Any  # for cyclopts


def _as_typed(_: Any, tokens: Sequence[Token]) -> str:
    return tokens[-1].value  # cyclopts would read a column called `None` as no value


def _split(_: Any, tokens: Sequence[Token]) -> list[str]:
    return [part.strip() for token in tokens for part in token.value.split(",")]


def _no_config(_: Any, paths: list[str] | None) -> None:
    for path in paths or []:
        if path.endswith((".yaml", ".yml")):
            raise ValueError(f"{path} is a config, so it must come before this flag.")


def value(key: str, metavar: str, group: Group, text: str) -> Flag:
    """A flag with one value. If it is repeated, the last stands."""
    parameter = Parameter(metavar=metavar, group=group, help=text, converter=_as_typed)
    return Flag(key, Annotated[str | None, parameter])


def names(key: str, group: Group, text: str, metavar: str = "A,B") -> Flag:
    parameter = Parameter(metavar=metavar, group=group, help=text, converter=_split)
    return Flag(key, Annotated[list[str] | None, parameter])


def repeated(key: str, metavar: str, group: Group, text: str) -> Flag:
    """A flag with one value each time that it is given."""
    parameter = Parameter(metavar=metavar, group=group, help=text)
    return Flag(key, Annotated[list[str] | None, parameter])


def switch(key: str, group: Group, text: str) -> Flag:
    return Flag(key, Annotated[bool | None, Parameter(group=group, help=text, negative=())])


def files(key: str, text: str, metavar: str = "FILE") -> Flag:
    parameter = Parameter(
        metavar=metavar, group=DATA, help=text, consume_multiple=1, validator=_no_config
    )
    return Flag(key, Annotated[list[str] | None, parameter])


@Parameter(name="*")
class Flags:
    """A subclass lists the flags of a command, and becomes the dataclass that cyclopts fills."""

    def __init_subclass__(cls) -> None:
        own = {name: flag for name, flag in vars(cls).items() if isinstance(flag, Flag)}
        cls.__annotations__ = {name: flag.annotation for name, flag in own.items()}
        for name, flag in own.items():
            setattr(cls, name, field(default=None, metadata={"key": flag.key}))
        dataclass(frozen=True, kw_only=True)(cls)

    def overrides(self: Any) -> dict[str, Any]:
        """The flags that were given, by config key."""
        by_key = {each.metadata["key"]: getattr(self, each.name) for each in fields(self)}
        return {key: given for key, given in by_key.items() if given is not None}


VOTES = files(
    "votes", "Who gave which label to which item: files, a folder, a glob, a URL or hf:owner/name."
)
FUNCTIONS = files(
    "labeling_functions", "Rules to apply to the items, as file.py:name or module:name.", "CODE"
)
ITEMS = files("items", "What the items are: their text, numbers or other features.")
EMBEDDINGS = value("embeddings", "FILE", DATA, "An .npy array with a row for each row of --items.")
VIEW_B = files("view_b", "A second set of features, in place of votes.")
CLASSES = names(
    "classes", DATA, "Every class, in order. This also names the numbers of a label matrix."
)
PRIOR = value(
    "prior",
    "SHARES",
    DATA,
    "The class balance, if you know it: spam=0.2,ham=0.8, or the shares in class order.",
)
EXCLUDE_WORKERS = names(
    "read.exclude_workers", DATA, "Drop the votes of these workers, or of those that a file lists."
)
OBJECTIVE = value(
    "objective",
    "NAME",
    TRAINING,
    "What training maximises. The default, auto, needs no tuning. The others are mig-kl, "
    "mig-reverse-kl, mig-pearson, mig-hellinger, mig-tvd, lsr, brier, spherical and majority.",
)
SEED = value("seed", "N", TRAINING, "The same seed gives the same labels.")
OUT_FILE = value("out", "FILE", RESULTS, "The .csv, .parquet or .jsonl file to write.")

TASK = value(
    "task",
    "NAME",
    DATA,
    "What a vote is: single, the default, for one class; ordinal for a rating on a scale; "
    "multilabel for a set of classes, pairwise for which of two is the better.",
)
ITEM_COLUMN = value(
    "columns.item", "NAME", COLUMNS, "The column of item ids, or several, as in query,passage."
)
ENCODING = value(
    "read.encoding", "NAME", FILES, "The encoding of text that is not Unicode, such as cp1251."
)


class ReadingFlags(Flags):
    format = value(
        "read.format",
        "NAME",
        FILES,
        "The layout of the votes: long, wide, nested, by-worker, by-file, pairs, counts or "
        "anonymous. Or a platform: appen, argilla, doccano, google-forms, label-studio, llm-batch, "
        "mturk, potato, prodigy, qrels, qualtrics, sagemaker, toloka or zooniverse.",
    )
    header = value("read.header", "yes|no", FILES, "Whether the first row names the columns.")
    records = value(
        "read.records", "PATH", FILES, "Where the records are inside JSON, as in data.responses."
    )
    query = value(
        "read.query",
        "SQL",
        FILES,
        "One SELECT over `source`, the table of the vote files. Its result is read as the votes.",
    )
    item_column = ITEM_COLUMN
    worker_column = value(
        "columns.worker",
        "NAME",
        COLUMNS,
        "The column of workers, or several. path.1 is the file's name, and path.2 its folder.",
    )
    label_column = value("columns.label", "NAME", COLUMNS, "The column of votes.")
    sources = names(
        "columns.sources",
        COLUMNS,
        "The vote columns of a table that has one for each worker. * stands for any text.",
    )
    abstain = names("read.abstain", FILES, "The labels that mean no vote, as in --abstain=-1.")
    encoding = ENCODING
    separator = value("read.separator", "CHAR", FILES, "The separator of CSV files.")
    decimal = value("read.decimal", "CHAR", FILES, "The decimal mark, a point or a comma.")
    sheet = value("read.sheet", "NAME", FILES, "The sheets of a workbook, as in a,b, or * for all.")
    split = value(
        "read.split",
        "NAME",
        FILES,
        "The split of a WRENCH folder or Hugging Face data set. The default is train.",
    )


class InspectFlags(ReadingFlags):
    votes = VOTES
    labeling_functions = FUNCTIONS
    items = ITEMS
    embeddings = EMBEDDINGS
    task = TASK
    gold = files(
        "gold", "Labels that you trust. Those from an audit sheet also improve the others."
    )
    audit = files(
        "audit",
        "Trusted labels for a simple random sample of the items. They also improve the others, "
        "and measure their accuracy.",
    )
    truth = value("truth", "FILE", DATA, "Labels to score against. Training never sees them.")
    classes = CLASSES
    prior = PRIOR
    exclude_workers = EXCLUDE_WORKERS
    adjudicators = names(
        "read.adjudicators", DATA, "The sources whose votes are rulings and so gold, or none."
    )
    truth_column = value(
        "columns.truth", "NAME", COLUMNS, "The column of labels in --truth and --gold."
    )
    features = names("columns.features", COLUMNS, "Use exactly these columns as features.")
    ignore = names("columns.ignore", COLUMNS, "Columns that are not features.")


class TrainingFlags(InspectFlags):
    known_accuracy = names(
        "known_accuracy",
        DATA,
        "How often some sources are right, roughly: gpt=0.9,bo=0.6, or an earlier run's "
        "workers.csv. The votes can outweigh it.",
        "A=P,B=Q",
    )
    objective = OBJECTIVE
    seed = SEED
    network = value(
        "model.network",
        "NAME",
        TRAINING,
        "The model that reads the items' features: auto, linear, mlp, or your own as "
        "module:function.",
    )
    text_encoder = value(
        "model.text_encoder",
        "NAME",
        TRAINING,
        "A pretrained model that reads the items' text, from Hugging Face or a folder. "
        "Try sentence-transformers/all-MiniLM-L6-v2.",
    )
    image_encoder = value(
        "model.image_encoder", "NAME", TRAINING, "The same for images. Try facebook/dinov2-small."
    )
    fine_tune = switch(
        "model.fine_tune",
        TRAINING,
        "Train the encoder itself, which takes minutes, and write it to the folder `classifier`.",
    )
    device = value("model.device", "NAME", TRAINING, "cpu, which is the default, cuda or mps.")
    cluster = value(
        "cluster",
        "ADDRESS",
        TRAINING,
        "Spread the work over Dask: a scheduler's address, or local.",
    )


class RunFlags(TrainingFlags):
    view_b = VIEW_B
    n_classes = value("n_classes", "N", DATA, "How many classes to find with --view-b.")
    out = value("out", "DIR", RESULTS, "The folder for the labels, model and report.")
    export = names(
        "export.formats", RESULTS, "Also write jsonl, huggingface or preferences, to train on."
    )
    min_confidence = value(
        "export.min_confidence", "P", RESULTS, "Leave less sure items out of those exports."
    )
    by = value(
        "export.by",
        "COLUMN",
        RESULTS,
        "In classes.csv, count the classes by this column of the items.",
    )


class CompareFlags(TrainingFlags):
    out = value("out", "DIR", RESULTS, "Also keep the table and the plot in this folder.")
    vary = repeated(
        "compare.settings",
        "KEY=A,B",
        COMPARING,
        "Any key of the config and its values, where none leaves it unset and [A,B] is a list. "
        "Repeat the flag to try every combination.",
    )
    objectives = names(
        "compare.objectives",
        COMPARING,
        "The default is auto,mig-kl,lsr,majority, unless something else is varied.",
    )
    seeds = value(
        "compare.seeds", "N", COMPARING, "How many to try where the seed matters. The default is 3."
    )


class AskFlags(Flags):
    items = files("items", "The items, with their text.")
    guideline = value("ask.guideline", "FILE", DATA, "How to label an item, as text or Markdown.")
    classes = names("classes", DATA, "Every class, in order.")
    descriptions = value(
        "ask.descriptions", "FILE", DATA, "A table with each class's label and description."
    )
    task = TASK
    out = OUT_FILE
    model = names("ask.models", ASKING, "The models. Under a budget, put the best one first.")
    base_url = value(
        "ask.base_url", "URL", ASKING, "The server's address. The default is OPENAI_BASE_URL."
    )
    key_variable = value(
        "ask.key_variable", "NAME", ASKING, "The variable with the key, if not OPENAI_API_KEY."
    )
    concurrency = value("ask.concurrency", "N", ASKING, "Requests at once. The default is 8.")
    requests_per_minute = value("ask.requests_per_minute", "N", ASKING, "The most to each model.")
    timeout = value("ask.timeout", "SECONDS", ASKING, "For one answer. The default is 120.")
    votes_per_item = value(
        "ask.votes_per_item",
        "X",
        SPENDING,
        "A budget, such as 1.8. The first model gets every item, and the others the doubtful ones. "
        "By default every model gets every item.",
    )
    max_requests = value("ask.max_requests", "N", SPENDING, "Ask nothing if it would take more.")
    max_total_tokens = value(
        "ask.max_total_tokens", "N", SPENDING, "The same for tokens. It also stops at that many."
    )
    item_column = ITEM_COLUMN
    columns = names("ask.columns", COLUMNS, "What the models see. The default is the texts.")
    encoding = ENCODING


class PayFlags(ReadingFlags):
    forecasts = files(
        "pay.forecasts", "Rows of item, worker and a p_<class> for each class, or plain votes."
    )
    items = ITEMS
    classes = CLASSES
    prior = PRIOR
    exclude_workers = EXCLUDE_WORKERS
    out = OUT_FILE
    mechanism = value(
        "pay.mechanism", "NAME", PAYING, "multi-task, which is the default, or single-task."
    )
    divergence = value(
        "pay.divergence",
        "NAME",
        PAYING,
        "kl, which is the default, reverse-kl, pearson or hellinger.",
    )
    pairs = value(
        "pay.pairs",
        "FILE",
        PAYING,
        "Rows of worker and peer. By default, all who share items are peers.",
    )
    budget = value("pay.budget", "X", PAYING, "The money to share out.")
    minimum = value("pay.minimum", "X", PAYING, "What every worker gets.")
    scaling = value(
        "pay.scaling",
        "NAME",
        PAYING,
        "share, the default, spends the whole budget. "
        "fixed pays each worker by their own score alone.",
    )
    seed = SEED


class PredictFlags(ReadingFlags):
    items = ITEMS
    votes = VOTES
    labeling_functions = FUNCTIONS
    embeddings = EMBEDDINGS
    view_b = VIEW_B
    exclude_workers = EXCLUDE_WORKERS
    out = OUT_FILE
    network = value(
        "model.network",
        "NAME",
        DATA,
        "The module:function of your own network, if the model has one.",
    )
    cluster = value(
        "cluster", "ADDRESS", DATA, "Read the items on Dask: a scheduler's address, or local."
    )


class DemoFlags(Flags):
    out = value("out", "DIR", RESULTS, "The default is out/demo.")
    objective = OBJECTIVE
    seed = SEED
