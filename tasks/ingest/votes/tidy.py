"""Leave one name for each class, and drop the votes that do not count."""

import os
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files import locations
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.readings.asking import OpenVotes
from crowdgain.tasks.ingest.tables import cells, ids, names
from crowdgain.tasks.ingest.votes import blocks, classes, free_text
from crowdgain.tasks.notes import quoted


def settle_labels(
    votes: blocks.VoteFrames, opened: OpenVotes, context: Context
) -> tuple[blocks.VoteFrames, list[str]]:
    """The votes with each label as its class, and the classes."""
    where, declared, notes = opened.name, opened.classes, context.notes
    if (counts := blocks.count_by(votes, "label")).empty:
        return votes, []
    if blocks.is_soft(votes):  # a class may have no whole vote
        counts = counts.reindex(blocks.at_hand(votes)["label"].unique().astype("str"), fill_value=1)
    labels, n_votes = pd.Series(pd.Categorical(counts.index)), counts.to_numpy()
    if not context.kind.takes_sets:
        is_free_text = any(s.export and s.export.platform.is_free_text for s in opened.sources)
        labels = free_text.map_free_text(labels, declared, is_free_text, notes, n_votes)
        silent = [*(context.data.read.abstain or []), *context.data.strays]
        labels = classes.without_labels(labels, silent)
    if labels.isna().all():
        raise InputError(f"{where}: no answer names one of the classes {quoted(declared)}")
    labels, found = context.kind.settle_classes(labels, declared, where, notes, n_votes)
    pairs = zip(counts.index, labels.astype("str").fillna(""), strict=True)
    return rename(votes, "label", {old: new for old, new in pairs if old != new}, context), found


def finish(votes: blocks.VoteFrames, opened: OpenVotes, context: Context) -> None:
    """Call this once no more votes are dropped."""
    if not len(votes):
        raise InputError(f"{opened.name}: there are no votes: every label is blank or abstains")
    if not (opened.classes or context.kind.takes_sets):
        classes.flag_doubtful(blocks.count_by(votes, "label"), context.notes)
    context.notes.account_for_votes(blocks.count_all(votes))


def rename(
    votes: blocks.VoteFrames,
    column: str,
    changes: Mapping[str, str],
    context: Context,
    reason: str = "answers that name no class",
) -> blocks.VoteFrames:
    """The votes of a `worker` or `label` that becomes "" are dropped. Their items stay."""

    def on_block(own: pd.DataFrame) -> pd.DataFrame:
        values = cells.renamed(own[column], lambda name: changes.get(name, name))
        return own.assign(**{column: values})[values.notna()].reset_index(drop=True)

    if dropped := [name for name in changes if not changes[name]]:
        n_dropped = blocks.count_by(votes, column).reindex(dropped).sum()
        context.notes.votes.dropped[reason] += int(n_dropped)
    return blocks.change_blocks(votes, on_block) if changes else votes


def exclude_workers(
    votes: blocks.VoteFrames, entries: Sequence[str], context: Context, opener: Opener
) -> blocks.VoteFrames:
    """Each entry is a worker, or a file that lists some."""
    workers, notes = blocks.count_by(votes, "worker").index, context.notes
    listed = [name for e in entries for name in ([e] if e in workers else _listed_in(e, opener))]
    excluded = pd.Index({name if name in workers else cells.without_guard(name) for name in listed})
    if len(absent := excluded.difference(workers)):
        notes.warn(f"{len(absent):,} of the workers to exclude have no votes: {quoted(absent)}")
    if workers.isin(excluded).all():
        raise InputError("--exclude-workers names every worker; list only those to drop")
    if found := sorted(excluded.intersection(workers)):
        notes.say(f"excluded the votes by {len(found):,} workers: {quoted(found)}")
    return rename(votes, "worker", dict.fromkeys(found, ""), context, "votes by excluded workers")


def _listed_in(entry: str, opener: Opener) -> list[str]:
    """The `worker` column of a table, or else a name on each line. It may be no file at all."""
    if not (entry.lower().endswith((*locations.TABLE_ENDINGS, ".txt")) or os.path.isfile(entry)):
        return [entry]
    if not entry.lower().endswith((".json", ".jsonl", ".parquet", ".xlsx", ".gz")):
        lines = list(filter(None, map(str.strip, opener.text(entry, "excluded").splitlines())))
        has_header = lines and names.find(re.split("[,;\t]", lines[0]), names.WORKER)
        if not has_header or len(lines) == 1:
            return [] if has_header else [line.strip('"') for line in lines]
    table = opener.open(entry, "excluded")[0].load()
    return list(ids.ids_in(table, [names.find(table.columns, names.WORKER) or "worker"]).dropna())
