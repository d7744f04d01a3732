"""Turn cells, as people write them, into numbers."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.messages import DECIMAL

TEXT = np.dtypes.StringDType()

_MISSING_TEXT = ("", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "<NA>", "NULL")
# These could be the name of a group, so they mean "missing" only among numbers.
_MISSING_NUMBER = {text.lower() for text in _MISSING_TEXT} | {
    *("none", "missing", "n.a.", "#na", "#null!", "\\n"),
    *(".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"),
}
_TRUTH = {"true": 1.0, "false": 0.0}
_SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("$€£¥", "")
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?|[+-]?inf(?:inity)?"
    )
    for mark, other in (".,", ",.")
}
_ANCHORS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"(?P<number>[+-]?\d+(\.\d+)?(e[+-]\d+)?) ?= ?(?P<words>.+)",
        r"\(?(?P<number>[+-]?\d{1,4}) ?[-\N{EN DASH}\N{EM DASH}:.)] ?(?P<words>[^\W\d].+)",
        r"(?P<number>[+-]?\d{1,4}) ?\((?P<words>[^\W\d].+)\)",
        r"(?P<words>[^\W\d].+?) ?\((?P<number>[+-]?\d{1,2})\)",
    )
]


def is_missing(text: str) -> bool:
    """Whether the text stands for a missing number."""
    return text.strip().lower() in _MISSING_NUMBER


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return to_number(text) is not None


def is_word(text: str) -> bool:
    """Whether the text is neither a number nor a missing one."""
    return not (is_missing(text) or is_number(text))


def to_number(text: str) -> float | None:
    """The number that the text stands for, trying a decimal point before a comma."""
    number = _number(text, ".")
    return _number(text, ",") if number is None else number


def split_anchor(text: str) -> tuple[float, str] | None:
    """The number and the words of an answer such as "5 - Always" or "Always (5)"."""
    for pattern in _ANCHORS:
        if match := pattern.fullmatch(text):
            return float(match["number"]), match["words"]
    return None


def parse_columns(
    columns: Sequence[np.ndarray], names: Sequence[Any], decimal: str | None, semicolons: bool
) -> tuple[list[Any], str]:
    """Convert each column that holds only numbers and gaps. Also return the decimal mark."""
    parts = [_separate(column) for column in columns]
    mark = decimal or _decimal_mark([texts for texts, _ in parts], names, semicolons)
    return [
        _parse(column, texts, stored, mark)
        for column, (texts, stored) in zip(columns, parts, strict=True)
    ], mark


def _number(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS).strip().lower()
    if text in _TRUTH:
        return _TRUTH[text]
    divisor = 1.0
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if text.endswith("%"):
        text, divisor = text[:-1].strip(), 100.0
    if not _NUMBER[mark].fullmatch(text):
        return None
    digits = re.sub("[, ']" if mark == "." else "[. ']", "", text)
    return float(digits.replace(",", ".")) / divisor


def _separate(column: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Split cells into text and the values already stored as numbers, which have no mark."""
    if column.dtype == TEXT:
        return column, None
    numeric = np.array([isinstance(cell, Real | Decimal) for cell in column], dtype=bool)
    stored = np.where(numeric, column, np.nan).astype(np.float64)
    texts = np.where(numeric | pd.isna(column), "", column).astype(TEXT)
    return np.strings.strip(texts), stored


def _holding(texts: np.ndarray, character: str) -> np.ndarray:
    return np.strings.find(texts, character) >= 0


def _decimal_mark(columns: Sequence[np.ndarray], names: Sequence[Any], semicolons: bool) -> str:
    """Find the mark from cells that can be read only one way, and refuse to guess."""

    def cells(character: str) -> Iterator[tuple[str, Any]]:
        for texts, name in zip(columns, names, strict=True):
            for text in texts[_holding(texts, character)]:
                yield text, name

    def proof(mark: str, other: str) -> str | None:
        for character in mark + other:
            for text, name in cells(character):
                if _number(text, mark) is not None and _number(text, other) is None:
                    return f"{text!r} in column {str(name)!r}"
                if character == other and text.count(other) == 1 and mark not in text:
                    break
        return None

    doubtful = (cell for mark in (",." if semicolons else ",") for cell in cells(mark))
    example = next((cell for cell in doubtful if is_number(cell[0])), None)
    if example is None:
        return "."
    point, comma = proof(".", ","), proof(",", ".")
    if point and comma:
        raise DataError(
            f"The table mixes decimal points ({point}) and decimal commas ({comma}). "
            f"Correct the cells, or choose with {DECIMAL}."
        )
    if not point and not comma:
        raise DataError(
            f"{example[0]!r} in column {str(example[1])!r} may have a decimal mark or a thousands "
            f"separator. Say which mark is decimal with {DECIMAL}."
        )
    return "." if point else ","


def _parse(column: np.ndarray, texts: np.ndarray, stored: np.ndarray | None, mark: str) -> Any:
    values = _numbers(texts, mark)
    if values is None:
        cells = pd.Series(column.astype(object))
        return cells.mask(cells.isin(_MISSING_TEXT)).infer_objects().array
    if stored is not None:
        values = np.where(texts == "", stored, values)
    if len(texts) and texts[0].lower() in _TRUTH and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    if (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        return values.astype(np.int64)
    return values


def _numbers(texts: np.ndarray, mark: str) -> np.ndarray | None:
    """Convert a column, or return None if a cell is no number."""
    # Python would read the label 1_2 as twelve, and 1.200 as a fraction whatever the mark.
    if not (_holding(texts, "_").any() or (mark == "," and _holding(texts, ".").any())):
        plain = np.strings.replace(texts, ",", ".") if mark == "," else texts.copy()
        plain[(plain == "") | (plain == "NA")] = "nan"
        try:
            return plain.astype(np.float64)
        except ValueError:
            pass
    codes, distinct = pd.factorize(texts.astype(object))
    values = np.empty(len(distinct))
    for position, text in enumerate(distinct):
        value = np.nan if is_missing(text) else _number(text, mark)
        if value is None:
            return None
        values[position] = value
    return values[codes]
