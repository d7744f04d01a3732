"""Columns of labels: subjects, groups and the levels of a category."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.answers.scales import plain
from ggmsel.tables.layout.cells import to_number
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.messages import filled_in, listing, name_row
from ggmsel.tables.numeric import is_real


def as_text(label: Hashable) -> str:
    return safe_name(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def number_form(label: str) -> str:
    """The shortest spelling of a label that is a number, such as "7" for "007"; else the label."""
    try:
        number = Decimal(label)
    except InvalidOperation:
        return label
    return (
        f"{number.normalize():f}" if number.is_finite() and abs(number.adjusted()) < 28 else label
    )


def as_levels(column: pd.Series) -> pd.Categorical:
    """In a categorical's own order, and otherwise sorted, so that the rows' order is immaterial."""
    if isinstance(column.dtype, pd.CategoricalDtype) or is_real(column.dtype):
        return pd.Categorical(column).remove_unused_categories()
    texts = column.map(as_text)
    levels = sorted(texts.unique())
    numbers = {level: number for level in levels if (number := to_number(level)) is not None}
    if len(numbers) == len(levels):
        levels.sort(key=numbers.__getitem__)
    return pd.Categorical(texts, levels)


def respell(labels: Sequence[str], known: Iterable[str]) -> list[str]:
    """Spell labels as a fit did, if they differ from its labels only as "7" does from "007"."""
    spellings = defaultdict(list)
    for label in known:
        spellings[number_form(label)].append(label)
    # "1.10" is another label than "1.1", so only whole numbers are matched in this way.
    matches = (spellings[form] if "." not in (form := number_form(x)) else [] for x in labels)
    return [x[0] if len(x) == 1 else label for label, x in zip(labels, matches, strict=True)]


def refuse_gaps(column: pd.Series, option: str) -> None:
    """Only variables are imputed, so a column with any other role must be complete."""
    gaps = (column.isna() | column.astype(object).isin(["", np.inf, -np.inf])).to_numpy()
    if not gaps.any():
        return
    where = f"{name_row(column.index, int(gaps.argmax()))} (rows without one: {gaps.sum():,})"
    if column.name is None:
        raise DataError(f"The label is missing in {where}. Give every row one in {option}.")
    is_text = not is_real(column.dtype)
    raise DataError(
        f"Column {str(column.name)!r}, named in {option}, has a gap in "
        f"{where}. Only variables may have gaps. Fill these, or leave their rows out with "
        f"{filled_in('complete', [str(column.name)])}."
        + is_text
        * " A cell that reads 'NA' counts as a gap: rename it if it is a label."
    )


def warn_of_look_alikes(labels: Iterable[str], column: pd.Series, option: str) -> None:
    """Warn of labels that differ only in case, spaces, a final stop or the form of a character."""
    place = option if column.name is None else f"column {str(column.name)!r}"
    spellings = defaultdict(list)
    for label in labels:
        key = plain(label).rstrip(".,; ").replace("\N{ZERO WIDTH SPACE}", "")
        spellings[key if "." in number_form(key) else number_form(key)].append(label)
    if alike := [found for found in spellings.values() if len(found) > 1]:
        shown = "; ".join(" and ".join(_distinguished(found)) for found in alike[:6])
        rest = f"; and {len(alike) - 6:,} more" if len(alike) > 6 else ""
        warn(
            f"Some labels in {place} look alike, but are kept apart: {shown}{rest}. "
            "If they mean the same, spell them the same in the table."
        )
    if "NA" in spellings["na"] and column.name is not None:
        warn(
            f"In {place}, 'NA' was read as a label like {listing(column[column != 'NA'][:1])}. "
            f"If it marks a gap, leave those rows out with {filled_in('missing', ['NA'])} and "
            f"{filled_in('complete', [str(column.name)])}."
        )


def _distinguished(labels: list[str]) -> Iterable[str]:
    """Quoted, with their characters spelled out if they would otherwise print the same."""
    printed = {unicodedata.normalize("NFKC", label) for label in labels}
    return map(repr if len(printed) == len(labels) else ascii, labels)
