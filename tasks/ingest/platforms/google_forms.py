"""Google Forms' table of responses, in any language."""

import re

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.column import ColumnProfile, columns_of

_RESPONDENT = ("email_address", "username", "email", "name", "your_name")
_QUIZ = re.compile(r"^(total )?score$|\[(score|feedback)\]$", re.I)
_POINTS = re.compile(r"[\d.,-]+ / [\d.,]+")


def _matches(table: Table) -> object:
    first, *others = table.columns
    if names.find(others, names.ITEM) or not table.has_header:
        return False
    questions = [c for c in others if not names.is_source(c) and not names.find([c], _RESPONDENT)]
    if names.plain(first) != "timestamp":
        are_worded = 2 * sum(map(names.is_item_like, questions)) > max(2, len(questions))
        return are_worded and ColumnProfile(table.frame[first]).is_like("time")
    is_named = first[0].isupper() and names.find(others, _RESPONDENT)
    n_worded = sum(" " in question or "?" in question for question in questions)
    return n_worded > 1 or (is_named and not names.find(others, names.LABEL))


def _answers(table: Table, context: Context) -> Answers:
    columns = columns_of(table.frame.iloc[:, 1:])
    named = names.find([c.name for c in columns if c.counts], [*_RESPONDENT, *names.WORKER])
    worker = named or next((column.name for column in columns if column.is_like("email")), None)
    asked = [c for c in columns if not (_QUIZ.search(c.name) or _POINTS.fullmatch(str(c.first)))]
    wording = {column.name: column.name for column in asked if column.name != worker}
    questions = table.frame[list(wording)]
    return Answers([], table.frame.get(worker), questions, questions[[]], wording=wording)


PLATFORM = Platform("Google Forms responses", _matches, _answers, is_survey=True)
