"""The tables that describe contestants or hold their answers, and what is shown of a comparison."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, DataSettings, as_fields
from crowdgain.tasks.expert.content import readable_columns
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items, read_items, with_embeddings
from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, names
from crowdgain.tasks.ingest.tables.column import ColumnProfile
from crowdgain.tasks.kinds.pairwise.columns import answer_columns, name_column
from crowdgain.tasks.kinds.pairwise.ids import SIDES, parts_of
from crowdgain.tasks.notes import Notes, quoted

_MAX_PAIRS = 1_000_000


def read_answers(table: Table) -> pd.DataFrame | None:
    """`prompt_id`, `prompt`, `name` and `text`. None unless it has a row for each answer."""
    if not (columns := answer_columns(table)):
        return None
    key, prompt, name, answer = columns
    answers = pd.DataFrame({
        "prompt_id": ids.required_ids(table, key, "prompt"),
        "prompt": cells.as_strings(table.frame[prompt], table.name) if prompt else None,
        "name": ids.required_ids(table, [name], "contestant"),
        "text": table.frame[answer].astype("str"),
    })  # fmt: skip
    table.refuse(answers.duplicated(["prompt_id", "name"]), "answers this prompt twice", name)
    return answers


def all_pairs(answers: pd.DataFrame) -> Table:
    """Of the contestants who answered each prompt."""
    sizes = answers["prompt_id"].value_counts()
    if sizes @ (sizes - 1) > 2 * _MAX_PAIRS:
        raise InputError(f"the answers make over {_MAX_PAIRS:,} pairs; list those to compare")
    named = answers[["prompt_id", "name"]]
    pairs = named.merge(named, on="prompt_id", suffixes=("_a", "_b"))
    return Table("the answers", pairs[pairs["name_a"] < pairs["name_b"]])


def with_answers(comparisons: pd.DataFrame, answers: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    by_key = answers.drop_duplicates(["prompt_id", "name"], keep="last").set_index(
        ["prompt_id", "name"]
    )
    parts = parts_of(comparisons.index)
    left, right = (
        by_key.reindex(pd.MultiIndex.from_frame(parts[["prompt", side]])).set_axis(
            comparisons.index
        )
        for side in SIDES
    )
    found = pd.DataFrame(
        {"prompt": left["prompt"], "left_text": left["text"], "right_text": right["text"]}
    )
    joined = found.combine_first(comparisons) if len(comparisons) else comparisons
    if len(lacking := joined.index[joined.filter(like="_text").isna().any(axis=1)]):
        notes.warn(
            f"--items lacks an answer for {len(lacking):,} comparisons ({quoted(lacking, 3)})"
        )
    return joined


def read_contestants(tables: Sequence[Table], data: DataSettings, opener: Opener) -> Items | None:
    item = fields.find_fields(tables[0], as_fields(data.columns.item)[:2]) if tables else None
    own = replace(data, columns=data.columns.model_copy(update={"item": item}))
    usual = name_column(tables[0]) if tables else None
    items = read_items(tables, own, opener.notes, as_fields(usual)) if tables else None
    if not data.embeddings:
        return items
    array = opener.open(data.embeddings, "embeddings")[0].load()
    return with_embeddings(items, array) if items else read_items([array], own, opener.notes)


def names_in(comparisons: pd.DataFrame) -> pd.Index:
    return pd.Index(
        pd.concat([comparisons[side].drop_duplicates() for side in SIDES]), dtype="str"
    ).unique()


def check_names(comparisons: pd.DataFrame, contestants: Items, notes: Notes) -> None:
    compared = names_in(comparisons)
    unknown = compared.difference(contestants.ids)
    if len(unknown) == len(compared):
        raise InputError(
            f"no contestant is in {contestants.name}: the votes have names like "
            f"{quoted(unknown[:3])}, and it has ids like {quoted(contestants.ids[:3])}; call its "
            f"column of names `item`"
        )
    if len(unknown):
        notes.warn(
            f"{len(unknown):,} contestants are not in {contestants.name} ({quoted(unknown, 3)}), "
            f"so they have no features"
        )


def shown_columns(
    comparisons: pd.DataFrame, contestants: Items | None, flags: Columns
) -> pd.DataFrame:
    """What a person or a model sees. The names would sway them, so those are the last resort."""
    shown = comparisons.drop(columns=SIDES)
    if contestants and len(shown) and f"{SIDES[0]}_text" not in shown:
        frame = contestants.frame()
        prompt = names.find(frame.columns, ["prompt", "question"])
        readable = [c for c in readable_columns(contestants, flags, []) if c != prompt]
        profiles = [ColumnProfile(frame[column]) for column in readable]
        chosen = [each.name for each in profiles if each.is_text or each.is_image] or readable
        frame = frame.astype(object)  # so that a text is not copied for each of its comparisons
        for side in SIDES:
            own = frame.reindex(comparisons[side].astype("str")).set_axis(shown.index)
            shown = shown.assign(**own[chosen].add_prefix(f"{side}_"))
        if prompt:
            shown["prompt"] = shown["prompt"].fillna(own[prompt].astype("str"))
    if shown.filter(regex=f"^{SIDES[0]}_").empty:
        shown = shown.assign(**comparisons[SIDES])
    return shown.drop(columns=["prompt"] * bool(shown["prompt"].isna().all()))
