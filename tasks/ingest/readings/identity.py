"""An id covers one content, and a content has one id. This holds for every shape and platform."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.readings.layout import Question
from crowdgain.tasks.ingest.shapes.ballots import VoteTable
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.column import ColumnProfile, columns_of
from crowdgain.tasks.notes import Notes

MAX_EDITED = 0.2  # of the items; in so few, a text was edited or occurs twice
_OF_THE_JOB = r"batch|round|session|assign|hit|job|project|run|task|pool|annot|user|^id$"
_MERGED = "so different items would be merged"
_BETWEEN_FILES = [
    ("id", "text", f"another {{!r}} than in an earlier file, {_MERGED}"),
    ("text", "id", "the same {!r} as in an earlier file but another id, so they stay apart"),
]


def content_of(found: VoteTable) -> pd.DataFrame:
    """What each row shows of its item. A platform says which fields those are."""
    if found.content is not None:
        return found.content
    is_long = found.workers is not None
    repeats_items = pd.MultiIndex.from_arrays([found.ids, found.rest.file_numbers()]).has_duplicates

    def shows_item(column: ColumnProfile) -> bool:
        name = names.plain(column.name)
        # Several workers see one text, as they would not write one comment.
        is_shared = column.counts.total() >= 1.3 * len(column.counts)
        if name in (*names.TEXT, *names.LINKS) or column.is_text or column.is_image:
            return is_shared or not (is_long and repeats_items)
        return is_long and is_shared and names.is_id(name) and not re.search(_OF_THE_JOB, name)

    columns = columns_of(found.rest.frame.iloc[:, :200])
    columns = [c for c in columns if not (c.is_nested or names.is_remark(c.name))]
    return found.rest.frame[[column.name for column in columns if shows_item(column)]]


def _texts(cells: pd.Series) -> Any:
    """Without what differs between copies of one content: spacing, `.0` and a link's signature."""
    texts = cells.astype("str").fillna("").str.replace(r"\s+", " ", regex=True).str.strip()
    copied = r"(?i)^(?:(-?\d+)\.0|(http[^?]+)\?.*(?:signature|sig|token)=.*)$"
    return texts.str.replace(copied, r"\1\2", regex=True).array


def merged_items(ids: pd.Series, files: Any, workers: Any, content: pd.DataFrame) -> str | None:
    """What shows that one id stands for several items. `workers` is None if a row has all votes."""
    rows = pd.DataFrame({"id": ids.array, "file": files, "by": 0 if workers is None else workers})
    for name, cells in content.items():
        rows["text"] = _texts(cells)
        is_task = name.startswith("task.")
        key = ["id"] if is_task else ["id", "file"]
        n_seen = rows.groupby([*key, "text"]).size()
        n_texts = n_seen.groupby(key).size()
        mixed = n_texts.index.get_level_values("id")[n_texts > 1]
        # Whoever answers twice under one id, about two texts, has seen two items. And a text that
        # several workers saw was no one worker's edit.
        is_proven = is_task or rows.drop_duplicates().duplicated(["id", "file", "by"]).any()
        n_shared = (n_seen > 1).groupby(key).sum()
        is_likely = (n_shared > 1).mean() > MAX_EDITED and rows["text"].nunique() > len(n_texts)
        if len(mixed) and (is_proven or (is_likely and not names.is_id(name))):
            return f"ids such as {mixed[0]!r} have several texts in {name!r}, {_MERGED}"
    return None


def check_between_files(samples: Sequence[VoteTable], is_named: bool, notes: Notes) -> None:
    """Ask if a later round's votes would miss the items of an earlier one, or land on others."""
    frames = []
    has_several = sum(len(each.rest.files) for each in samples) > 1
    for number, each in enumerate(samples if has_several else ()):
        files = each.rest.file_numbers()
        rows = pd.DataFrame({"id": each.ids.array, "file": files + (number << 32)})
        rows["name"] = pd.Categorical(each.rest.files).take(files)
        for name, cells in content_of(each).items():
            if not (name.startswith("task.") or names.is_id(name)):
                own = rows.assign(text=_texts(cells), column=name).drop_duplicates(["id", "file"])
                frames.append(own[own["text"].str.contains(r"[^\d\s.,:+-]")])
    for column, rows in pd.concat(frames, ignore_index=True).groupby("column") if frames else ():
        if rows.duplicated(["text", "file"]).mean() > 0.1:  # it is a topic, say, and no content
            continue
        for same, other, sign in _BETWEEN_FILES:
            first = rows.groupby(same).transform("first")
            wrong = rows[(rows[other] != first[other]) & (rows["file"] != first["file"])]
            if wrong.empty:
                continue
            trouble = (
                f"{wrong['name'].iloc[0]}: {len(wrong):,} items, such as {wrong['id'].iloc[0]!r}, "
                f"have {sign.format(column)}; say with --item-column what tells the items apart"
            )
            if len(wrong) > max(1, MAX_EDITED * rows["file"].value_counts().min()) and not is_named:
                raise Question(trouble, [{"item": column}])
            notes.warn(trouble)
