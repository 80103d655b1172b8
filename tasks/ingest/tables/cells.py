"""Cells as text or as numbers, the same whichever file they came from."""

import re
import string
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan", "none", "null", "<na>", "?", "-", "."})
_NARROW = {ord(plain) + 0xFEE0: plain for plain in string.ascii_letters + string.digits}
_WHOLE = re.compile(r"([+-]?\d+)[.,\uff0e]0+")
_EXPONENT = re.compile(r"-?\d\.\d+[eE]\+0[0-3]")  # as NumPy writes a matrix to text
_GROUPED = {
    ".": r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?",
    ",": r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?",
}


def is_nested(value: Any) -> bool:
    return isinstance(value, list | dict | np.ndarray | tuple | set | frozenset)


def as_text(values: pd.Series, where: str) -> pd.Series:
    """A categorical of trimmed strings, with blanks missing. 7, 7.0 and "7" are all "7"."""
    try:
        codes, distinct = factorized(values)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"{where}: column {values.name!r} holds lists or objects, not one value a row"
        ) from None
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    if pd.api.types.is_integer_dtype(distinct.dtype):
        return _categorical(codes, text_of_integers(distinct), values)
    if pd.api.types.is_string_dtype(distinct):
        texts = distinct.astype("str").str.strip()
        if not texts.str.isascii().all():
            texts = texts.str.normalize("NFC").str.strip("\ufeff\u200b")
    else:
        texts = pd.Index([_text(value, where, values.name) for value in distinct], dtype="str")
    is_tidy = texts.equals(distinct) and not (texts == "").any()
    return (_categorical if is_tidy else _merged)(codes, texts, values)


def factorized(values: pd.Series) -> tuple[NDArray[Any], pd.Index]:
    """`pd.factorize`. Integers in a narrow range, as most ids and labels are, need no hashing."""
    if values.dtype.kind != "i" or values.empty or values.hasnans:
        return pd.factorize(values)
    numbers = values.to_numpy(np.int64)
    least, n = int(numbers.min()), len(numbers)
    if (width := int(numbers.max()) - least + 1) > n:
        return pd.factorize(values)
    numbers, rows, table = numbers - least, np.arange(n), np.full(width, n)
    np.minimum.at(table, numbers, rows)
    is_first = np.zeros(n + 1, bool)
    is_first[table] = True
    distinct = numbers[is_first[:n]]
    table[distinct] = rows[: len(distinct)]
    return table[numbers], pd.Index(distinct + least)


def text_of_integers(values: pd.Index) -> pd.Index:
    import pyarrow as pa

    return pd.Index(pd.array(pa.array(values.array).cast(pa.large_string()), dtype="str"))


def _text(value: Any, where: str, column: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        if abs(float(value)) > 2**53:
            raise InputError(
                f"{where}: {value!r} in column {column!r} was stored as a float and has lost "
                "digits; save the column as text"
            )
        return str(int(value))
    return unicodedata.normalize("NFC", str(value)).strip()


def renamed(values: pd.Series, rename: Callable[[str], str]) -> pd.Series:
    """Rename a categorical's categories. Equal names merge, and "" becomes missing."""
    texts = pd.Index([rename(name) for name in values.cat.categories], dtype="str")
    return _merged(values.cat.codes.to_numpy(), texts, values)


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
    return text if text.isascii() else text.translate(_NARROW)


def as_labels(values: pd.Series, where: str) -> pd.Series:
    return renamed(as_text(values, where), lambda label: whole_number(plain_width(label)))


def _merged(codes: NDArray[Any], texts: pd.Index, like: pd.Series) -> pd.Series:
    recode, names = pd.factorize(texts.where(texts != ""))
    return _categorical(np.append(recode, -1)[codes], names, like)


def _categorical(codes: NDArray[Any], names: pd.Index, like: pd.Series) -> pd.Series:
    # The names are distinct. The public way checks that again, with a Python string for each,
    # which is slow for many ids. tests/test_dependencies.py watches over this call.
    kind = pd.CategoricalDtype._from_fastpath(names, ordered=False)
    values = pd.Categorical.from_codes(codes, dtype=kind, validate=False)
    return pd.Series(values, index=like.index, name=like.name)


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
