"""``ggmsel check``: read a table without fitting it, and propose the command that fits it."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.cli.models import named_columns
from ggmsel.cli.reading import add_table, read, read_with_facts
from ggmsel.errors import DataWarning, warn
from ggmsel.fitting.approximate import describe_time, exact_minutes, suits_approximation
from ggmsel.fitting.proposal import NOTES, Proposer
from ggmsel.tables import as_covariance
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.covariance import looks_like_covariance
from ggmsel.tables.formats.annotated import RAW
from ggmsel.tables.guesses import cells
from ggmsel.tables.layout.long import find_long_layout
from ggmsel.tables.layout.names import find_annotations
from ggmsel.tables.limits import MIN_ROWS
from ggmsel.tables.messages import LEVELS, flag, listing, name_columns, shell_join, with_flags

_READING = (
    "transpose sheet layer header_line decimal encoding wide columns exclude "
    " missing levels complete distinct"
)
_MODEL = (
    "subject time trend cycle groups covariates categorical counts depth "
    "copula factors covariance n method"
)


def add_check(subparsers: Any) -> None:
    text = "Say how a table is read, and propose the command that fits it."
    add_table(subparsers.add_parser("check", help=text, description=text, allow_abbrev=False))


def run(options: Namespace) -> None:
    """Print the account. Raise `DataError` after it if no flags would make the table fit."""
    proposed = Namespace(**dict.fromkeys(_MODEL.split()) | vars(options))
    with _warnings_afterwards():
        written, facts, notes = _settle_layout(proposed)
        frame = read_numbered_scales(written)
        for name, fact in (facts | _contents(frame)).items():
            print(f"{name.capitalize() + ':':14}{fact}")
        if looks_like_covariance(frame):
            as_covariance(frame, MIN_ROWS)
            warn("This seems a covariance matrix. Replace N by the number of observations in it.")
            proposed.covariance, proposed.n = True, "N"
            print(f"{'Time:':14}{describe_time(minutes := exact_minutes(0, len(frame), {}))}")
            proposed.method = "ep" if suits_approximation(minutes, len(frame), {}) else None
            notes += [NOTES["method"]] * (proposed.method == "ep")
        else:
            _advise_as_it_stands(frame)
            notes += _propose(_settle_cells(written, proposed), proposed)
        if notes:
            print("\nGuesses:", *notes, sep="\n  ")
    flags = {name: getattr(proposed, name) for name in f"{_READING} {_MODEL}".split()}
    words = [flag(name, value) for name, value in flags.items() if _is_given(value)]
    folders = ("results" if number == 1 else f"results-{number}" for number in count(1))
    words.append(flag("out", next(name for name in folders if not Path(name).exists())))
    print("\nTo fit it:\n  ggmsel fit", shell_join([str(options.table)]), *words)


def _settle_layout(options: Namespace) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """Add the flags that give each variable a column. Return the table, its facts and notes."""
    with warnings.catch_warnings(action="ignore"):  # the last reading gives the warnings
        written, facts = read_with_facts(options)
        notes, unwanted, is_given = [], [], options.transpose or options.wide
        if RAW in written.attrs and options.layer is None:
            options.layer, depth = written.attrs[RAW]
            options.counts, options.depth = True, depth and [depth]
            notes.append(
                f"The layer {options.layer!r} holds raw counts, of which the main matrix seems a "
                "normalised form. Its zeros would give false edges, even under a copula."
            )
        if not is_given and (layout := find_long_layout(written)):
            options.wide = layout
            kept = read_with_facts(options)[0].columns
            unwanted = [x for x in written if x not in (*kept, *layout)]
            notes.append(
                f"A long table, in which {layout[-2]!r} names the variable and {layout[-1]!r} "
                "holds its value. Another column of values can take the last place in --wide."
            )
        elif not is_given and (
            facts["format"].startswith("GEO") or cells.variables_are_in_rows(written)
        ):
            options.transpose = True
            notes.append("The variables are in rows. If they are in columns, drop --transpose.")
        elif not is_given and written.shape[1] > len(written):
            notes.append("The variables are in columns. If they are in rows, add --transpose.")
        if options.transpose and (unwanted := find_annotations(read_with_facts(options)[0])):
            notes.append(f"{listing(unwanted)}: left out, as annotations of the variables.")
    options.exclude = [*(options.exclude or []), *unwanted]
    return *read_with_facts(options), notes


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
        advise(cells.finite(numbers), numbers, copula=True)


def _settle_cells(written: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Add --missing and --levels to the options, and return the table as they make it."""

    def add(name: str, values: list[Any]) -> None:
        nonlocal written
        if values:
            setattr(options, name, [*(getattr(options, name) or []), *values])
            written = read_with_facts(options)[0]

    add("missing", cells.words_for_gaps(written))
    add("missing", cells.numbers_for_gaps(read_numbered_scales(written)))
    scales = cells.unordered_scales(read_numbered_scales(written))
    if not all(scale.known for scale in scales):
        warn(f"The order of some answers is not known. Put them lowest first in {LEVELS}.")
    add("levels", [scale.levels for scale in scales])
    return read_numbered_scales(written)


def _propose(frame: pd.DataFrame, options: Namespace) -> list[str]:
    """Add the flags of the model to the options, checked as a fit would, and return notes."""

    def as_flags(arguments: dict[str, Any], rows: dict[str, list[str]]) -> Namespace:
        flags = arguments | {
            "subject": ",".join(arguments["subject"]) or None,
            "groups": next(iter(arguments["groups"]), None),
            "depth": options.depth,
            "exclude": [*options.exclude, *arguments["exclude"]],
            "distinct": rows["distinct"] or options.distinct,
            "complete": [*(options.complete or []), *rows["complete"]],
        }
        return Namespace(**vars(options) | flags)

    def reread(arguments: dict[str, Any], rows: dict[str, list[str]]) -> pd.DataFrame:
        return read(flags := as_flags(arguments, rows), named_columns(flags))

    given = {"counts": True, "depth": options.depth and options.depth[0]} if options.counts else {}
    found = Proposer(frame.rename(columns=str), given, reread).propose()
    if found.dropped:
        warn(
            f"The command leaves out {found.dropped:,} of the rows, which lack a subject or a time "
            "(--complete) or repeat an occasion (--distinct). Correct them to keep them."
        )
    vars(options).update(vars(as_flags(found.arguments, found.rows)))
    print(f"{'Model:':14}{found.model!r}")
    print(f"{'Time:':14}{describe_time(found.minutes)}")
    return found.notes


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []
