"""Cells as text or as numbers, the same whichever file they came from."""

import os
import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from crowdgain.models.errors import InputError

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "none", "null", "<na>", "?", "-", "."})
TICKED = {"1", "1.0", "true", "x"}
_NARROW = {ord(plain) + 0xFEE0: plain for plain in string.ascii_letters + string.digits}
_WHOLE = re.compile(r"([+-]?\d+)[.,\uff0e]0+")
_EXPONENT = re.compile(r"-?\d\.\d+[eE]\+0[0-3]")  # as NumPy writes a matrix to text
_GROUPED = {
    ".": r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?",
    ",": r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?",
}


def is_nested(value: Any) -> bool:
    return isinstance(value, list | dict | np.ndarray | tuple | set | frozenset)


def is_blank(cells: pd.Series) -> NDArray[np.bool_]:
    if cells.dtype == "str":
        return np.asarray(cells.array.isna() | (cells.str.strip().array == ""))
    if cells.dtype.kind in "biuf" or isinstance(cells.dtype, pd.ArrowDtype):
        return np.asarray(cells.isna())
    is_spaces = [isinstance(cell, str) and not cell.strip() for cell in cells.tolist()]
    return np.asarray(cells.isna() | np.array(is_spaces, bool))


def as_strings(values: pd.Series, where: str) -> pd.Series:
    """Trimmed strings with composed accents, and blanks missing. 7, 7.0 and "7" are all "7"."""
    if values.dtype.kind in "iu":
        texts = pd.array(pa.array(values.array).cast(pa.large_string()), dtype="str")
        return pd.Series(texts, values.index, name=values.name)
    if not isinstance(values.dtype, pd.StringDtype):
        codes, distinct = _factorize(values, where)
        written = pd.array([_as_string(each, where, values.name) for each in distinct], "str")
        values = pd.Series(written.take(codes, allow_fill=True), values.index, name=values.name)
    texts = values.astype("str").str.strip()
    if not texts.str.isascii().all():
        texts = texts.str.normalize("NFC").str.strip("\ufeff\u200b")
    is_empty = texts == ""
    return texts.mask(is_empty) if is_empty.any() else texts


def as_text(values: pd.Series, where: str) -> pd.Series:
    """`as_strings` as a categorical, for values that recur."""
    codes, distinct = _factorize(values, where)
    return _categorical(codes, as_strings(pd.Series(distinct, name=values.name), where), values)


def as_plain(values: pd.Series) -> pd.Series:
    """A categorical as text, without the Python string for each row that `astype` would make."""
    texts = values.cat.categories.astype("str").array.take(values.array.codes, allow_fill=True)
    return pd.Series(texts, values.index, name=values.name)


def as_labels(values: pd.Series, where: str) -> pd.Series:
    return renamed(as_text(values, where), lambda label: whole_number(plain_width(label)))


def renamed(values: pd.Series, rename: Callable[[str], str]) -> pd.Series:
    """Rename a categorical's categories. Equal names merge, and "" becomes missing."""
    before = values.cat.categories.tolist()
    after = list(map(rename, before))
    if after == before:
        return values
    texts = pd.Series([name or None for name in after], dtype="str")
    return _categorical(values.cat.codes.to_numpy(), texts, values)


def _factorize(values: pd.Series, where: str) -> tuple[NDArray[Any], pd.Index]:
    try:
        return pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise InputError(f"{where}: column {values.name!r} holds lists or objects") from None


def _as_string(value: Any, where: str, column: Any) -> str:
    if not (isinstance(value, float | np.floating) and float(value).is_integer()):
        return str(value)
    if abs(float(value)) > 2**53:
        raise InputError(f"{where}: {column!r} has floats that have lost digits; save it as text")
    return str(int(value))


def _categorical(codes: NDArray[Any], texts: pd.Series, like: pd.Series) -> pd.Series:
    recode, names = pd.factorize(texts)
    values = pd.Categorical.from_codes(np.append(recode, -1)[codes], names, validate=False)
    return pd.Series(values, like.index, name=like.name)


def without_guard(text: str) -> str:
    """Our CSV files put an apostrophe before text that a spreadsheet would run."""
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def whole_number(label: str) -> str:
    """`1.0` is the class `1`: spreadsheets and pandas write that in columns with blanks."""
    if _EXPONENT.fullmatch(label) and float(label).is_integer():
        return str(int(float(label)))
    if label[:1] == "\u2212" and label[1:2].isdigit():
        label = "-" + label[1:]
    found = _WHOLE.fullmatch(label)
    return found[1] if found else label


def plain_width(text: str) -> str:
    """Full-width letters and digits, as East Asian keyboards type them, in their plain forms."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_NARROW))


def decimal_mark(values: pd.Series) -> str | None:
    """The mark that these numbers use, or None if `1,234` could be read either way."""
    commas = values[values.str.contains(",", regex=False, na=False)].str.strip(" %$€£")
    if commas.empty:
        return "."
    if commas.str.fullmatch(_GROUPED["."]).all():
        return "." if values.str.contains(r"\.|,.*,", na=False).any() else None
    return ","


def as_numbers(values: pd.Series, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The numbers, NaN where missing, and a mask of the cells that are neither."""
    if pd.api.types.is_numeric_dtype(values.dtype):
        return values.to_numpy(np.float64, na_value=np.nan), np.zeros(len(values), bool)
    if decimal == ".":
        with suppress(ValueError, TypeError):
            plain = values.to_numpy(object, na_value=np.nan).astype(np.float64)
            return plain, np.zeros(len(values), bool)
    text = values.astype("str").fillna("").str.normalize("NFKC").str.strip()
    missing = text.str.lower().isin(MISSING_WORDS).to_numpy()
    text = text.str.strip("%$€£ \u00a0").str.replace("\u2212", "-")
    text = text.str.replace("(\\d)[ '\u00a0\u202f](\\d{3})", r"\1\2", regex=True)
    grouping = "," if decimal == "." else "."
    text = text.mask(text.str.fullmatch(_GROUPED[decimal]), text.str.replace(grouping, ""))
    text = text.str.replace(",", ".") if decimal == "," else text
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return numbers, np.isnan(numbers) & ~missing


def box_classes(columns: Sequence[str]) -> list[str]:
    """`is_cat` and `is_dog` are the classes `cat` and `dog`."""
    start = re.sub(r"[^_.: ]*$", "", os.path.commonprefix(list(columns)))
    end = re.sub(r"[^_.: ]*$", "", os.path.commonprefix([column[::-1] for column in columns]))
    found = [column[len(start) : len(column) - len(end)] for column in columns]
    return found if all(found) else list(columns)


def ticked_classes(boxes: pd.DataFrame, classes: Sequence[str] = ()) -> pd.Series:
    """Each row's classes: None, the one, or a list of several. By default the columns name them."""
    ticks = boxes.apply(lambda box: box.astype("str").str.strip().str.lower().isin(TICKED))
    ticks, known = ticks.to_numpy(bool), np.array(classes or box_classes(list(boxes)), object)
    labels = np.where(ticks.any(1), known[ticks.argmax(1)], np.array(None))
    for row in np.flatnonzero(ticks.sum(1) > 1):
        labels[row] = list(known[ticks[row]])
    return pd.Series(labels, boxes.index, object, name="the tick boxes")


def positions(values: pd.Series, among: pd.Index) -> NDArray[np.int64]:
    """Where each value of a categorical stands in `among`, or -1."""
    return np.append(places(values.cat.categories, among), -1)[values.cat.codes.to_numpy()]


def places(ids: pd.Index, among: pd.Index) -> NDArray[np.int64]:
    """Where each id stands in `among`, or -1. pandas would keep a Python string for each."""
    if ids is among or ids.equals(among[: len(ids)]):
        return np.arange(len(ids))
    wanted, known = (pa.array(each.astype("str").array, pa.large_string()) for each in (ids, among))
    return np.array(pc.index_in(wanted, known).fill_null(-1), np.int64)


def label_counts(labels: pd.Series, n_votes: NDArray[np.int64] | None = None) -> pd.Series:
    """The votes for each label that has any, the commonest first. A row is `n_votes`, or one."""
    known = labels.cat.categories
    counts = np.bincount(labels.cat.codes.to_numpy(np.int64) + 1, n_votes, len(known) + 1)[1:]
    found = pd.Series(counts.round().astype(np.int64), known)
    return found[found > 0].sort_values(ascending=False, kind="stable")
