"""The items' images, as an expert is shown them on the page or in Label Studio."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.items.images import image_source
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.column import ColumnProfile


@dataclass(frozen=True)
class Images:
    content: Content
    _loaded: dict[tuple[int, str], Table] = field(default_factory=dict)  # by part and column

    @cached_property
    def columns(self) -> list[str]:
        items, options = self.content.items, self.content.columns
        if items is None:
            return []
        return [
            str(name)
            for name, cells in items.sample().frame.items()
            if (ColumnProfile(cells).is_image or names.find(options.images, [names.plain(name)]))
            and not names.find(options.ignore, [names.plain(name)])
        ]

    def source(self, item: str, column: str) -> bytes | Path | None:
        """None for a blank, and for a URL, which is never fetched."""
        items = self.content.items
        assert items
        (row,) = items.rows_of(pd.Index([item]))
        ends = np.cumsum([len(part) for part in items.parts])
        number = int(ends.searchsorted(row, "right"))
        if row < 0 or column not in items.parts[number].columns:
            return None
        if (number, column) not in self._loaded:
            self._loaded[number, column] = items.parts[number].load([column])
        table = self._loaded[number, column]
        cell = table.frame[column].iloc[row - ends[number]]
        is_file = isinstance(cell, str) and cell.strip() and "://" not in cell
        return image_source(cell, table) if is_file or isinstance(cell, dict) else None


def as_jpeg(source: bytes | Path, max_pixels: int) -> bytes:
    """Of our own making, so that nothing is handed on that is not an image. Raises OSError."""
    from crowdgain.tasks.encode.images import open_image

    image = open_image(source)
    image.thumbnail((max_pixels, max_pixels))
    content = io.BytesIO()
    image.save(content, "JPEG", quality=95, subsampling=0)
    return content.getvalue()
