"""Drop the votes of the workers that the user names."""

import os
import re
from collections.abc import Sequence

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.locations import TABLE_ENDINGS
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.categoricals import label_counts
from crowdgain.tasks.ingest.tables.cells import as_text, without_guard
from crowdgain.tasks.notes import quoted


def without_workers(frames: Sequence[pd.DataFrame], opener: Opener) -> list[pd.DataFrame]:
    """Their items stay, even those that are left without a vote."""
    if not opener.options.exclude_workers or not frames:
        return list(frames)
    counts = pd.concat(label_counts(frame["worker"], frame.get("probability")) for frame in frames)
    excluded = workers_to_exclude(counts, opener)
    kept = [frame[~frame["worker"].isin(excluded)] for frame in frames]
    return [frame.assign(worker=frame["worker"].cat.remove_unused_categories()) for frame in kept]


def workers_to_exclude(counts: pd.Series, opener: Opener) -> list[str]:
    """`counts` has numbers of votes by worker."""
    workers = set(counts.index)
    listed = []
    for entry in opener.options.exclude_workers:
        is_file = os.path.isfile(entry) or entry.lower().endswith((*TABLE_ENDINGS, ".txt"))
        listed += _listed_in(entry, opener) if is_file and entry not in workers else [entry]
    excluded = {name if name in workers else without_guard(name) for name in listed}
    if unknown := sorted(excluded - workers):
        opener.notes.warn(
            f"{len(unknown):,} of the workers to exclude have no votes: {quoted(unknown)}"
        )
    if workers and workers <= excluded:
        raise InputError(
            "--exclude-workers names every worker; keep only the rows of those to drop"
        )
    if found := sorted(excluded & workers):
        dropped = int(counts[counts.index.isin(found)].sum())
        opener.notes.votes.dropped["votes by excluded workers"] += dropped
        opener.notes.say(f"excluded {dropped:,} votes by {len(found):,} workers: {quoted(found)}")
    return found


def _listed_in(path: str, opener: Opener) -> list[str]:
    """The `worker` column of a table, or else a name on each line."""
    if not path.lower().endswith((".json", ".jsonl", ".parquet", ".xlsx", ".gz")):
        lines = [
            line.strip() for line in opener.text(path, "excluded").splitlines() if line.strip()
        ]
        if not lines or not names.find(re.split("[,;\t]", lines[0]), names.WORKER):
            return [line.strip('"') for line in lines]
        if len(lines) == 1:
            return []
    table = opener.open(path, "excluded")[0].load()
    column = names.find(table.columns, names.WORKER) or names.given(table.columns, "worker", path)
    return list(as_text(table.frame[column], path).dropna())
