"""Prodigy's `db-out`, from the choice or the classification interface."""

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, drop_rows
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.nesting import entries_of

_OWN_COLUMNS = {"_input_hash", "_task_hash", "_view_id"}
_BOOKKEEPING = "answer accept options config meta label score priority flagged spans tokens".split()
_BOOKKEEPING += ["versions", "sessions", "view_id"]


def _matches(table: Table) -> object:
    return "answer" in table.columns and _OWN_COLUMNS.intersection(table.columns)


def _answers(table: Table, context: Context) -> Answers:
    table = drop_rows(table, table.find("answer"), {"ignore"}, "ignored tasks", context)
    # Among choices, to reject is to throw the task out. Asked about one label, it is to say no.
    if "accept" in table.columns:
        table = drop_rows(table, table.find("answer"), {"reject"}, "rejected tasks", context)
        questions = table.frame[["accept"]]
    elif "label" in table.columns:
        asked, answers = table.frame["label"].astype("str"), table.frame["answer"]
        questions = pd.DataFrame({c: answers.where(asked == c) for c in asked.dropna().unique()})
    else:
        questions = table.frame[[] if "spans" in table.columns else ["answer"]]
    inputs = table.without(c for c in table.columns if c in _BOOKKEEPING or c.startswith("_"))
    filled = table.with_frame(table.frame.dropna(axis=1, how="all"))
    workers = filled.find("annotator_id", "session_id")
    ids = [table.find("input_hash"), table.find("task_hash")]
    task = _what_was_asked(table) if "_task_hash" in table.columns else None
    return Answers(ids, workers, questions.reindex(table.frame.index), inputs.frame, task)


def _what_was_asked(table: Table) -> pd.Series:
    """One input may be in several tasks. Shuffled options change the hash too, but not the task."""
    asked: dict[str, str] = {}
    for _, cells in table.records():
        spans = [(span.get("start"), span.get("end")) for span in entries_of(cells.get("spans"))]
        options = sorted(str(option.get("id")) for option in entries_of(cells.get("options")))
        label = cells.get("label") if "accept" in cells else None
        asked.setdefault(str(cells["_task_hash"]), str((spans, options, label)))
    return table.frame["_task_hash"].map(lambda each: asked.get(str(each))).rename("question")


PLATFORM = Platform("a Prodigy export", _matches, _answers)
