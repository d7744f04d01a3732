"""One reader for arrays, data frames and files."""

import difflib
import os
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.errors import DataError
from ggmsel.tables.answers.gaps import blank_codes
from ggmsel.tables.answers.numbering import apply_levels, read_numbered_scales
from ggmsel.tables.checks.summaries import warn_of_summary_labels
from ggmsel.tables.formats.annotated import RAW, from_anndata, is_anndata
from ggmsel.tables.formats.detection import read_file
from ggmsel.tables.formats.memory import from_memory
from ggmsel.tables.layout.cells import parse_columns
from ggmsel.tables.layout.frame import with_columns
from ggmsel.tables.layout.long import widen
from ggmsel.tables.layout.names import label_rows, safe_name, swap_axes, with_safe_names
from ggmsel.tables.limits import check_variable_count
from ggmsel.tables.messages import (
    COLUMNS,
    COMPLETE,
    DECIMAL,
    DISTINCT,
    EXCLUDE,
    LAYER,
    WIDE,
    listing,
    name_columns,
)
from ggmsel.tables.options import Options, Selection, SizeGuard, as_list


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
    complete: Selection = None,
    distinct: Selection = None,
    wide: Selection = None,
    layer: str | None = None,
) -> pd.DataFrame:
    """Read a table with one row per observation. Columns of text stay text.

    Args:
        source: An array, nested lists, a DataFrame, AnnData, or the path of a CSV, TSV, text,
            xlsx, Parquet, Feather, SPSS, Stata, SAS or h5ad file.
        columns: Names of the columns to keep, in order. For AnnData these may be in `obs` too.
        exclude: Names of the columns to leave out.
        transpose: The variables are in rows. The first column names them if it holds text, or
            numbers unlike those beside it. `columns` and `exclude` then name those rows;
            `exclude` may also name the source's columns.
        sheet: The name of the worksheet, if several hold numbers.
        header_line: The line with the column names, counted from 1, or 0 if there is none.
        decimal: "." or ",", if the numbers do not show which it is.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        missing: Numbers or words that stand for a missing value, such as `[-99, "Refused"]`.
            One that is written as `"weight=0"` holds in that column only.
        levels: Answers in words, from lowest to highest, to be read as 1, 2, 3, ... (two are read
            as 0 and 1). Give a list of such lists if columns use different scales.
        complete: Names of columns that must have a value. Rows that lack one are left out.
        distinct: Names of columns, such as a subject and a time, that no two rows may share. Of
            rows that do, the one with the fewest gaps is kept, or the first of those.
        wide: For a long table, the column or columns that identify an observation, then the one
            that names the variable, then the one that holds its value, as in
            `["sample", "assay", "level"]`. Other columns are kept if they describe the
            observation. `columns` and `exclude` then name the variables; `exclude` may also name
            the source's columns.
        layer: The layer of AnnData to read in place of its main matrix.

    Returns:
        A DataFrame with a column for each variable, and NaN in its gaps.

    Raises:
        DataError: The source cannot be read, or could be read in more than one way.

    Example:
        >>> import ggmsel, pathlib
        >>> _ = pathlib.Path("table.csv").write_text("age;score\\n31;1,5\\n-99;2,5\\n")
        >>> ggmsel.read_table("table.csv", missing=-99)
            age  score
        0  31.0    1.5
        1   NaN    2.5
    """
    options = Options(
        columns,
        exclude,
        transpose,
        sheet,
        header_line,
        decimal,
        encoding,
        missing,
        levels,
        complete,
        distinct,
        wide,
        layer,
    )
    return read_numbered_scales(read_source(source, options)[0])


def read_to_fit(
    source: Any,
    labels: tuple[str, ...] = (),
    guard: SizeGuard | None = None,
    roles: tuple[str, ...] = (),
) -> pd.DataFrame:
    """Like `read_table`, but the columns in ``labels`` keep their text.

    A file with too many variables is refused from its first lines, and a sparse array that is
    too large is refused before it is made dense.
    """
    if sparse.issparse(source):
        check_variable_count(source.shape[-1])
        if guard is not None:
            guard(source.shape[0], source.shape[-1])
    options = Options(roles=roles, labels=labels, to_fit=True)
    return read_numbered_scales(read_source(source, options)[0])


def read_source(source: Any, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table, with numbered answers as written, and the facts of how a file was read."""
    labels = *options.labels, *map(str, as_list(options.wide)[:-1])
    options = replace(options, exclude=as_list(options.exclude), labels=labels)
    if options.decimal not in (None, ".", ","):
        raise DataError(f"{options.decimal!r} is not a decimal mark. Use {DECIMAL}.")
    if is_path(source):
        frame, facts = read_file(Path(os.path.expanduser(os.fsdecode(source))), options)
    elif (options.sheet, options.header_line, options.encoding) != (None, None, None):
        raise DataError("sheet, header_line and encoding apply only to files. Leave them out.")
    else:
        frame = from_anndata(source, options) if is_anndata(source) else from_memory(source)
        facts = {}
    if options.layer is not None and not is_anndata(source) and facts.get("format") != "h5ad":
        raise DataError(f"Only AnnData has layers. Leave out {LAYER}.")
    notes, frame = frame.attrs, _select(frame, options)
    spent = as_list(options.wide)[-2:]  # columns of a long table that the wide one lacks
    codes = as_list(options.missing)
    if options.transpose or options.wide is not None or not is_path(source) or codes:
        mark = facts.get("decimal mark", options.decimal)
        frame = _parse_text(frame, mark, options.labels)
        if codes:  # a word among numbers made its column text
            frame = _parse_text(blank_codes(frame, codes), mark, options.labels)
    if options.levels is not None:
        frame = apply_levels(frame, as_list(options.levels))
    left_out = []
    for keep, names, fault in (
        (_complete_rows, [x for x in as_list(options.complete) if x not in spent], "had a gap"),
        (_distinct_rows, as_list(options.distinct), "repeated another"),
    ):
        count, frame = len(frame), keep(frame, names)
        if lost := count - len(frame):
            left_out.append(f"{lost:,} row{'s' * (lost > 1)} that {fault} in {name_columns(names)}")
    if left_out:
        facts["left out"] = ", and ".join(left_out)
    if RAW in notes:  # which not every step above has kept
        frame.attrs[RAW] = notes[RAW]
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
    if options.transpose or options.wide is not None:
        present = {*map(str, frame.columns)} - {*map(str, as_list(options.wide))}
        dropped = set(find_columns(frame, [x for x in unwanted if str(x) in present], EXCLUDE))
        frame = frame.iloc[:, [j for j in range(frame.shape[1]) if j not in dropped]]
        frame = swap_axes(frame) if options.transpose else frame
        if layout := find_columns(frame, as_list(options.wide), WIDE):
            needed = [x for x in as_list(options.complete) if str(x) in map(str, frame.columns)]
            frame = widen(_complete_rows(frame, needed), layout)
        frame = with_safe_names(frame)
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


def _complete_rows(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    """The rows that have a value in each of the named columns."""
    if not names:
        return frame
    return frame[frame.iloc[:, find_columns(frame, names, COMPLETE)].notna().all(axis=1)]


def _distinct_rows(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    """Of the rows that agree in the named columns, the first with the fewest gaps."""
    if not names:
        return frame
    order = np.argsort(frame.isna().sum(axis=1).to_numpy(), kind="stable")
    repeated = frame.iloc[order, find_columns(frame, names, DISTINCT)].duplicated().to_numpy()
    return frame.iloc[np.sort(order[~repeated])]


def _parse_text(frame: pd.DataFrame, decimal: str | None, labels: tuple[str, ...]) -> pd.DataFrame:
    """Convert the columns that hold numbers as text or as Python objects."""
    positions = [j for j, dtype in enumerate(frame.dtypes) if pd.api.types.is_string_dtype(dtype)]
    if not positions:
        return frame
    cells = frame.iloc[:, positions].to_numpy(dtype=object)
    parsed, _ = parse_columns(list(cells.T), list(frame.columns[positions]), decimal, False, labels)
    return with_columns(frame, dict(zip(positions, parsed, strict=True)))
