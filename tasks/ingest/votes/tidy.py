"""Read all the votes, and leave one vote a worker and one name a class."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.expert.returned.votes import Earlier, sheet_votes
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files import locations
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.tables import Table, cells, ids, names
from crowdgain.tasks.ingest.votes import abstentions, blocks, classes, free_text, gather, rows
from crowdgain.tasks.notes import quoted

ITEMS, FILES, FUNCTIONS, SHEETS = 0, 1, 2**22, 2**22 + 1  # their ranks in the input
_MULTILABEL_HINT_SHARE = 0.1


def name_of(sources: Sequence[Source]) -> str:
    return sources[0].sample.rest.name if sources else "labeling functions"


def declared_classes(sources: Sequence[Source], context: Context) -> list[str]:
    return context.data.classes or next(filter(None, (s.sample.class_names for s in sources)), [])


def store_for(
    sources: Sequence[Source], context: Context, store: DiskStore | None
) -> DiskStore | None:
    """None for a small job, and for votes that the fit needs in memory."""
    is_soft = any("probability" in source.sample.votes for source in sources)
    if not (store and context.kind.is_read_in_blocks) or is_soft or context.data.labeling_functions:
        return None
    pieces = chain.from_iterable(rows.pieces_of(sources, gather.PART_VOTES))
    n_votes = sum(piece.n_votes for piece in pieces)
    return store if n_votes >= max(1, store.least_votes) else None


def read_files(
    sources: list[Source],
    context: Context,
    store: DiskStore | None,
    adapt: Callable[[Source, list[rows.Piece]], list[rows.Piece]] = lambda _, pieces: pieces,
) -> gather.Gatherer:
    """The sources learn what abstains."""
    pieces = []
    for number, own in enumerate(rows.pieces_of(sources, gather.PART_VOTES)):
        source = sources[number]
        abstain = abstentions.decide_abstentions(source, own, context, store)
        reading = replace(source.reading, abstain=abstain)
        sources[number] = source._replace(reading=reading)
        pieces += [piece._replace(reading=reading) for piece in adapt(source, own)]
        shape = source.sample.shape
        shape = shape.replace("wide table", "label matrix") if "-1" in (abstain or ()) else shape
        context.notes.say(f"{source.sample.rest.name}: {shape}")
    gatherer = gather.Gatherer(context, store, sum(piece.n_votes for piece in pieces))
    gatherer.read(FILES, pieces)
    return gatherer


def add_sheets(
    gatherer: gather.Gatherer, sheets: Sequence[Table], declared: list[str]
) -> list[pd.DataFrame]:
    earlier = Earlier(declared, gatherer.tally.labels, gatherer.tally.workers)
    gatherer.add(SHEETS, frames := sheet_votes(sheets, earlier, gatherer.context))
    return frames


def read_plainly(
    sources: list[Source], sheets: Sequence[Table], context: Context, opener: Opener
) -> tuple[pd.DataFrame, list[str]]:
    """The votes as the files have them, in memory, and the classes."""
    gatherer = read_files(sources, context, None)
    add_sheets(gatherer, sheets, declared_classes(sources, context))
    votes, found = tidy(gatherer, sources, opener)
    finish(votes, sources, context)
    return votes, found


def tidy(
    gatherer: gather.Gatherer, sources: Sequence[Source], opener: Opener, needs_votes: bool = True
) -> tuple[blocks.AllVotes, list[str]]:
    """The votes with each label as its class, and the classes."""
    context, notes, where = gatherer.context, gatherer.context.notes, name_of(sources)
    if len(gatherer.tally.labels) > limits.ANSWERS:
        raise InputError(
            f"{where}: over {limits.ANSWERS:,} labels differ; is --label-column right?"
        )
    votes, n_repeats = gatherer.gather()
    if n_repeats:
        notes.votes.dropped["repeated votes"] += n_repeats
        message = (
            f"{n_repeats:,} repeated votes by one worker on one item were dropped; the last stands"
        )
        if n_repeats / (n_repeats + len(votes)) > _MULTILABEL_HINT_SHARE:
            message += ". If they are one answer with several classes, use --task multilabel"
        notes.warn(message)
    if context.data.read.exclude_workers and len(votes):
        excluded = _excluded_workers(blocks.count_by(votes, "worker").index, context, opener)
        reason = "votes by excluded workers"
        votes = rename(votes, "worker", dict.fromkeys(excluded, ""), context, reason)
    if (counts := blocks.count_by(votes, "label")).empty:
        if needs_votes:
            raise InputError(f"{where}: there are no votes: every label is blank or an abstention")
        return votes, []
    if blocks.is_soft(votes):  # a class may have no whole vote
        counts = counts.reindex(blocks.at_hand(votes)["label"].unique().astype("str"), fill_value=1)
    declared, n_votes = declared_classes(sources, context), counts.to_numpy()
    labels = pd.Series(pd.Categorical(counts.index))
    if not context.kind.takes_sets:
        is_free_text = any(each.export and each.export.platform.is_free_text for each in sources)
        labels = free_text.map_free_text(labels, declared, is_free_text, notes, n_votes)
        silent = [*(context.data.read.abstain or []), *context.data.strays]
        labels = classes.without_labels(labels, silent)
    if labels.isna().all():
        raise InputError(f"{where}: no answer names one of the classes {quoted(declared)}")
    labels, found = context.kind.settle_classes(labels, declared, where, notes, n_votes)
    pairs = zip(counts.index, labels.astype("str").fillna(""), strict=True)
    return rename(votes, "label", {old: new for old, new in pairs if old != new}, context), found


def finish(votes: blocks.AllVotes, sources: Sequence[Source], context: Context) -> None:
    """Call this once no more votes are dropped."""
    if not (declared_classes(sources, context) or context.kind.takes_sets):
        classes.flag_doubtful(blocks.count_by(votes, "label"), context.notes)
    context.notes.account_for_votes(blocks.count_all(votes))


def rename(
    votes: blocks.AllVotes,
    column: str,
    changes: Mapping[str, str],
    context: Context,
    reason: str = "answers that name no class",
) -> blocks.AllVotes:
    """The votes of a `worker` or `label` that becomes "" are dropped. Their items stay."""

    def on_block(own: pd.DataFrame) -> pd.DataFrame:
        values = cells.renamed(own[column], lambda name: changes.get(name, name))
        return own.assign(**{column: values})[values.notna()].reset_index(drop=True)

    if dropped := [name for name in changes if not changes[name]]:
        n_dropped = blocks.count_by(votes, column).reindex(dropped).sum()
        context.notes.votes.dropped[reason] += int(n_dropped)
    return blocks.change_blocks(votes, on_block) if changes else votes


def _excluded_workers(workers: pd.Index, context: Context, opener: Opener) -> list[str]:
    listed = []
    for entry in context.data.read.exclude_workers:
        has_ending = entry.lower().endswith((*locations.TABLE_ENDINGS, ".txt"))
        is_file = has_ending or os.path.isfile(entry)
        listed += _listed_in(entry, opener) if is_file and entry not in workers else [entry]
    excluded = pd.Index({name if name in workers else cells.without_guard(name) for name in listed})
    if len(absent := excluded.difference(workers)):
        context.notes.warn(
            f"{len(absent):,} of the workers to exclude have no votes: {quoted(absent)}"
        )
    if workers.isin(excluded).all():
        raise InputError(
            "--exclude-workers names every worker; keep only the rows of those to drop"
        )
    if found := sorted(excluded.intersection(workers)):
        context.notes.say(f"excluded the votes by {len(found):,} workers: {quoted(found)}")
    return found


def _listed_in(path: str, opener: Opener) -> list[str]:
    """The `worker` column of a table, or else a name on each line."""
    if not path.lower().endswith((".json", ".jsonl", ".parquet", ".xlsx", ".gz")):
        lines = list(filter(None, map(str.strip, opener.text(path, "excluded").splitlines())))
        has_header = lines and names.find(re.split("[,;\t]", lines[0]), names.WORKER)
        if not has_header or len(lines) == 1:
            return [] if has_header else [line.strip('"') for line in lines]
    table = opener.open(path, "excluded")[0].load()
    return list(ids.ids_in(table, [names.find(table.columns, names.WORKER) or "worker"]).dropna())
