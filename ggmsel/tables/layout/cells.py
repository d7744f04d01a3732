"""Turn cells, as people write them, into numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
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
_NUMERAL = re.compile(r"\d+(\.\d+)?")
_AS_PRINTED = re.compile(r"-?(0|[1-9]\d*)(\.0|\.\d*[1-9])?|(?i:true|false)")
_EXACT_DIGITS = 15  # those that a float is sure to keep
_LIMIT = r"(?:[lu]?lo[dq]|m?dl|(?:the )?(?:detection )?limit)"
_BOUND = re.compile(
    rf"(?P<below>[<≤]=? ?(?:-?\d*[.,]?\d+(?:e-?\d+)?|{_LIMIT})|below {_LIMIT}|b(?:dl|lq|ql|lo[dq]))"
    rf"|[>≥]=? ?(?:[\d.,]+|{_LIMIT})|above {_LIMIT}",
    re.IGNORECASE,
)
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


def beyond_limit(text: str) -> int:
    """-1 for a cell below a detection limit, such as "<0.5" or "<LOD", 1 above one, or else 0."""
    match = _BOUND.fullmatch(text.strip())
    return 0 if match is None else -1 if match["below"] else 1


def is_padded(text: str) -> bool:
    """Whether a long numeral begins with zeros, as an identifier may and a measurement does not."""
    return len(text) >= 8 and text.startswith("00")


def holds_numerals(column: pd.Series) -> bool:
    """Whether a column is text made of digits, as `parse_columns` leaves identifiers."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return False
    return all(_NUMERAL.fullmatch(str(cell)) for cell in column.dropna().unique())


def split_anchor(text: str) -> tuple[float, str] | None:
    """The number and the words of an answer such as "5 - Always" or "Always (5)"."""
    for pattern in _ANCHORS:
        if match := pattern.fullmatch(text):
            return float(match["number"]), match["words"]
    return None


def parse_columns(
    columns: Sequence[np.ndarray],
    names: Sequence[Any],
    decimal: str | None,
    semicolons: bool,
    labels: Collection[str] = (),
) -> tuple[list[Any], str]:
    """Convert each column that holds only numbers and gaps. Also return the decimal mark.

    A column named in ``labels`` is converted only if its numbers print as they were written.
    """
    parts = [_separate(column) for column in columns]
    others = [j for j, name in enumerate(names) if str(name) not in labels]
    mark = decimal or _decimal_mark(
        [parts[j][0] for j in others], [names[j] for j in others], semicolons
    )
    return [
        _parse(column, *part, mark, str(name) in labels)
        for column, part, name in zip(columns, parts, names, strict=True)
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


def _parse(
    column: np.ndarray, texts: np.ndarray, stored: np.ndarray | None, mark: str, is_label: bool
) -> Any:
    values = _numbers(texts, mark)
    if values is None:
        return _as_words(column, "." if is_label else mark)
    if stored is not None:
        values = np.where(texts == "", stored, values)
        if is_label or (np.abs(stored) >= 10**_EXACT_DIGITS).any():
            written = [str(cell).removesuffix(".0") for cell in column]
            texts = np.where(texts == "", np.array(written, TEXT), texts)
    filled = ~np.isnan(values)
    if (_lose_text if is_label else _are_identifiers)(texts[filled], values[filled]):
        return pd.Series(texts.astype(object)).where(filled).infer_objects().array
    if len(texts) and texts[0].lower() in _TRUTH and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    if (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        return values.astype(np.int64)
    return values


def _as_words(column: np.ndarray, mark: str) -> Any:
    """A column that is not all numbers, with its gaps marked."""
    cells = pd.Series(column.astype(object))
    gaps = cells.isin(_MISSING_TEXT)
    words = [str(cell) for cell in cells[~gaps].dropna().unique()]
    if _are_initials(words):
        gaps &= cells != "NA"
    if mark == "," and any(map(beyond_limit, words)):  # the mark is not known later on
        numbers = {word: _number(word, mark) for word in words}
        cells = cells.map(lambda cell: cell if numbers.get(cell) is None else numbers[cell])
    return cells.mask(gaps).infer_objects().array


def _are_initials(words: list[str]) -> bool:
    """Whether "NA" would be one more code among these, as it is beside "EU" and "SA"."""
    is_answer = len(words) == 2 and "NO" in words
    capitals = len(words) > 1 and all(re.fullmatch("[A-Z]{2,5}", word) for word in words)
    return capitals and not is_answer and 2 * sum(len(word) == 2 for word in words) >= len(words)


def _lose_text(texts: np.ndarray, values: np.ndarray) -> bool:
    """Whether these labels would be respelled or merged if they became numbers."""
    distinct = set(texts.tolist())
    plain = all(_AS_PRINTED.fullmatch(text) and len(text) <= _EXACT_DIGITS for text in distinct)
    return not plain or len({text.lower() for text in distinct}) > len(np.unique(values))


def _are_identifiers(texts: np.ndarray, values: np.ndarray) -> bool:
    """Whether numerals in a column of unknown role are written as no measurement is.

    They are whole and too long for a float, or long and padded with zeros, or they use
    spellings such as 1.1 and 1.10 side by side, each of them repeatedly.
    """
    if not len(texts) or values.min() < 0:
        return False
    if values.max() >= 2**53:
        return bool(np.strings.isdecimal(texts).all())
    if not is_padded(texts[values.argmin()]):
        codes, lengths = pd.factorize(values)[0], np.strings.str_len(texts)
        usual = np.empty(len(texts), lengths.dtype)
        usual[codes] = lengths
        if (usual[codes] == lengths).all():
            return False
        counts = Counter(texts.tolist())
        if min(counts.values()) < 2 or len({"." in text for text in counts}) > 1:
            return False
    return all(_NUMERAL.fullmatch(text) for text in set(texts.tolist()))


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
