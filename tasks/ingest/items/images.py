"""The image files that a column names. They are data too, so a run records their content."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.tables import Table


def image_source(cell: Any, table: Table) -> bytes | Path:
    """A cell is a path relative to the table's file, or a `datasets` Image."""
    if isinstance(cell, dict):
        return cell.get("bytes") or image_source(cell.get("path"), table)
    return Path(table.name).parent / str(cell)


def image_origins(items: Items, columns: list[str]) -> list[Origin]:
    """One for each column of images, whose digest changes if any of its files does."""
    origins = []
    for column in columns:
        digest = hashlib.sha256()
        for table in (table for part in items.parts for table in part.batches()):
            for cell in table.frame.get(column, []):
                digest.update(image_digest(image_source(cell, table)))
        origins.append(Origin("images", f"{items.name}#{column}", digest.hexdigest()))
    return origins


def image_digest(source: bytes | Path) -> bytes:
    if isinstance(source, bytes):
        return hashlib.sha256(source).digest()
    with suppress(OSError):
        if source.is_file():
            return hashlib.sha256(source.read_bytes()).digest()
    return hashlib.sha256(os.fsencode(source)).digest()  # encoding says why it cannot be read
