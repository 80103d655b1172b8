"""What an encoder reads of a column: its texts, or its image files."""

import hashlib
import math
from pathlib import Path
from typing import Any

import pandas as pd

from crowdgain.tasks.encode.text import texts_of
from crowdgain.tasks.ingest.items.images import image_digest, image_source
from crowdgain.tasks.ingest.tables import Table

Medium = str | bytes | Path  # a text, an image, or an image's file
_IMAGE_TOKENS = 256
_BYTES_A_TOKEN = 3  # as in Chinese; English has about four


def contents_of(table: Table, column: str, kind: str) -> list[Medium | None]:
    """None for a blank cell."""
    if kind == "text":
        return [text or None for text in texts_of(table, column)]
    return [_image(cell, table) for cell in table.frame[column]]


def _image(cell: Any, table: Table) -> bytes | Path | None:
    if not isinstance(cell, dict) and (pd.isna(cell) or cell == ""):
        return None
    source = image_source(cell, table)
    return source if isinstance(source, bytes) else source.absolute()  # for other processes


def digest_of(content: Medium) -> bytes:
    if isinstance(content, str):
        return hashlib.sha256(content.encode(errors="surrogatepass")).digest()
    return image_digest(content)


def n_tokens_in(content: Medium, most: float = math.inf) -> int:
    """About how many an encoder reads, which needs no tokenizer. Images all get one size."""
    if not isinstance(content, str):
        return _IMAGE_TOKENS
    n_bytes = len(content.encode(errors="surrogatepass"))
    return int(min(most, 2 + n_bytes // _BYTES_A_TOKEN))


def opened(content: Medium) -> Any:
    """The text, or the image as Pillow holds it. Raises OSError if that cannot be read."""
    if isinstance(content, str):
        return content
    from crowdgain.tasks.encode.images import open_image  # Pillow comes with an extra

    return open_image(content)
