"""Where a run's folder has its labels: in one Parquet file and one CSV file, or in parts."""

from pathlib import Path

from crowdgain.tasks.ingest import limits
from crowdgain.tasks.publish import Workspace

ONE_FILE = "labels.parquet"
PARTS = "labels"


def needs_parts(n_items: int, n_classes: int) -> bool:
    return n_items * n_classes > limits.ITEMS_BY_CLASSES


def part_name(number: int) -> str:
    return f"{PARTS}/part-{number:05}.parquet"


def published_labels(out: Path) -> list[Path]:
    """The Parquet files, in order. The one file is named even if there is none."""
    parts = sorted(name for name in Workspace(out).listed_files() if name.startswith(f"{PARTS}/"))
    return [out / name for name in parts or [ONE_FILE]]


def staged_labels(folder: Path) -> list[Path]:
    """The same before they are published, when no manifest lists them."""
    return sorted((folder / PARTS).glob("*.parquet")) or [folder / ONE_FILE]
