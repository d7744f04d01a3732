"""The flags that say how to read a table, and reading it as they ask."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.options import Options, as_list
from ggmsel.tables.reading import read_source

NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
_LABELS = "subject", "groups", "categorical"


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="a CSV, TSV, xlsx, Parquet, Feather, SPSS, Stata, SAS or h5ad file, with one row per "
        "observation",
    )
    # Before Python 3.14, argparse takes -99,-9 and -1e9 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", **NAMES, help="use only these columns")
    add("--exclude", **NAMES, help="leave these columns out")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="numbers or words that mark a gap, such as -99, or weight=0 for one column",
    )
    add(
        "--levels",
        nargs="+",
        action="append",
        metavar="ANSWER",
        help="answers in words, lowest first; repeat the flag for each scale",
    )
    add("--complete", **NAMES, help="leave out the rows that have a gap in these columns")
    add("--distinct", **NAMES, help="keep the fullest of the rows that agree in these columns")
    add(
        "--wide",
        **NAMES,
        help="for a long table: the columns of the observation, the variable's name and its value",
    )
    add("--transpose", action="store_true", help="the variables are in rows")
    add("--sheet", metavar="NAME", help="the worksheet to read")
    add("--layer", metavar="NAME", help="the layer of an h5ad file to read")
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
    flags = "transpose", "sheet", "layer", "header_line", "decimal", "encoding"
    common = {name: getattr(options, name) for name in flags}
    common["missing"] = [code for text in options.missing or [] for code in _codes(text, options)]
    if options.levels:
        common["levels"] = [x[0].split(",") if len(x) == 1 else x for x in options.levels]

    labels = [x for role in _LABELS for x in as_list(getattr(options, role, None))]
    common |= {"labels": (*labels, *_separated(labels)), "to_fit": True}
    roles = [x for x in needed if x is not None]
    common["roles"] = (*roles, *_separated(roles))

    def attempt(names: dict[str, list[str]]) -> tuple[pd.DataFrame, dict[str, str]]:
        if columns := names["columns"]:
            wanted = [
                *columns,
                *names["needed"],
                *names["complete"],
                *names["distinct"],
            ]
            names = names | {"columns": list(dict.fromkeys(wanted))}
        chosen: dict[str, Any] = {
            option: value for option, value in names.items() if value and option != "needed"
        }
        return read_source(options.table, Options(**common | chosen))

    given = {
        x: getattr(options, x) or [] for x in ("columns", "exclude", "complete", "distinct", "wide")
    }
    given["needed"] = roles if given["columns"] else []
    separated = {option: _separated(names) for option, names in given.items()}
    if separated != given:  # a comma separates names, unless the table has it inside one
        with suppress(DataError):
            return attempt(given)
    return attempt(separated)


def _separated(names: list[str]) -> list[str]:
    return [name.strip() for text in names for name in text.split(",")]


def _codes(text: str, options: argparse.Namespace) -> list[str]:
    """A comma separates codes, unless it is the decimal mark or belongs to a phrase."""
    if options.decimal == "," and re.fullmatch(r"-?\d+,\d+", text):
        return [text.replace(",", ".")]
    return re.split(r",(?! [^\W\d])", text)
