from __future__ import annotations

from typing import Any

import pandas as pd

from crowdgain._options import READING, config_of, tell, warn_of_unused
from crowdgain._types import Tables
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.readings.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.sheets.votes import Earlier, sheet_votes, sheets_apart
from crowdgain.tasks.ingest.votes.excluded import without_workers
from crowdgain.tasks.ingest.votes.find import find_votes
from crowdgain.tasks.ingest.votes.task_hints import hint_at_sets
from crowdgain.tasks.ingest.votes.tidy import tidy_votes
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes


def read_votes(path: Tables, **options: Any) -> pd.DataFrame:
    """Read votes in any supported shape as a table of `item`, `worker` and `label`, all text.

    `path` is a file, folder, glob, URL, DataFrame, array, sparse matrix or Hugging Face data set,
    or a list of them. Abstentions are dropped. Sources that give probabilities get a row a class
    and a fourth column, `probability`. `attrs["notes"]` says what was recognised.

    With `task="multilabel"` each label is a list, which is empty for "none of these".

    `options` are `classes` and the keys of the config's `columns` and `read` sections, such as
    `item=["query", "doc"]`, `label="emotion"`, `records="data.answers"` or `abstain=["unsure"]`.
    If no reading clearly wins, `InputError.readings` has the options for those that work.

    >>> import numpy as np
    >>> read_votes(np.array([[0, -1], [1, 1]]), classes=["ham", "spam"])
      item worker label
    0    0      0   ham
    1    1      0  spam
    2    1      1  spam
    """
    config = config_of(options)
    warn_of_unused(options, {*READING, "task"}, "on read_votes")
    data = config.data()
    kind = kind_of(data)
    notes = Notes()
    opener = Opener(config.read, notes)
    sheets, parts = sheets_apart(opener.open(path, "votes"))
    found = find_votes(parts, data, notes)
    frames = [each.votes for each in found]
    if sheets:
        frames += sheet_votes(sheets, Earlier.of(frames, found, data), Job(data, notes))
    frames = without_workers(frames, opener)
    votes, classes = tidy_votes(frames, found, data, notes)
    if kind.is_nominal:
        hint_at_sets(classes, notes)
    warn_of_unused_flags(data, opener)
    votes = votes.astype({"item": "str", "worker": "str"})
    votes["label"] = kind.as_values(votes["label"])
    votes.attrs["notes"] = notes.what_was_read() + notes.warnings
    tell(notes)
    return votes
