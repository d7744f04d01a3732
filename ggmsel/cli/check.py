"""``ggmsel check``: read a table without fitting it, and propose the command that fits it."""

import shlex
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.cli import proposal
from ggmsel.cli.reading import add_table, read_with_facts
from ggmsel.errors import DataWarning, warn
from ggmsel.tables import as_table
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.answers.scales import is_ordered
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.covariance import looks_like_covariance
from ggmsel.tables.limits import check_variable_count
from ggmsel.tables.messages import LEVELS, flag, listing, name_columns, with_flags
from ggmsel.tables.numeric import to_values

_READING = "transpose sheet header_line decimal encoding columns exclude missing levels"


def add_check(subparsers: Any) -> None:
    text = "Say how a table is read, and propose the command that fits it."
    add_table(subparsers.add_parser("check", help=text, description=text, allow_abbrev=False))


def run(options: Namespace) -> None:
    """Print the account. Raise `DataError` after it if no flags would make the table fit."""
    proposed = Namespace(**vars(options))
    with _warnings_afterwards():
        written, facts = read_with_facts(options)
        is_geo = facts["format"].startswith("GEO")
        if not options.transpose and (is_geo or proposal.variables_are_in_rows(written)):
            proposed.transpose, facts["variables"] = True, "in rows, it seems"
            written = read_with_facts(proposed)[0]
        frame = read_numbered_scales(written)
        for name, fact in (facts | _contents(frame)).items():
            print(f"{name.capitalize() + ':':14}{fact}")
        if looks_like_covariance(frame):
            warn("This seems a covariance matrix. Replace N by the number of observations in it.")
            model: dict[str, Any] = {"covariance": True, "n": "N"}
        else:
            _advise_as_it_stands(frame)
            model = _propose(_settle_cells(written, proposed), proposed)
    flags = {name: getattr(proposed, name) for name in _READING.split()} | model
    words = [flag(name, value) for name, value in flags.items() if _is_given(value)]
    print("\nTo fit it:\n  ggmsel fit", shlex.quote(str(options.table)), *words, "--out results")


@contextmanager
def _warnings_afterwards() -> Iterator[None]:
    """Print each warning once, as part of the account, even if the table is refused."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            yield
        finally:
            for notice in dict.fromkeys(str(warning.message) for warning in caught or []):
                print("\nWarning:", *with_flags(notice).split())


def _contents(frame: pd.DataFrame) -> dict[str, str]:
    gaps = frame.isna().to_numpy()
    where = f" in {name_columns(frame.columns[gaps.any(axis=0)])}" if gaps.any() else ""
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    return {
        "rows": f"{len(frame):,}",
        "columns": f"{frame.shape[1]:,} ({listing(frame.columns, 8)})",
        "not numbers": listing(others) or "none",
        "gaps": f"{gaps.sum():,} of {gaps.size:,} cells{where}",
    }


def _advise_as_it_stands(frame: pd.DataFrame) -> None:
    """Give the warnings that the proposed flags answer."""
    numbers = frame.select_dtypes(["number", "bool"])
    numbers = numbers.loc[:, numbers.nunique() > 1]
    if numbers.size:
        advise(proposal.finite(numbers), numbers, copula=False)


def _settle_cells(written: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Add --missing and --levels to the options, and return the table as they make it."""

    def add(name: str, values: list[Any]) -> None:
        nonlocal written
        if values:
            setattr(options, name, [*(getattr(options, name) or []), *values])
            written = read_with_facts(options)[0]

    add("missing", proposal.words_for_gaps(written))
    add("missing", proposal.numbers_for_gaps(read_numbered_scales(written)))
    scales = proposal.unordered_scales(read_numbered_scales(written))
    if not all(scale.known for scale in scales):
        warn(f"The order of some answers is not known. Put them lowest first in {LEVELS}.")
    add("levels", [scale.levels for scale in scales])
    return read_numbered_scales(written)


def _propose(frame: pd.DataFrame, options: Namespace) -> dict[str, Any]:
    """Add to --exclude and return the flags of the model, having checked what they leave."""
    model = proposal.roles(frame)
    unused = model.pop("exclude")
    frame = frame.drop(columns=[*unused, *(x for names in model.values() for x in names)])
    check_variable_count(frame.shape[1])
    values = to_values(frame, copula=True)
    kept = np.ones(frame.shape[1], dtype=bool)
    kept[proposal.computed_columns(values)] = False
    options.exclude = [*(options.exclude or []), *unused, *frame.columns[~kept]]
    ordered = any(is_ordered(column) for _, column in frame.items())
    copula = ordered or bool(proposal.needs_ranks(values[:, kept]))
    as_table(frame.loc[:, kept], copula=copula)
    return model | {"copula": copula}


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []
