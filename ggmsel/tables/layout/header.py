"""Find the column names and the first row of data among a file's top rows."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.layout.cells import beyond_limit, is_missing, is_number, split_anchor, to_number
from ggmsel.tables.layout.grid import Grid
from ggmsel.tables.messages import HEADER_LINE, listing

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 100
_MIN_BODY = 8  # rows that show what a column usually holds
_INTEGER = re.compile(r"-?\d+")
_UNIT = re.compile(r"[(\[].*[)\]]")


def find_header(grid: Grid, header_line: int | None) -> tuple[list[int], int]:
    """Return the rows that hold the column names, if any do, and the first row of data."""
    if header_line == 0:
        return [], 0
    chosen = None if header_line is None else _row_at(grid, header_line)
    sample = grid.cells[: (chosen or 0) + _SAMPLE_ROWS, :_SAMPLE_COLUMNS]
    texts = np.array([[str(cell) for cell in row] for row in sample], dtype=object)
    filled = texts != ""
    numbers = np.vectorize(is_number)(texts)
    words = ~numbers & ~np.vectorize(is_missing)(texts)
    body = slice(len(texts) // 2, None)
    numeric = numbers[body].sum(axis=0) > words[body].sum(axis=0)
    # Headings are rows with words, and no numbers, where the body has numbers.
    bounds = np.vectorize(lambda text: bool(beyond_limit(text)))(texts)
    counts = Counter(texts.flat)
    anchors = np.vectorize(lambda text: counts[text] > 1 and bool(split_anchor(text)))(texts)
    has_numbers = (numbers | bounds | anchors)[:, numeric].any(axis=1)
    # A row of the usual answers is data, even with a slip in its one numeric column.
    recurs = pd.DataFrame(texts).apply(pd.Series.duplicated, keep=False).to_numpy(bool)
    usual = (words & recurs)[:, ~numeric].sum(axis=1)
    has_numbers |= numeric.any() & (usual > np.maximum(1, words[:, numeric].sum(axis=1)))
    heading = words[:, numeric].any(axis=1) & ~has_numbers
    if not numeric.any():
        heading = _above_answers(texts, words)
    # Dashes under the names are an underline, or the units of variables that have none.
    ruled = np.vectorize(lambda text: not text.strip("-"))(texts).all(axis=1) & filled.any(axis=1)

    def after_headings(row: int) -> int:
        rows = range(row + 1, len(texts))
        return next((later for later in rows if not (heading[later] or ruled[later])), row + 1)

    if chosen is not None:
        return [chosen], after_headings(chosen)
    # Qualtrics writes the names, the questions and then its own keys.
    if len(texts) > 2 and texts[2, 0].startswith('{"ImportId"'):
        return [0], 3

    used = np.flatnonzero(filled[body].any(axis=0))
    # The name above the row labels may be absent, at either end of the header.
    full = filled[:, used[1:] if len(used) > 1 else used].all(axis=1)
    if grid.separator is not None and len(used) > 2:
        full |= (grid.widths[: len(texts)] == used[-1]) & filled[:, used[:-1]].all(axis=1)
    if not numeric.any():
        row = int(full.argmax())
        return [row], after_headings(row)

    starts_with_word = words[np.arange(len(texts)), filled.argmax(axis=1)]
    first_data = int((has_numbers & (full | ~starts_with_word)).argmax())
    above = np.flatnonzero(heading[:first_data]).tolist()
    names = [row for row in above if full[row]] or [
        row for row in above if filled[row].sum() >= max(2, len(used) / 2)
    ]
    if names:
        rows = _choose(grid, texts, names)
        return rows, after_headings(rows[-1])
    top = int((has_numbers | ~words.any(axis=1)).argmax())
    if _names_are_numbers(grid, texts, top, numeric, numbers, words):
        return [top], top + 1
    return [], top


def _row_at(grid: Grid, line: int) -> int:
    rows = np.flatnonzero(grid.lines == line)
    if not rows.size:
        raise DataError(f"Line {line} holds no column names. Correct {HEADER_LINE}.")
    return int(rows[0])


def _above_answers(texts: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Mark the rows with words of their own in every column that repeats a few answers."""
    lower = texts[len(texts) // 2 :]
    repeating = np.array([1 < len(set(column)) <= len(column) / 2 for column in lower.T])
    if repeating.sum() < 2:
        return np.zeros(len(texts), dtype=bool)
    counts = Counter(texts[:, repeating].flat)
    return (words & (np.vectorize(counts.__getitem__)(texts) == 1))[:, repeating].all(axis=1)


def _choose(grid: Grid, texts: np.ndarray, rows: list[int]) -> list[int]:
    """Tell the column names from rows of units or of group names. Several may share the names."""

    def could_be_names(row: int) -> bool:
        cells = [cell for cell in texts[row] if cell]
        return len(set(cells)) == len(cells) and not all(map(_UNIT.fullmatch, cells))

    alone = [row for row in rows if could_be_names(row)]
    if not alone and len(set(map(tuple, grid.cells[rows].T))) == grid.cells.shape[1]:
        return rows
    rows = alone or rows
    if len(rows) > 1:
        options = " or ".join(
            f"line {grid.lines[row]} ({listing(grid.cells[row], 3)})" for row in rows[:4]
        )
        raise DataError(f"The column names could be on {options}. Say which with {HEADER_LINE}.")
    return rows


def _names_are_numbers(
    grid: Grid,
    texts: np.ndarray,
    row: int,
    numeric: np.ndarray,
    numbers: np.ndarray,
    words: np.ndarray,
) -> bool:
    """Judge a top row with numbers in it, such as years or pandas' 0, 1, 2. Warn if in doubt."""
    cells = list(texts[row, numbers[row]])
    integers = [int(cell) for cell in cells if _INTEGER.fullmatch(cell)]
    rising = len(integers) == len(cells) and integers == sorted(set(integers))
    counting = rising and len(cells) > 1 and integers == list(range(len(cells)))
    below = texts[row + 1 :][numbers[row + 1 :] & numbers[row]]
    whole_below = sum(bool(_INTEGER.fullmatch(cell)) for cell in below)
    labels = list(texts[row + 1 :, 0])
    has_index = (
        texts[row, 0] == ""
        and len(labels) > 0
        and (words[row + 1 :, 0].all() or labels == [str(n) for n in range(len(labels))])
    )
    if has_index and (counting or not numeric[0]):
        return True
    misplaced_words = words[row, numeric].sum()
    unlike_body = len(cells) > 1 and numbers[row, numeric].all() and 5 * whole_below < len(below)
    distinct = len(set(cells)) == len(cells)
    whole = distinct and len(integers) == len(cells)
    run = len(cells) if rising and cells and integers[-1] - integers[0] == len(cells) - 1 else 0
    corner = texts[row, 0] == "" and len(set(labels)) == len(labels) >= _MIN_BODY
    corner = corner and all(map(_INTEGER.fullmatch, labels))
    apart = distinct and _stands_apart(texts[row:, numbers[row]])
    is_header = bool(
        misplaced_words >= len(cells)
        or (rising and (misplaced_words or unlike_body))
        or run >= 6
        or (apart and (corner or (rising and len(cells) >= 5)))
    )
    in_doubt = counting or run >= 4 or corner or apart or (whole and unlike_body and len(cells) > 2)
    place = f"Line {grid.lines[row]} ({listing(grid.cells[row], 4)})"
    if is_header:
        warn(f"{place} was read as the column names. If it is data, give 0 to {HEADER_LINE}.")
    elif in_doubt or (words[row].any() and len(cells) > 1):
        warn(f"{place} was read as data. If it names the columns, say so with {HEADER_LINE}.")
    return is_header


def _stands_apart(texts: np.ndarray) -> bool:
    """Whether most numbers of the top row lie well outside the values below them."""
    if len(texts) <= _MIN_BODY or texts.shape[1] < 2:
        return False
    values = np.array([[to_number(text) for text in row] for row in texts], dtype=float)
    values[np.abs(values) > 1e300] = np.nan
    low, high = np.fmin.reduce(values[1:]), np.fmax.reduce(values[1:])
    beyond = np.maximum(low - values[0], values[0] - high)
    return bool((beyond > (high - low) / 2).mean() > 0.5)
