"""What the page shows of an item: its texts, its images and its other fields."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from crowdgain.tasks.expert.images import Images, as_jpeg
from crowdgain.tasks.expert.returned.shown import Content

_MAX_PIXELS = 1600  # along either side


@dataclass(frozen=True)
class Display:
    content: Content  # whose items are in memory
    images: Images

    @classmethod
    def of(cls, content: Content) -> Self:
        items = content.items
        items = items and replace(items, parts=[part.load() for part in items.parts])
        content = replace(content, items=items)
        return cls(content, Images(content))

    def fields(self, item: str) -> list[dict[str, Any]]:
        """Each has a `name`, and a `text` or the number of an `image`.

        An image's path is not shown, since its folder is often its class.
        """
        images = [
            {"name": name, "image": number}
            for number, name in enumerate(self.images.columns)
            if self.images.source(item, name) is not None
        ]
        cells = self.content.of(pd.Index([item]), taken=()).iloc[0].dropna()
        cells = cells.drop([image["name"] for image in images], errors="ignore")
        texts = [{"name": name, "text": str(cell)} for name, cell in cells.items() if cell != ""]
        return [*images, *texts] or [{"name": "item", "text": item}]

    def image(self, item: str, number: int) -> bytes:
        """A JPEG file. Raises OSError or LookupError if there is none."""
        source = self.images.source(item, self.images.columns[number])
        if source is None:
            raise KeyError(item)
        return as_jpeg(source, _MAX_PIXELS)
