"""Tasks for Label Studio, and the labeling config that shows them."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from crowdgain.tasks.drafts import write_whole
from crowdgain.tasks.expert.returned import OWN_COLUMNS
from crowdgain.tasks.expert.sheets.formats.question import CONTROL, Prompt, Written, as_text

_IMAGE = r"(?i)^https?://\S+\.(?:jpe?g|png|gif|webp|bmp|svg)(?:\?\S*)?$"


def write_label_studio(sheet: pd.DataFrame, question: Prompt, path: Path) -> Written:
    tasks = as_text(sheet).drop(columns=["label", "worker"], errors="ignore").fillna("")
    shown = [column for column in tasks if column not in OWN_COLUMNS] or ["item"]
    fields = {}  # a config can name only identifiers
    view = ElementTree.Element("View")
    for number, column in enumerate(shown):
        is_identifier = re.fullmatch(r"[A-Za-z]\w*", column, re.ASCII)
        fields[column] = field = column if is_identifier else f"input_{number}"
        tag = "Image" if tasks[column].str.contains(_IMAGE).all() else "Text"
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
    return Written(steps, "export.json")


def _plain(text: str) -> str:
    """Label Studio would take `$name` for a field of the task."""
    return CONTROL.sub(" ", text).replace("$", "\N{FULLWIDTH DOLLAR SIGN}")
