"""The flags that say how to read a table, and reading it as they ask."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables import read_table


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="a CSV, TSV, xlsx or Parquet file with one row per observation",
    )
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", nargs="+", action="extend", metavar="NAME", help="use only these columns")
    add("--exclude", nargs="+", action="extend", metavar="NAME", help="leave these columns out")
    add("--transpose", action="store_true", help="the variables are in rows")
    add("--sheet", metavar="NAME", help="the worksheet to read")
    add("--header-line", type=int, metavar="N", help="the line with the names; 0 if there is none")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")


def read(options: argparse.Namespace, needed: Sequence[str | None] = ()) -> pd.DataFrame:
    """The table, with the ``needed`` columns kept even if ``--columns`` does not list them."""
    flags = "transpose", "sheet", "header_line", "decimal", "encoding"
    common = {name: getattr(options, name) for name in flags}

    def attempt(columns: list[str], exclude: list[str]) -> pd.DataFrame:
        if columns:
            columns = [*columns, *(x for x in needed if x is not None and x not in columns)]
        return read_table(options.table, columns=columns or None, exclude=exclude, **common)

    given = [options.columns or [], options.exclude or []]
    separated = [[name.strip() for text in names for name in text.split(",")] for names in given]
    if separated != given:  # a comma separates names, unless the table has it inside one
        with suppress(DataError):
            return attempt(*given)
    return attempt(*separated)
