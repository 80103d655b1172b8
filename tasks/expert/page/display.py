"""What the page shows of an item: its texts, its images and its other fields."""

import io
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.items.images import image_source
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.column import ColumnProfile

_MAX_PIXELS = 1600  # along either side


@dataclass(frozen=True)
class Display:
    content: Content  # whose items are in memory

    @classmethod
    def of(cls, content: Content) -> Self:
        items = content.items
        items = items and replace(items, parts=[part.load() for part in items.parts])
        return cls(replace(content, items=items))

    @cached_property
    def _image_columns(self) -> list[str]:
        items, options = self.content.items, self.content.columns
        if items is None:
            return []
        return [
            str(name)
            for name, cells in items.sample().frame.items()
            if (ColumnProfile(cells).is_image or names.find(options.images, [names.plain(name)]))
            and not names.find(options.ignore, [names.plain(name)])
        ]

    def fields(self, item: str) -> list[dict[str, Any]]:
        """Each has a `name`, and a `text` or the number of an `image`.

        An image's path is not shown, since its folder is often its class.
        """
        images = [
            {"name": name, "image": number}
            for number, name in enumerate(self._image_columns)
            if self._source(item, name) is not None
        ]
        cells = self.content.of(pd.Index([item]), taken=()).iloc[0].dropna()
        cells = cells.drop([image["name"] for image in images], errors="ignore")
        texts = [{"name": name, "text": str(cell)} for name, cell in cells.items() if cell != ""]
        return [*images, *texts] or [{"name": "item", "text": item}]

    def image(self, item: str, number: int) -> bytes:
        """As a JPEG file of our own making, so that no file is served that is not an image.

        Raises OSError or LookupError if there is none.
        """
        from crowdgain.tasks.encode.images import open_image

        source = self._source(item, self._image_columns[number])
        if source is None:
            raise KeyError(item)
        image = open_image(source)
        image.thumbnail((_MAX_PIXELS, _MAX_PIXELS))
        content = io.BytesIO()
        image.save(content, "JPEG", quality=95, subsampling=0)
        return content.getvalue()

    def _source(self, item: str, column: str) -> Any:
        """None for a blank, and for a URL, since the page uses no network."""
        items = self.content.items
        assert items
        (row,) = items.rows_of(pd.Index([item]))
        ends = np.cumsum([len(part) for part in items.parts])
        number = int(ends.searchsorted(row, "right"))
        table = items.parts[number].load()
        if row < 0 or column not in table.columns:
            return None
        cell = table.frame[column].iloc[row - ends[number]]
        is_file = isinstance(cell, str) and cell.strip() and "://" not in cell
        return image_source(cell, table) if is_file or isinstance(cell, dict) else None
