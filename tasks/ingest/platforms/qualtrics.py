"""Qualtrics's export of responses, with its extra rows of headers."""

import re

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, drop_rows
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_numbers
from crowdgain.tasks.ingest.tables.column import ColumnProfile

_METADATA = re.compile(
    r"^((start|end|recorded)_date|status|ip_?address|progress|duration_in_seconds|finished"
    r"|response_(id|set)|(recipient|external|location)_\w+|distribution_channel"
    r"|user_language|q_\D\w+)$|_(text|first_click|last_click|page_submit|click_count)$|_do(_|$)"
)
# In words, and as the numeric export codes them.
_NOT_REAL = {"survey preview", "survey test", "spam", "preview spam", "imported spam"}
_NOT_REAL |= {"preview", "test", "1", "2", "8", "9", "12", "17"}
_DATES = ("start_date", "recorded_date")


def _is_import(frame: pd.DataFrame) -> pd.Series:
    return frame.iloc[:, 0].astype("str").str.contains('"ImportId"', na=False)


def _matches(table: Table) -> object:
    is_named = names.find(table.columns, _DATES) and names.find(table.columns, ["response_id"])
    return is_named or _is_import(table.frame[:2]).any()


def _answers(table: Table, context: Context) -> Answers:
    """The second row of headers, and the words for a status, are in the language of the account."""
    is_import = _is_import(table.frame).to_numpy()
    is_wording = np.roll(is_import, -1)
    if (dates := table.find(*_DATES)) is not None:
        is_wording = dates.astype("str").str.fullmatch(r"\D+", na=False).to_numpy() & ~is_import
    is_wording &= table.row_numbers() == 0
    questions = [c for c in table.columns if not _METADATA.search(names.plain(c))]
    # The columns without a question's id are embedded data.
    questions = [c for c in questions if "QID" in str(list(table.frame[c][is_import]))] or questions
    wording = {c: "".join(map(str, table.frame[c][is_wording].dropna()[:1])) for c in questions}
    table = table.where(~(is_wording | is_import))
    for column in ("status", "distribution_channel"):
        table = drop_rows(table, table.find(column), _NOT_REAL, "previews, tests and spam", context)
    finished, progress = table.find("finished"), table.find("progress")
    if finished is not None and progress is not None and not ColumnProfile(finished).is_tick_box:
        finished = pd.Series(as_numbers(progress, ".")[0] >= 100)
    table = drop_rows(table, finished, {"0", "false"}, "unfinished responses", context)
    workers = table.find("response_id", "recipient_email")
    return Answers([], workers, table.frame[questions], table.frame[[]], wording=wording)


PLATFORM = Platform("a Qualtrics export", _matches, _answers, is_survey=True)
