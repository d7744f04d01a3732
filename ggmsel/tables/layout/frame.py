"""Arrange a file's cells as a table with column names and row labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.layout.cells import is_number, is_word, parse_columns
from ggmsel.tables.layout.grid import Grid
from ggmsel.tables.layout.header import find_header
from ggmsel.tables.messages import HEADER_LINE, listing
from ggmsel.tables.options import Options


def default_names(count: int) -> list[str]:
    """Names for columns that have none."""
    return [f"x{position}" for position in range(count)]


def with_columns(frame: pd.DataFrame, replacements: Mapping[int, Any]) -> pd.DataFrame:
    """A new frame with other arrays at some positions. One at a time would take quadratic time."""
    if not replacements:
        return frame.copy(deep=False)
    columns = {
        j: replacements[j] if j in replacements else frame.iloc[:, j].array
        for j in range(frame.shape[1])
    }
    return pd.DataFrame(columns).set_axis(frame.index).set_axis(frame.columns, axis=1)


def grid_to_frame(grid: Grid, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the grid's table and how it was read. An unnamed first column labels the rows."""
    if not grid.cells.size:
        raise DataError("The file is empty. Export the table again.")
    headers, start = find_header(grid, options.header_line)
    header = headers[-1] if headers else None
    stop = _end_of_data(grid, start)
    if start >= stop:
        raise DataError("The file has column names but no rows of data. Export the table again.")
    names = [" ".join(map(str, cells)).strip() for cells in grid.cells[headers].T]
    if len(headers) > 1:
        warn(f"The column names take several lines, and were joined, as in {names[-1]!r}.")
    if header and start + 1 < stop and _names_the_labels(grid.cells[start : start + 2]):
        names[0], headers, start = str(grid.cells[start, 0]), [*headers, start], start + 1
    _report_skipped(grid, headers, start, stop, options.header_line)

    body = grid.cells[start:stop]
    if grid.separator is not None:
        names = _align_names(grid, names, header, slice(start, stop))
    used = np.flatnonzero((body != "").any(axis=0) | np.array([bool(name) for name in names]))
    if header is None:
        used = np.arange(used[0], used[-1] + 1)
    index = None
    if header is not None and not names[used[0]]:
        index, used = _row_labels(body[:, used[0]]), used[1:]
    kept = [names[j] or name for j, name in zip(used, default_names(len(used)), strict=True)]
    cells = [body[:, j] for j in used]
    semicolons = grid.separator == ";"
    columns, mark = parse_columns(cells, kept, options.decimal, semicolons, options.labels)
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(body)))
    frame.columns = pd.Index(kept)
    if options.transpose and (rows := [i for i, x in enumerate(body[:, 0]) if x in options.labels]):
        frame = frame.astype(object)  # these rows will be columns of labels
        frame.iloc[rows] = body[rows][:, used].astype(object)
    place = " and ".join(f"line {line}" for line in grid.lines[headers]) or "none"
    facts = grid.facts | {"decimal mark": mark, "header": place}
    return frame if index is None else frame.set_axis(index), facts


def _names_the_labels(rows: np.ndarray) -> bool:
    """Under several lines of names, pandas writes one such as "Date" on a line of its own."""
    name, label = (any(map(str.isdigit, str(cell))) for cell in rows[:, 0])
    return label and not name and is_word(str(rows[0, 0])) and bool((rows[0, 1:] == "").all())


def _end_of_data(grid: Grid, start: int) -> int:
    """Leave out notes below the table: lines with nothing but a first cell of several words."""
    stop = len(grid.cells)
    while stop > start + 1 and grid.cells.shape[1] > 1:
        first, *others = grid.cells[stop - 1]
        is_note = isinstance(first, str) and " " in first and is_word(first)
        if is_note and is_word(str(grid.cells[start, 0])):
            # In a column of labels this may be an empty row, unless the separators are absent.
            is_note = grid.separator is not None and grid.widths[stop - 1] == 1
        if not is_note or any(cell != "" for cell in others):
            break
        stop -= 1
    return stop


def _report_skipped(
    grid: Grid, headers: list[int], start: int, stop: int, header_line: int | None
) -> None:
    top = range(headers[0] if header_line else 0, start)
    skipped = [row for row in (*top, *range(stop, len(grid.cells))) if row not in headers]
    if skipped:
        lines = ", ".join(str(line) for line in grid.lines[skipped[:10]])
        texts = (" ".join(map(str, grid.cells[row])).strip() for row in skipped)
        warn(
            f"Skipped a title, units or notes on line {lines}: {listing(texts, 3)}. "
            f"If the column names are elsewhere, use {HEADER_LINE}."
        )


def _align_names(grid: Grid, names: list[str], header: int | None, rows: slice) -> list[str]:
    """Check that each line has a cell for each name, allowing for R's short header."""
    widths, lines, body = grid.widths[rows], grid.lines[rows], grid.cells[rows]
    triangular = len(widths) > 1 and widths[0] <= 2 and bool((np.diff(widths) == 1).all())
    if header is None:
        expected = int(widths[-1] if triangular else np.bincount(widths).argmax())
    else:
        expected = int(grid.widths[header])
        one_more = widths[-1] == expected + 1 and (triangular or (widths == widths[-1]).all())
        if one_more and (body[:, expected] != "").any() and _could_be_labels(body[:, 0]):
            names, expected = ["", *names[:-1]], expected + 1
        while expected > widths.max() and not names[expected - 1]:
            expected -= 1
    long = (body[:, expected:] != "").any(axis=1)
    short = (widths < expected) & (not triangular)
    # With spaces as separators there is no telling which cell of a short line is absent.
    wrong = long | short if grid.separator == " " else long
    if wrong.any():
        row = wrong.argmax()
        raise DataError(
            f"Line {lines[row]} has {widths[row]} cells where {expected} are expected. "
            "Put quotes around cells that contain the separator, and write NA in empty ones."
        )
    if short.any():
        row = short.argmax()
        warn(
            f"Line {lines[row]} has only {widths[row]} of {expected} cells (short lines: "
            f"{short.sum():,}). The rest were read as missing; check that the file is complete."
        )
    return names


def _is_measurement(text: str) -> bool:
    return is_number(text) and ("." in text or "," in text)


def _could_be_labels(cells: np.ndarray) -> bool:
    return len(set(cells)) == len(cells) and not any(map(_is_measurement, cells[:100]))


def _row_labels(cells: np.ndarray) -> pd.Index:
    labels = [str(cell) for cell in cells]
    if any(map(_is_measurement, labels[:100])):
        warn(
            f"The first column ({listing(labels, 3)}) has no name, so it gives the row labels. "
            "If it is a variable, give it a name in the file."
        )
    if all(label.isdecimal() and len(label) < 19 and str(int(label)) == label for label in labels):
        return pd.Index([int(label) for label in labels])
    return pd.Index(labels)
