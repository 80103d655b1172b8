from __future__ import annotations

from typing import Any

import pandas as pd

from crowdgain._options import READING, config_of, tell, warn_of_unused
from crowdgain._types import Tables
from crowdgain.models.errors import InputError
from crowdgain.tasks.config import is_given
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.readings.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.tables.cells import as_plain
from crowdgain.tasks.ingest.views import read_views
from crowdgain.tasks.ingest.votes.blocks import at_hand
from crowdgain.tasks.ingest.votes.tidy import finish
from crowdgain.tasks.kinds.single.hints import hint_at_sets
from crowdgain.tasks.notes import Notes


def read_votes(path: Tables, **options: Any) -> pd.DataFrame:
    """Read votes in any supported shape as a table of `item`, `worker` and `label`, all text.

    `path` is a file, folder, glob, URL, DataFrame, array, sparse matrix or Hugging Face data set,
    or a list of them. Abstentions are dropped. Sources that give probabilities get a row a class
    and a fourth column, `probability`. `attrs["notes"]` says what was recognised.

    With `task="multilabel"` each label is a list, which is empty for "none of these". With
    `task="pairwise"` it is the winner, beside the `prompt`, `left` and `right` that the worker saw.

    `options` are `classes` and the keys of the config's `columns` and `read` sections, such as
    `item=["query", "doc"]`, `label="emotion"`, `abstain=["unsure"]` or
    `query="FROM source WHERE question = 'tone'"`. If no reading is certain, `InputError.readings`
    has the options for up to two likely ones, and may be empty.

    >>> import numpy as np
    >>> read_votes(np.array([[0, -1], [1, 1]]), classes=["ham", "spam"])
      item worker label
    0    0      0   ham
    1    1      0  spam
    2    1      1  spam
    """
    config = config_of(options)
    warn_of_unused(options, {*READING, "task"}, "on read_votes")
    context = Context(config.data(votes=path), Notes())
    notes = context.notes
    opener = Opener(config.read, notes)
    if not is_given(path):
        raise InputError("there are no votes: give a path, a DataFrame or an array")
    views = read_views(context.data, opener, keeps_columns=False)
    votes, classes = at_hand(views.votes), views.classes
    finish(votes, views.opened, context)
    if context.kind.is_nominal:
        hint_at_sets(classes, notes)
    warn_of_unused_flags(context.data, opener.columns, notes)
    votes = votes.assign(item=as_plain(votes["item"]), worker=as_plain(votes["worker"]))
    votes = context.kind.votes_table(votes)
    votes.attrs["notes"] = notes.what_was_read() + notes.warnings
    tell(notes)
    return votes
