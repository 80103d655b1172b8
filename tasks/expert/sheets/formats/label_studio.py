"""Tasks for Label Studio, and the labeling config that shows them."""

import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from crowdgain.tasks.drafts import write_whole
from crowdgain.tasks.expert.images import Images, as_jpeg
from crowdgain.tasks.expert.returned import OWN_COLUMNS
from crowdgain.tasks.expert.sheets.formats.question import CONTROL, Prompt, Written, as_text

# Label Studio's own settings for cloud storage turn the others into links.
_IMAGE_URL = r"(?i)^(?:https?|s3|gs|azure-blob)://.+\.(?:jpe?g|png|gif|webp|bmp|svg)(?:\?\S*)?$"
_MAX_PIXELS = 1024  # along either side of an image that goes inside a task


def write_label_studio(sheet: pd.DataFrame, question: Prompt, path: Path) -> Written:
    tasks = as_text(sheet).drop(columns=["label", "worker"], errors="ignore").fillna("")
    shown = [column for column in tasks if column not in OWN_COLUMNS]
    embedded = {}
    warnings = []
    for column in question.images.columns:
        uris, unreadable = _as_data_uris(tasks["item"], column, question.images)
        warnings += unreadable
        if any(uris):
            # Beside the path, which ties an answer to its image, and whose folder may be its class.
            embedded[f"{column}_picture"] = uris
            shown = [each for each in shown if each != column]
    tasks = tasks.assign(**embedded)
    shown = [*embedded, *shown] or ["item"]
    fields = {}  # a config can name only identifiers
    view = ElementTree.Element("View")
    for number, column in enumerate(shown):
        is_identifier = re.fullmatch(r"[A-Za-z]\w*", column, re.ASCII)
        fields[column] = field = column if is_identifier else f"input_{number}"
        filled = tasks[column][tasks[column] != ""]
        are_urls = len(filled) and filled.str.contains(_IMAGE_URL).all()
        tag = "Image" if column in embedded or are_urls else "Text"
        ElementTree.SubElement(view, "Header", value=_plain(column), size="5")
        ElementTree.SubElement(view, tag, name=field, value=f"${field}")
    choices = ElementTree.SubElement(view, "Choices", name="label", toName=fields[shown[0]])
    choices.set("choice", "multiple" if question.takes_sets else "single")
    for name in question.options:
        choice = ElementTree.SubElement(choices, "Choice", value=_plain(name))
        if _plain(name) != name:
            choice.set("alias", name)  # the alias is what gets exported
    ElementTree.indent(view)
    config = path.with_suffix(".xml")
    write_whole(f"{ElementTree.tostring(view, 'unicode')}\n".encode(), config)
    records = tasks.rename(columns=fields).to_dict("records")
    write_whole(json.dumps([{"data": record} for record in records], indent=1).encode(), path)
    steps = [
        f"in Label Studio, make a project with {config} as its labeling config, and import {path}",
        "label the tasks in order, and export them as JSON or CSV, say to export.json",
    ]
    return Written(steps, "export.json", warnings)


def _as_data_uris(ids: pd.Series, column: str, images: Images) -> tuple[list[str], list[str]]:
    """Label Studio cannot open a file of ours. The second result warns of those that we cannot."""
    uris = []
    causes = []
    for item in ids:
        try:
            source = images.source(item, column)
            jpeg = as_jpeg(source, _MAX_PIXELS) if source else b""
        except OSError as error:
            jpeg = b""
            causes.append(f"that of the item {item!r}: {error}")
        uris.append(f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}" if jpeg else "")
    lacking = f"{len(causes):,} of the tasks lack their image, which cannot be read. The first is"
    return uris, [f"{lacking} {cause}" for cause in causes[:1]]


def _plain(text: str) -> str:
    """Label Studio would take `$name` for a field of the task."""
    return CONTROL.sub(" ", text).replace("$", "\N{FULLWIDTH DOLLAR SIGN}")
