"""Decide what means "no vote" in a table that has a cell for every source.

That takes the whole table, since a piece of it may lack the blank that makes -1 a class.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from crowdgain.models.errors import InputError
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.tables.cells import MISSING_WORDS
from crowdgain.tasks.ingest.votes.rows import Piece


def decide_abstentions(
    source: Source, pieces: Sequence[Piece], context: Context, store: DiskStore | None
) -> tuple[str, ...] | None:
    """None if there is nothing to decide."""
    if (given := context.data.read.abstain) is not None or source.sample.has_blanks is None:
        return None if given is None else tuple(given)
    name, classes = source.sample.rest.name, context.data.classes
    by_file: dict[str, set[str]] = defaultdict(set)
    found = (store.fetch if store else map)(partial(_cells, context.quiet()), pieces)
    for piece, cells in zip(pieces, found, strict=True):
        # The files of a Parquet folder are one table.
        by_file[name if piece.part.name.endswith(".parquet") else piece.part.name] |= cells
    decided = {file: _abstentions(cells, classes) for file, cells in by_file.items()}
    abstain = set[str]().union(*decided.values())
    if source.reading.abstain is not None:  # an earlier run has decided on -1
        return tuple(sorted(abstain - {"-1"} | {*source.reading.abstain}))
    as_class = [file for file in by_file if "-1" in by_file[file] - decided[file]]
    if as_class and "-1" in abstain:
        raise InputError(
            f"{name}: -1 seems to be no vote here, but a class in {as_class[0]}; pass "
            "--abstain=-1, or --abstain '' if it is a class",
            readings=[{"abstain": ["-1"]}, {"abstain": [""]}],
        )
    if as_class and "-1" not in classes:
        context.notes.warn(f"{name}: -1 is read as a class; if it is no vote, pass --abstain=-1")
    if "-1" in abstain and all(cells <= {"-1", "1"} for cells in by_file.values()):
        context.notes.warn(f"{name}: -1 is no vote here; if it is a class, pass --abstain ''")
    return tuple(sorted(abstain)) if abstain or as_class else None


def _cells(context: Context, piece: Piece) -> set[str]:
    """The distinct ones, with "" for a blank."""
    cells: set[str] = set()
    for found in piece.tables(context):
        cells.update(found.votes["label"].cat.categories, [""] if found.has_blanks else [])
    return cells


def _abstentions(cells: set[str], classes: list[str]) -> set[str]:
    """Of one table. Among numbers with blanks, NA or -2, -1 is a class."""
    missing = {cell for cell in cells if cell.lower() in MISSING_WORDS}
    others = cells - missing - {"-1"}
    are_numbers = all(cell.lstrip("-").isdigit() for cell in others)
    is_signed = are_numbers and (missing or any(cell.startswith("-") for cell in others))
    words = missing if are_numbers and "" not in cells else set()
    return words if is_signed or "-1" in classes else words | cells & {"-1"}
