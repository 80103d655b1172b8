"""SageMaker Ground Truth's worker responses, which have a numbered folder for each item."""

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.tables import Table, fields, nesting

_FILES = ("worker-response/iteration-*/*/*.json",)


def _matches(table: Table) -> bool:
    return {"answerContent", "workerId"} <= set(table.columns)


def _answers(table: Table, context: Context) -> Answers:
    index = table.frame.index
    paths = pd.DataFrame(map(fields.path_parts, table.files)).reindex(table.file_numbers())
    paths = paths.set_axis(index).fillna("")
    # Each job, and each iteration of a job, counts its folders from 0.
    above = paths.iloc[:, :1:-1]
    jobs = pd.Series(map("/".join, above.loc[:, above.nunique() > 1].to_numpy()), index, name="job")
    contents = map(nesting.object_of, table.frame["answerContent"])
    answers = pd.DataFrame(contents, index, dtype=object)
    folders = paths.iloc[:, :2].iloc[:, -1].rename("folder")
    return Answers([folders], table.frame["workerId"], answers, answers[[]], jobs)


PLATFORM = Platform("Ground Truth worker responses", _matches, _answers, _FILES)
