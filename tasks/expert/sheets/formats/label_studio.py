"""Tasks for Label Studio, and the labeling config that shows them."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from crowdgain.tasks.expert.sheets.formats.question import CONTROL, Question, Written, as_tasks
from crowdgain.tasks.export.tables import write_whole


def write_label_studio(sheet: pd.DataFrame, question: Question, path: Path) -> Written:
    tasks, shown = as_tasks(sheet)
    view = ElementTree.Element("View")
    for heading, field, is_image in shown:
        ElementTree.SubElement(view, "Header", value=_plain(heading), size="5")
        ElementTree.SubElement(view, "Image" if is_image else "Text", name=field, value=f"${field}")
    choices = ElementTree.SubElement(view, "Choices", name="label", toName=shown[0].field)
    choices.set("choice", "multiple" if question.takes_sets else "single")
    for name in question.options:
        choice = ElementTree.SubElement(choices, "Choice", value=_plain(name))
        if _plain(name) != name:
            choice.set("alias", name)  # the alias is what gets exported
    ElementTree.indent(view)
    config = path.with_suffix(".xml")
    write_whole(f"{ElementTree.tostring(view, 'unicode')}\n".encode(), config)
    records = tasks.to_dict("records")
    write_whole(json.dumps([{"data": record} for record in records], indent=1).encode(), path)
    steps = [
        f"in Label Studio, make a project with {config} as its labeling config, and import {path}",
        "label the tasks in order, and export them as JSON or CSV, say to export.json",
    ]
    return Written(steps, "export.json")


def _plain(text: str) -> str:
    """Label Studio would take `$name` for a field of the task."""
    return CONTROL.sub(" ", text).replace("$", "\N{FULLWIDTH DOLLAR SIGN}")
