"""Take the cells from a sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ggmsel.errors import DataError
from ggmsel.tables.formats.typed import require
from ggmsel.tables.layout.cells import is_number
from ggmsel.tables.layout.grid import Grid, build_grid
from ggmsel.tables.limits import check_file_size, within_variable_count
from ggmsel.tables.messages import SHEET, listing
from ggmsel.tables.options import Options

_SAMPLE_ROWS = 100


def read_workbook(content: bytes, options: Options) -> Grid:
    """Read the named sheet, or the only one that holds a table of numbers."""
    openpyxl = require("openpyxl", "excel", "xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_file_size(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which have no bearing on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            title = _choose_sheet(values.worksheets, options.sheet)
            rows = within_variable_count(_rows(values[title]), options)
            grid = build_grid(rows, object, None, {"format": "xlsx", "sheet": title})
            if not grid.cells.size or (grid.cells == "").any():
                _check_computed(values[title], formulas[title])
            return grid
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise DataError(
            f"This is not a readable xlsx workbook or zip archive ({error}). Save it again."
        ) from error


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some exporters declare a wrong size
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] in (None, ""):
            cells.pop()
        if cells:
            yield line, ["" if cell is None else cell for cell in cells]


def _holds_table(sheet: Any) -> bool:
    sample = islice(_rows(sheet), _SAMPLE_ROWS)
    return sum(sum(is_number(str(cell)) for cell in row) >= 2 for _, row in sample) >= 2


def _choose_sheet(sheets: list[Any], chosen: str | None) -> str:
    titles: list[str] = [sheet.title for sheet in sheets]
    if chosen is not None:
        if chosen not in titles:
            raise DataError(f"There is no sheet {chosen!r}. Give {SHEET} one of {listing(titles)}.")
        return chosen
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    candidates = [sheet for sheet in visible if _holds_table(sheet)] or [
        sheet for sheet in visible if next(_rows(sheet), None)
    ]
    if len(candidates) > 1:
        raise DataError(
            f"The data could be in any of the sheets {listing(s.title for s in candidates)}. "
            f"Choose one with {SHEET}."
        )
    return (candidates or visible)[0].title


def _check_computed(values: Any, formulas: Any) -> None:
    """Refuse formulas saved without a result, which would pass for missing cells."""
    formulas.reset_dimensions()
    for value_row, formula_row in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for value, formula in zip(value_row, formula_row, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise DataError(
                    f"Cell {formula.coordinate} holds a formula with no saved result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )
