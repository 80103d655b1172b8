"""The files of a run. To add an output, write its function and list it in OUTPUTS.

The list is read before training, to find clashes with the user's files, so it imports no torch.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config, ExportOptions
from crowdgain.tasks.expert.returned.rounds import audited_ids
from crowdgain.tasks.export.downstream import training_tables, write_dataset
from crowdgain.tasks.export.report import render_report
from crowdgain.tasks.export.summary import classifier_in_words
from crowdgain.tasks.export.tables import as_csv, write_table
from crowdgain.tasks.ingest.votes.asked import ASKED_FILE
from crowdgain.tasks.kinds import Kind, kind_of
from crowdgain.tasks.labels.files import ONE_FILE, PARTS, needs_parts, part_name
from crowdgain.tasks.publish import Workspace

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results
    from crowdgain.tasks.ingest.inputs import Inputs

_PIECES_A_PART = 16  # about 200 MB
_MODEL_CARD = "classifier/README.md"


@dataclass(frozen=True)
class Output:
    write: Callable[[Results, ExportOptions, Path], None]
    files: tuple[str, ...]
    format: str | None = None  # its name in `export.formats`, if it is written only on request


def _labels(results: Results, options: ExportOptions, folder: Path) -> None:
    labels = results.labels
    tables = labels.tables()
    if needs_parts(len(labels), len(labels.classes)):
        for number, first in enumerate(tables):
            others = islice(tables, _PIECES_A_PART - 1)
            write_table(chain([first], others), folder / part_name(number))
        return
    write_table(tables, folder / ONE_FILE)
    is_first = [not number for number in range(labels.n_pieces)]
    with (folder / "labels.csv").open("wb") as file:  # the text is made where the labels are
        file.writelines(labels.each(lambda piece, first: as_csv(piece.table(), first), is_first))


def _model(results: Results, options: ExportOptions, folder: Path) -> None:
    from crowdgain.tasks.model.storage import save_model

    save_model(results.model, folder / "model")
    if results.model.fine_tuned:  # a copy, which the user may change or move
        shutil.copytree(folder / "model" / "classifier", folder / "classifier")
        card = "".join(f"{text[0].upper()}{text[1:]}.\n" for text in classifier_in_words(results))
        (folder / _MODEL_CARD).write_text(f"Fine-tuned by crowdgain.\n\n{card}")


def _workers(results: Results, options: ExportOptions, folder: Path) -> None:
    if results.review is None:
        return
    workers = results.review.workers
    write_table(workers.table, folder / "workers.csv")
    table = pa.Table.from_pandas(workers.table, preserve_index=False)
    if k := workers.confusions.shape[1]:
        rows = pa.FixedSizeListArray.from_arrays(workers.confusions.numpy().ravel(), k)
        place = table.column_names.index("copy_of") + 1
        table = table.add_column(place, "confusion", pa.FixedSizeListArray.from_arrays(rows, k))
    write_table([table], folder / "workers.parquet")


def _classes(results: Results, options: ExportOptions, folder: Path) -> None:
    from crowdgain.tasks.evaluate.classes import class_table, groups_in

    table = results.classes
    if options.by:
        groups = groups_in(results.inputs.items.get("items"), options.by)
        table = class_table(results.trained, groups)
    write_table(table, folder / "classes.csv")


def _agreement(results: Results, options: ExportOptions, folder: Path) -> None:
    if results.review is not None:
        write_table(results.review.agreement.table, folder / "agreement.csv")


def _refit(results: Results, options: ExportOptions, folder: Path) -> None:
    from crowdgain.tasks.expert.page.refit import save_refit

    if results.can_be_reviewed:
        save_refit(results.trained, results.inputs, folder)


def _review(results: Results, options: ExportOptions, folder: Path) -> None:
    if results.review is not None:
        for ending in ("parquet", "csv"):
            write_table(results.review.queue, folder / f"review.{ending}")


def _changes(results: Results, options: ExportOptions, folder: Path) -> None:
    if results.changed is not None:
        write_table(results.changed, folder / "changes.csv")


def _asked(results: Results, options: ExportOptions, folder: Path) -> None:
    if asked := results.inputs.data.asked:
        write_table(asked.for_file(results.inputs.kind), folder / ASKED_FILE)


def _checked(results: Results, options: ExportOptions, folder: Path) -> None:
    inputs = results.inputs
    if inputs.gold is None:
        return
    table = {
        "item": pa.array(inputs.gold.index),
        "label": pa.array(inputs.kind.as_values(inputs.gold), inputs.kind.arrow_type),
        "audited": inputs.gold.index.isin(audited_ids(inputs.audit)),
    }
    write_table([pa.table(table)], folder / "checked.parquet")


def _json_lines(results: Results, options: ExportOptions, folder: Path) -> None:
    tables = training_tables(results.labels.each(lambda piece: piece), results, options)
    write_table(tables, folder / "labels.jsonl")


def _dataset(results: Results, options: ExportOptions, folder: Path) -> None:
    (table,) = training_tables([results.labels.in_memory()], results, options)
    write_dataset(table, results.labels.classes, folder / "dataset")


def _report(results: Results, options: ExportOptions, folder: Path) -> None:
    (folder / "report.html").write_text(render_report(results), encoding="utf-8")


_FINE_TUNED = ("classifier/config.json", "classifier/model.safetensors", _MODEL_CARD)
OUTPUTS = (
    Output(_labels, ("labels.parquet", "labels.csv")),
    Output(_model, ("model/model.json", "model/weights.safetensors")),
    Output(_workers, ("workers.parquet", "workers.csv")),
    Output(_classes, ("classes.csv",)),
    Output(_agreement, ("agreement.csv",)),
    Output(_refit, ("refit.safetensors",)),
    Output(_review, ("review.parquet", "review.csv")),
    Output(_changes, ()),  # a first run has none
    Output(_asked, ()),
    Output(_checked, ("checked.parquet",)),
    Output(_json_lines, ("labels.jsonl",), format="jsonl"),
    Output(_dataset, ("dataset/state.json",), format="huggingface"),
    Output(_report, ("report.html",)),
)


def is_logged(name: str) -> bool:
    """Whether a file goes to MLflow. Its logged model has the weights, labels.csv only repeats
    labels.parquet, and labels in parts are too large."""
    is_of_model = name.startswith(("model/", "classifier/")) and name != _MODEL_CARD
    return not (is_of_model or name == "labels.csv" or name.startswith(f"{PARTS}/"))


def outputs_of(options: ExportOptions, kind: Kind) -> list[Output]:
    outputs = [*OUTPUTS, *kind.outputs]
    for name in set(options.formats).difference(output.format for output in outputs):
        raise InputError(
            f"the task {kind.task} has no export `{name}`; leave it out, or see --task"
        )
    return [output for output in outputs if output.format in (None, *options.formats)]


def planned_files(config: Config) -> list[str]:
    outputs = outputs_of(config.export, kind_of(config.data()))
    names = [name for output in outputs for name in output.files]
    if config.ask.models:
        names.append(ASKED_FILE)
    return [*names, *_FINE_TUNED] if config.model.fine_tune else names


def check_exportable(inputs: Inputs, options: ExportOptions, space: Workspace) -> None:
    """What can only be told once the inputs are read, and should be before training."""
    if options.by:
        from crowdgain.tasks.evaluate.classes import groups_in

        groups_in(inputs.items.get("items"), options.by)
    if not needs_parts(len(inputs.ids), len(inputs.classes)):
        return
    if "huggingface" in options.formats:
        raise InputError(
            f"{len(inputs.ids):,} items are too many for the export `huggingface`; leave it out, "
            f'and open the labels with datasets.load_dataset("parquet", data_dir=...)'
        )
    folder = space.out / PARTS
    present = [f"{PARTS}/{path.name}" for path in folder.iterdir()] if folder.is_dir() else []
    space.check_free([part_name(0), *present])  # whatever lies there would be read with the parts
