"""A batch's input file for Mechanical Turk, and the form that shows it."""

import html
import json
import re
from pathlib import Path

import pandas as pd

from crowdgain.tasks.expert.returned import AUDIT_ID, NEXT_ID
from crowdgain.tasks.expert.sheets.formats.question import (
    CONTROL,
    Question,
    Shown,
    Written,
    as_tasks,
)
from crowdgain.tasks.export.tables import write_table, write_whole

# It refuses characters of four bytes, fills in `${name}` anywhere, and a spreadsheet runs `=`.
_AS_NUMBER = re.compile(r"[\U00010000-\U0010ffff\r\n]|\$(?=\{)|^[=+\-@\t]")
_FORM = """\
<script src="https://assets.crowd.aws/crowd-html-elements.js"></script>
<crowd-form answer-format="flatten-objects">
  <{element} name="label" header="{ask}" categories="{categories}">
    <classification-target>
{content}
    </classification-target>
    <short-instructions>{ask}</short-instructions>
    <full-instructions header="Instructions">{ask}</full-instructions>
  </{element}>
</crowd-form>
"""


def write_mturk(sheet: pd.DataFrame, question: Question, path: Path) -> Written:
    """Mechanical Turk pastes each cell into the page as it is, so the cells are HTML."""
    tasks, shown = as_tasks(sheet)
    texts = tasks.select_dtypes("str").columns.difference([AUDIT_ID, NEXT_ID])
    tasks[texts] = tasks[texts].map(_as_html)
    form = path.with_suffix(".html")
    text = _FORM.format(
        element="crowd-classifier-multi-select" if question.takes_sets else "crowd-classifier",
        ask="Choose all the classes that apply." if question.takes_sets else "Choose the class.",
        categories=_as_html(json.dumps(question.options).replace("${", "\\u0024{")),
        content="\n".join(map(_element, shown)),
    )
    write_whole(text.encode(), form)
    write_table(tasks, path)
    steps = [
        f"in Mechanical Turk, make a project with {form} as its layout, and add your instructions",
        f"publish a batch from {path}, and download its results, say as results.csv",
    ]
    return Written(steps, "results.csv")


def _element(shown: Shown) -> str:
    cell = f"${{{shown.field}}}"
    if shown.is_image:
        return f'      <img src="{cell}" style="max-width: 100%">'
    return f'      <h4>{_as_html(shown.heading)}</h4><p style="white-space: pre-wrap">{cell}</p>'


def _as_html(text: str) -> str:
    escaped = html.escape(CONTROL.sub(" ", text))
    return _AS_NUMBER.sub(lambda found: f"&#{ord(found[0])};", escaped)
