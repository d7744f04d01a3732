"""Turn answers in words into numbers."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.answers.scales import (
    answers_in,
    cells_in,
    find_scales,
    is_non_answer,
    is_ordered,
    plain,
    text_positions,
    two_values,
)
from ggmsel.tables.layout.cells import is_missing, is_padded, split_anchor, to_number
from ggmsel.tables.layout.frame import with_columns
from ggmsel.tables.messages import LEVELS, MISSING, filled_in, listing, name_columns
from ggmsel.tables.options import as_list

Numbering = dict[str, float]  # by the text of the cell
_MAX_ANCHORS = 30


def apply_levels(frame: pd.DataFrame, levels: list[Any]) -> pd.DataFrame:
    """Number the answers of each column by the first of the user's scales that has them all."""
    nested = bool(levels) and all(map(pd.api.types.is_list_like, levels))
    scales = [_places(as_list(scale)) for scale in (levels if nested else [levels])]
    numberings = {}
    for position in text_positions(frame):
        column = frame.iloc[:, position]
        counts = Counter(cells_in(column))
        scale = max(scales, key=lambda scale: sum(plain(text) in scale for text in counts))
        numbering = {text: scale[plain(text)] for text in counts if plain(text) in scale}
        strays = [text for text in counts if text not in numbering and not is_missing(text)]
        if numbering and not strays:
            numberings[position] = numbering
        elif sum(counts[text] for text in numbering) > sum(counts[text] for text in strays):
            raise DataError(
                f"Column {str(column.name)!r} also has {listing(strays)}. Give each answer its "
                f"place in {LEVELS}, or name it in {MISSING} if it is no answer."
            )
    if not numberings:
        texts = [x for j in text_positions(frame) for x in answers_in(frame.iloc[:, j])]
        found = (
            f"The text in the table is {listing(dict.fromkeys(texts))}"
            if texts
            else "All hold numbers"
        )
        raise DataError(f"No column holds just the answers in {LEVELS}. {found}.")
    return _renumbered(frame, numberings)


def read_numbered_scales(frame: pd.DataFrame) -> pd.DataFrame:
    """Read "5 - Always" as 5, except in a column that may instead be the labels of groups."""
    found = _anchored(frame)
    uses = Counter(text for numbering in found.values() for text in numbering)
    scales = {
        position: numbering
        for position, numbering in found.items()
        if any(uses[text] > 1 or not split_anchor(text) for text in numbering)
    }
    return _read_anchors(frame, scales)


def read_plain_answers(frame: pd.DataFrame) -> pd.DataFrame:
    """Number the variables that need no help: those with numbered answers, or with only two."""
    frame = _read_anchors(frame, _anchored(frame))
    ordered = [j for j in text_positions(frame) if is_ordered(frame.iloc[:, j])]
    _warn_of_non_answers(frame, {j: answers_in(frame.iloc[:, j]) for j in ordered})
    numberings: dict[int, Numbering] = {}
    for scale in find_scales(frame):
        if codes := two_values(scale):
            warn(
                f"In {name_columns(frame.columns[scale.positions])}, "
                f"{' and '.join(f'{text!r} was read as {code}' for text, code in codes.items())}. "
                f"To choose the order yourself, use {LEVELS}."
            )
            places = {plain(text): code for text, code in codes.items()}
            for j in scale.positions:
                texts = answers_in(frame.iloc[:, j])
                numberings[j] = {text: places.get(plain(text), np.nan) for text in texts}
    return _renumbered(frame, numberings)


def _places(levels: list[Any]) -> Numbering:
    places = {plain(x): float(place) for place, x in enumerate(levels, start=len(levels) != 2)}
    if len(places) < max(2, len(levels)):
        raise DataError(
            f"{LEVELS} takes two or more different answers, lowest first, "
            f"but was given [{listing(levels)}]."
        )
    return places


def _anchored(frame: pd.DataFrame) -> dict[int, Numbering]:
    numberings = ((j, _anchor_numbers(frame.iloc[:, j])) for j in text_positions(frame))
    return {position: numbering for position, numbering in numberings if numbering}


def _anchor_numbers(column: pd.Series) -> Numbering | None:
    """The number of each answer, if all have one and some have words too."""
    numbering, anchors = {}, set()
    for text in answers_in(column):
        if anchor := split_anchor(text):
            numbering[text] = anchor[0]
            anchors.add((anchor[0], plain(anchor[1])))
        elif is_padded(text):
            return None
        elif "," not in text and (number := to_number(text)) is not None:
            numbering[text] = number
        elif not is_missing(text):
            return None
    if is_ordered(column):
        numbers = [numbering[x] for x in map(str, column.cat.categories) if x in numbering]
        return numbering if anchors and numbers == sorted(set(numbers)) else None
    # Dates such as 1-Jan, and labels such as 2-B1, do not pair each number with its own words.
    paired = len(dict(anchors)) == len({words for _, words in anchors}) == len(anchors)
    return numbering if paired and 0 < len(anchors) <= _MAX_ANCHORS else None


def _read_anchors(frame: pd.DataFrame, numberings: dict[int, Numbering]) -> pd.DataFrame:
    # The labelled codes of a statistics package are numbers already, and need no notice.
    if written := [j for j in numberings if not is_ordered(frame.iloc[:, j])]:
        example = next(filter(split_anchor, numberings[written[0]]))
        warn(
            f"Answers such as {example!r} in {name_columns(frame.columns[written])} "
            "were read as their numbers."
        )
    words = {
        position: [anchor[1] for anchor in map(split_anchor, numbering) if anchor]
        for position, numbering in numberings.items()
    }
    _warn_of_non_answers(frame, words)
    return _renumbered(frame, numberings)


def _warn_of_non_answers(frame: pd.DataFrame, words: Mapping[int, list[str]]) -> None:
    found = {j: blanks for j in words if (blanks := list(filter(is_non_answer, words[j])))}
    if blanks := sorted({text for texts in found.values() for text in texts}):
        warn(
            f"The scale of {name_columns(frame.columns[list(found)])} counts {listing(blanks)} "
            f"as an answer. To make such cells gaps, use {filled_in('missing', blanks)}."
        )


def _renumbered(frame: pd.DataFrame, numberings: Mapping[int, Numbering]) -> pd.DataFrame:
    columns = {}
    for position, numbering in numberings.items():
        codes, cells = pd.factorize(frame.iloc[:, position])
        values = np.array([*(numbering.get(str(x), np.nan) for x in cells), np.nan])[codes]
        whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
        columns[position] = values.astype(np.int64) if whole else values
    return with_columns(frame, columns)
