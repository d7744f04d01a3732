"""The flags that say how to read a table, and reading it as they ask."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.options import Options
from ggmsel.tables.reading import read_source


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="a CSV, TSV, xlsx, Parquet, Feather, SPSS, Stata or SAS file, one row per observation",
    )
    # Before Python 3.14, argparse takes -99,-9 and -1e9 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", nargs="+", action="extend", metavar="NAME", help="use only these columns")
    add("--exclude", nargs="+", action="extend", metavar="NAME", help="leave these columns out")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="numbers or words that stand for a missing value, such as -99",
    )
    add(
        "--levels",
        nargs="+",
        action="append",
        metavar="ANSWER",
        help="answers in words, lowest first; repeat the flag for each scale",
    )
    add("--transpose", action="store_true", help="the variables are in rows")
    add("--sheet", metavar="NAME", help="the worksheet to read")
    add("--header-line", type=int, metavar="N", help="the line with the names; 0 if there is none")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")


def read(options: argparse.Namespace, needed: Sequence[str | None] = ()) -> pd.DataFrame:
    """The table, with the ``needed`` columns kept even if ``--columns`` does not list them."""
    return read_numbered_scales(read_with_facts(options, needed)[0])


def read_with_facts(
    options: argparse.Namespace, needed: Sequence[str | None] = ()
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with numbered answers as written, and the facts of how the file was read."""
    flags = "transpose", "sheet", "header_line", "decimal", "encoding"
    common = {name: getattr(options, name) for name in flags}
    common["missing"] = [code for text in options.missing or [] for code in _codes(text, options)]
    if options.levels:
        common["levels"] = [x[0].split(",") if len(x) == 1 else x for x in options.levels]

    def attempt(columns: list[str], exclude: list[str]) -> tuple[pd.DataFrame, dict[str, str]]:
        if columns:
            columns = [*columns, *(x for x in needed if x is not None and x not in columns)]
        return read_source(options.table, Options(columns or None, exclude, to_fit=True, **common))

    given = [options.columns or [], options.exclude or []]
    separated = [[name.strip() for text in names for name in text.split(",")] for names in given]
    if separated != given:  # a comma separates names, unless the table has it inside one
        with suppress(DataError):
            return attempt(*given)
    return attempt(*separated)


def _codes(text: str, options: argparse.Namespace) -> list[str]:
    """A comma separates codes, unless it is the decimal mark or belongs to a phrase."""
    if options.decimal == "," and re.fullmatch(r"-?\d+,\d+", text):
        return [text.replace(",", ".")]
    return re.split(r",(?! [^\W\d])", text)
