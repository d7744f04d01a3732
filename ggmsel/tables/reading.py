"""One reader for arrays, data frames and files."""

import difflib
import os
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.answers.gaps import blank_codes
from ggmsel.tables.answers.numbering import apply_levels, read_numbered_scales
from ggmsel.tables.checks.summaries import warn_of_summary_labels
from ggmsel.tables.formats.detection import read_file
from ggmsel.tables.formats.memory import from_memory
from ggmsel.tables.layout.cells import parse_columns
from ggmsel.tables.layout.frame import with_columns
from ggmsel.tables.layout.names import label_rows, safe_name, swap_axes, with_safe_names
from ggmsel.tables.messages import COLUMNS, DECIMAL, EXCLUDE, listing, name_columns
from ggmsel.tables.options import Options, Selection, as_list


def read_table(
    source: Any,
    *,
    columns: Selection = None,
    exclude: Selection = None,
    transpose: bool = False,
    sheet: str | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Selection = None,
    levels: Iterable[Any] | None = None,
) -> pd.DataFrame:
    """Read a table with one row per observation. Columns of text stay text.

    Args:
        source: An array, nested lists, a DataFrame, or the path of a CSV, TSV, text, xlsx,
            Parquet, Feather, SPSS, Stata or SAS file.
        columns: Names of the columns to keep, in order.
        exclude: Names of the columns to leave out.
        transpose: The variables are in rows. `columns` and `exclude` then name those rows;
            `exclude` may also name the source's columns.
        sheet: The name of the worksheet, if several hold numbers.
        header_line: The line with the column names, counted from 1, or 0 if there is none.
        decimal: "." or ",", if the numbers do not show which it is.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        missing: Numbers or words that stand for a missing value, such as `[-99, "Refused"]`.
        levels: Answers in words, from lowest to highest, to be read as 1, 2, 3, ... (two are read
            as 0 and 1). Give a list of such lists if columns use different scales.

    Raises:
        DataError: The source cannot be read, or could be read in more than one way.
    """
    options = Options(
        columns, exclude, transpose, sheet, header_line, decimal, encoding, missing, levels
    )
    return read_numbered_scales(read_source(source, options)[0])


def read_to_fit(source: Any) -> pd.DataFrame:
    """Like `read_table`, but a file with too many variables is refused from its first lines."""
    return read_numbered_scales(read_source(source, Options(to_fit=True))[0])


def read_source(source: Any, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table, with numbered answers as written, and the facts of how a file was read."""
    options = replace(options, exclude=as_list(options.exclude))
    if options.decimal not in (None, ".", ","):
        raise DataError(f"{options.decimal!r} is not a decimal mark. Use {DECIMAL}.")
    if is_path(source):
        frame, facts = read_file(Path(os.path.expanduser(os.fsdecode(source))), options)
    elif (options.sheet, options.header_line, options.encoding) != (None, None, None):
        raise DataError("sheet, header_line and encoding apply only to files. Leave them out.")
    else:
        frame, facts = from_memory(source), {}
    frame = _select(frame, options)
    codes = as_list(options.missing)
    if options.transpose or not is_path(source) or codes:
        mark = facts.get("decimal mark", options.decimal)
        frame = _parse_text(frame, mark)
        if codes:  # a word among numbers made its column text
            frame = _parse_text(blank_codes(frame, codes), mark)
    if options.levels is not None:
        frame = apply_levels(frame, as_list(options.levels))
    return frame, facts


def is_path(source: object) -> bool:
    """Whether the source names a file."""
    return isinstance(source, str | os.PathLike)


def find_columns(frame: pd.DataFrame, wanted: Iterable[Hashable], option: str) -> list[int]:
    """Return the positions of the named columns, comparing names as text."""
    positions: dict[str, list[int]] = {}
    for position, label in enumerate(frame.columns):
        positions.setdefault(str(label), []).append(position)
    names = [safe_name(str(name)) for name in wanted]
    if unknown := [name for name in names if name not in positions]:
        close = difflib.get_close_matches(unknown[0], positions, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(positions)}."
        raise DataError(f"The table has no {name_columns(unknown)}, named in {option}. {hint}")
    return [position for name in names for position in positions[name]]


def _select(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Put the variables in columns, and keep those that are wanted."""
    if len(frame.columns) and frame.columns[0] in ("Unnamed: 0", ""):
        frame = label_rows(frame).rename_axis(index=None)
    frame, unwanted = with_safe_names(frame), as_list(options.exclude)
    if options.transpose:
        present = {str(label) for label in frame.columns}
        dropped = set(find_columns(frame, [x for x in unwanted if str(x) in present], EXCLUDE))
        frame = frame.iloc[:, [j for j in range(frame.shape[1]) if j not in dropped]]
        frame = with_safe_names(swap_axes(frame))
        unwanted = [name for name in unwanted if str(name) not in present]
    if options.columns is not None or unwanted:
        everything = list(range(frame.shape[1]))
        chosen = options.columns
        selected = everything if chosen is None else find_columns(frame, as_list(chosen), COLUMNS)
        dropped = set(find_columns(frame, unwanted, EXCLUDE))
        kept = [position for position in selected if position not in dropped]
        warn_of_summary_labels(frame.iloc[:, sorted({*everything} - {*kept})])
        frame = frame.iloc[:, kept]
    repeated = [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]
    if repeated:
        raise DataError(
            f"Column names are repeated: {listing(repeated)}. Give each column its own name, "
            f"or leave them out with {EXCLUDE}."
        )
    return frame


def _parse_text(frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Convert the columns that hold numbers as text or as Python objects."""
    positions = [j for j, dtype in enumerate(frame.dtypes) if pd.api.types.is_string_dtype(dtype)]
    if not positions:
        return frame
    cells = frame.iloc[:, positions].to_numpy(dtype=object)
    parsed, _ = parse_columns(list(cells.T), list(frame.columns[positions]), decimal, False)
    return with_columns(frame, dict(zip(positions, parsed, strict=True)))
