"""TREC's relevance judgments: a query, a constant, a document and its grade on each line."""

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.column import columns_of, combine


def _matches(table: Table) -> bool:
    if table.has_header or len(table.columns) != 4:
        return False
    query, constant, document, grade = columns_of(table.frame)
    is_graded = all(text.lstrip("-").isdigit() for text in grade.counts)
    are_grades = set(document.counts) <= set(grade.counts)
    has_ids = not (query.has_blanks or document.has_blanks or are_grades)
    is_key = combine([query.codes, document.codes]).max() + 1 > 0.9 * len(table)
    return set(constant.counts) <= {"0", "Q0"} and is_graded and has_ids and bool(is_key)


def _answers(table: Table, context: Context) -> Answers:
    frame = table.frame.set_axis(["query", "constant", "document", "grade"], axis=1)
    return Answers([frame[["query", "document"]]], None, frame[["grade"]], frame[[]])


PLATFORM = Platform("TREC qrels", _matches, _answers)
