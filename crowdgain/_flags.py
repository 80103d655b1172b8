"""The command line's grammar. Each flag's destination is the config key that it overrides."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from crowdgain import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see `{self.prog} --help`)\n")


def _comma_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


_FILES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "F"}
_LIST: dict[str, Any] = {"type": _comma_list, "action": "extend", "metavar": "A,B"}
_FLAGS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "votes": (
        "votes",
        "votes in any shape: files, a folder, a glob, a URL or hf:owner/name",
        _FILES,
    ),
    "items": ("items", "the items' features", _FILES),
    "embeddings": (
        "embeddings",
        "an .npy array with a row for each row of --items",
        {"metavar": "F"},
    ),
    "view-b": ("view_b", "a second set of features, in place of votes", _FILES),
    "gold": ("gold", "a few known labels that training may use", {"metavar": "F"}),
    "truth": ("truth", "labels that are only scored against", {"metavar": "F"}),
    "objective": (
        "objective",
        "auto (default), mig-kl, mig-reverse-kl, mig-pearson, mig-hellinger, mig-tvd, lsr, brier, "
        "spherical or majority",
        {},
    ),
    "seed": ("seed", "the same seed gives the same labels", {"metavar": "N"}),
    "prior": ("prior", "the known class balance: spam=0.2,ham=0.8, or shares in class order", {}),
    "n-classes": ("n_classes", "how many classes two feature views have", {"metavar": "N"}),
    "network": ("model.network", "h_A: auto, linear, mlp or module:function", {}),
    "device": ("model.device", "cpu (default), cuda or mps", {}),
    "export": ("export.formats", "also write jsonl, huggingface or both", _LIST),
    "min-confidence": (
        "export.min_confidence",
        "leave less sure items out of those exports",
        {"metavar": "P"},
    ),
    "cluster": ("cluster", "a Dask scheduler's address, or `local`", {"metavar": "ADDRESS"}),
    "objectives": ("compare.objectives", "default: auto,mig-kl,lsr,majority", _LIST),
    "seeds": ("compare.seeds", "how many seeds for each (default 3)", {"metavar": "N"}),
    "forecasts": (
        "pay.forecasts",
        "item, worker and a p_<class> for each class; or hard votes",
        _FILES,
    ),
    "mechanism": ("pay.mechanism", "multi-task (default) or single-task", {}),
    "divergence": ("pay.divergence", "kl (default), reverse-kl, pearson or hellinger", {}),
    "pairs": (
        "pay.pairs",
        "a table of worker and peer (default: all who overlap)",
        {"metavar": "F"},
    ),
    "budget": ("pay.budget", "the money to share out", {"metavar": "X"}),
    "minimum": ("pay.minimum", "what every worker gets", {"metavar": "X"}),
    "scaling": ("pay.scaling", "share (default) spends the budget; fixed keeps the incentive", {}),
    "item-column": ("columns.item", "the column of item ids", {}),
    "worker-column": ("columns.worker", "the column of workers", {}),
    "label-column": ("columns.label", "the column of votes", {}),
    "truth-column": ("columns.truth", "the column of labels in --truth and --gold", {}),
    "sources": ("columns.sources", "the vote columns of a wide table", _LIST),
    "features": ("columns.features", "use exactly these columns as features", _LIST),
    "ignore": ("columns.ignore", "columns that are not features", _LIST),
    "classes": ("classes", "every class, in order; names the numbers of a label matrix", _LIST),
    "abstain": ("read.abstain", "labels that mean no vote (write --abstain=-1)", _LIST),
    "encoding": ("read.encoding", "of text files that are not Unicode, such as cp1251", {}),
    "separator": ("read.separator", "of CSV files", {"metavar": "CHAR"}),
    "decimal": ("read.decimal", "the decimal mark, . or ,", {"metavar": "CHAR"}),
    "sheet": ("read.sheet", "of a workbook that has several", {}),
    "split": ("read.split", "of a WRENCH folder or Hugging Face data set (default train)", {}),
}
_READING = (
    "item-column worker-column label-column sources abstain encoding separator decimal sheet split"
)
_TRAINING = "votes items embeddings gold truth objective seed prior network device cluster"
_TRAINING_COLUMNS = f"{_READING} truth-column features ignore classes"


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="crowdgain", description="One trustworthy label per item, from noisy votes."
    )
    parser.add_argument("--version", action="version", version=f"crowdgain {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, about: str, flags: str = "", reading: str = "", out: str = ""
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=about,
            description=about,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        if out:
            sub.add_argument("--out", metavar=out.partition(":")[0], help=out.partition(": ")[2])
        for group, listed in (
            (sub, flags),
            (sub.add_argument_group("where a guess would be unsafe"), reading),
        ):
            for flag in listed.split():
                key, text, options = _FLAGS[flag]
                group.add_argument(
                    f"--{flag}", dest=key, help=text, **{"metavar": "NAME", **options}
                )
        return sub

    table = "FILE: a .csv, .parquet or .jsonl file"
    configurable = [
        command(
            "run",
            "train on votes and items, log to MLflow and export labels",
            f"{_TRAINING} view-b n-classes export min-confidence",
            _TRAINING_COLUMNS,
            "DIR: the folder for labels, model and report",
        ),
        command(
            "compare",
            "rank objectives and settings over several seeds",
            f"objectives seeds {_TRAINING}",
            _TRAINING_COLUMNS,
            "DIR: also keep the table and plot here",
        ),
        command(
            "pay",
            "score and pay forecasters without ground truth",
            "forecasts mechanism prior divergence pairs budget minimum scaling items seed",
            f"{_READING} classes",
            table,
        ),
    ]
    for sub in configurable:
        sub.add_argument(
            "config", nargs="?", metavar="CONFIG", help="a YAML config; flags override it"
        )
    predict = command(
        "predict",
        "label new items, new votes or both",
        "items votes embeddings view-b network cluster",
        _READING,
        table,
    )
    predict.add_argument(
        "source", metavar="MODEL", help="a model folder, or a models:/ or runs:/ URI"
    )
    schedule = command("schedule", "run a config on a schedule, until interrupted")
    schedule.add_argument(
        "config", metavar="CONFIG", help="a YAML config, read afresh for each run"
    )
    schedule.add_argument(
        "--cron", required=True, metavar="EXPR", help='in UTC, such as "0 2 * * *"'
    )
    command(
        "demo",
        "run on a simulated crowd, with nothing to download",
        "objective seed",
        out="DIR: default out/demo",
    )
    command("ui", "open the MLflow UI on the runs").add_argument("--port", type=int, default=5000)
    return parser
