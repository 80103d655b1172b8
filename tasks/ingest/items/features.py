"""Decide which columns are features, and of what kind."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.expert.returned.own_outputs import own_columns
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.numbers import is_vector, numbers_of, vectors_of
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_numbers, as_text, decimal_mark, is_nested
from crowdgain.tasks.ingest.tables.column import ColumnProfile
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.notes import Notes, quoted

_FLAGS = {"yes", "no", "true", "false", "y", "n"}
_SURE_POINT = r"\.(?:\d{1,2}|\d{4,})\b|\b0\."  # cannot be grouping thousands
_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[ -]\w{3,9}[ -]\d{4}|\w{3,9} \d\d?, \d{4})"
UNUSED_IMAGES = "images, which need --image-encoder:"
KINDS = ("number", "embedding", "image", "category", "text")


@dataclass
class Plan:
    columns: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by kind
    decimals: dict[str, str] = field(default_factory=dict)
    unused: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by reason

    def __bool__(self) -> bool:
        return any(self.columns.values())


def plan_features(
    items: Items, data: DataSettings, classes: Sequence[str], derived: Collection[str], notes: Notes
) -> Plan:
    """The features among the items' columns. Bad values in a sample of them are refused here."""
    options = data.columns
    sample, ours = items.sample(), own_columns(items.columns)

    def named(listed: list[str]) -> list[str]:
        return [names.given(sample.columns, name, sample.name) for name in listed]

    kinds = {"text": options.text, "category": options.categorical, "image": options.images}
    forced = {column: kind for kind, listed in kinds.items() for column in named(listed)}
    asked, ignored = {*named(options.features), *forced}, named(options.ignore)
    plan = Plan()
    for column in sample.columns:
        if column in items.answers:
            kind = f"read as {items.answers[column]}"
            if column in asked:
                notes.warn(
                    f"{column!r} is {kind} too, so as a feature it would give the answer away"
                )
        elif column not in asked and column in ours:
            kind = "written by crowdgain"
        elif column not in asked and (column in (*ignored, options.truth) or options.features):
            kind = "not asked for"
        elif column not in forced and ColumnProfile(sample.frame[column]).is_image:
            kind = "image" if data.reads_images else UNUSED_IMAGES
        elif column in asked:
            kind = forced.get(column) or kind_of(sample, column, classes, True)
        else:
            barred = names.why_no_feature(column) or (column in derived and names.DERIVED)
            kind = barred or kind_of(sample, column, classes, False)
        (plan.columns if kind in KINDS else plan.unused)[kind].append(column)
    plan.decimals = _decimals(sample, plan.columns["number"], data.read.decimal)
    numbers_of(sample, plan.decimals)
    for column in plan.columns["embedding"]:
        vectors_of(sample, column, None)
    for what, groups in (("features", plan.columns), ("not features", plan.unused)):
        listed = [f"{kind} {quoted(columns, 5)}" for kind, columns in groups.items() if columns]
        if listed:
            notes.say(f"{what}: {'; '.join(listed)}")
    return plan


def is_numeric(text: pd.Series) -> bool:
    """Whether nearly all of these cells are numbers. The rest are then reported as mistakes."""
    head = text.iloc[:: len(text) // 500 + 1]
    numbers, wrong = as_numbers(head, decimal_mark(head) or ".")
    found = int((~np.isnan(numbers)).sum())
    return found > 0 and found >= 9 * wrong.sum()


def kind_of(sample: Table, column: str, classes: Sequence[str], asked: bool) -> str:
    values = sample.frame[column].dropna()
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        return "date"
    if pd.api.types.is_numeric_dtype(values.dtype):
        return _number_kind(values.to_numpy(np.float64), asked, column in sample.class_names)
    first = next((value for value in values.iloc[:50] if is_nested(value) or value != ""), None)
    if is_nested(first) or (str(first).lstrip().startswith("[") and is_vector(first)):
        return "embedding" if is_vector(first) else "nested"
    text = as_text(values, sample.name).dropna()
    distinct = pd.Series(text.cat.categories)
    if len(distinct) == 0 or (len(distinct) == 1 and len(text) == len(sample)):
        return "constant"
    if is_numeric(text.astype("str")):
        return _number_kind(as_numbers(text.astype("str"), ".")[0], asked, False)
    spelled = set(map(folded, distinct.iloc[: len(classes) + 1]))
    if not asked and len(spelled) > 1 and spelled <= set(map(folded, classes)) - _FLAGS:
        return "truth"
    if not asked and distinct.str.match(_DATE + r"(?:[ T]\d\d?:|$)").all():
        return "date"
    varied, spaces = len(distinct) > len(text) / 2, distinct.str.count(" ").mean()
    unspaced_script = distinct.str.count("[\u0e00-\ud7ff]").mean() > 3
    wordy = spaces >= 2 or unspaced_script or names.plain(column) in names.TEXT
    if (wordy and (varied or len(distinct) > 20)) or (varied and (spaces >= 0.5 or asked)):
        return "text"
    return "id" if len(distinct) > max(10, 0.9 * len(text)) else "category"


def _number_kind(numbers: np.ndarray, asked: bool, is_class_label: bool) -> str:
    if asked or not len(numbers):
        return "number" if len(numbers) else "constant"
    counts_rows = len(numbers) > 10 and (np.diff(np.sort(np.nan_to_num(numbers))) == 1).all()
    return "truth" if is_class_label else "id" if counts_rows else "number"


def _decimals(sample: Table, columns: list[str], given: str | None) -> dict[str, str]:
    """Each column's decimal mark. Where `1,234` or `1.234` could be either, the others decide."""
    if given:
        return dict.fromkeys(columns, given)
    texts = {column: sample.frame[column] for column in columns}
    texts = {c: texts[c].astype("str") for c in columns if texts[c].dtype.kind not in "biuf"}
    marks = {column: decimal_mark(text) for column, text in texts.items()}
    pointed = [c for c in texts if marks[c] == "." and texts[c].str.contains(_SURE_POINT).any()]
    usual = "," if "," in marks.values() else "."
    for column in (c for c in texts if marks[c] is None and usual == "." and not pointed):
        cause = "has a comma that may mark decimals or thousands; pass --decimal , or --decimal ."
        sample.refuse(texts[column].str.contains(",").to_numpy(), cause, column)
    return {column: "." if column in pointed else usual for column in columns}
