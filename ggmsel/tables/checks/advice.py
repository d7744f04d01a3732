"""Warnings about data that can be fitted, but perhaps not as the user means."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.checks.codes import codes_to_blank, find_codes
from ggmsel.tables.checks.identifiers import label_kind
from ggmsel.tables.checks.processing import advise_on_filling
from ggmsel.tables.checks.summaries import ends_in_totals, find_scores, warn_of_summary_labels
from ggmsel.tables.counts import Depths, advise_on_counts, looks_like_counts
from ggmsel.tables.layout.cells import holds_numerals
from ggmsel.tables.layout.names import describe_annotations, find_annotations
from ggmsel.tables.messages import (
    CATEGORICAL,
    COPULA,
    COUNTS,
    EXCLUDE,
    SUBJECT,
    TIME,
    filled_in,
    listing,
    name_columns,
    name_row,
)
from ggmsel.tables.scaling import standardise

_MAX_LEVELS = 7
_ZERO_SHARE = 0.3
_LEAST_AT_END = 10  # rounding alone ties a few cells of a short column
_SAMPLE_ROWS = 5_000
_MAX_PAIRS = 6
_MIN_SHARED_ROWS = 5
_UNINFORMED = (
    "No row informs the edge of such a pair, so its probability rests on the prior and the other "
    "edges, however long the run."
)


def advise(
    values: np.ndarray,
    frame: pd.DataFrame,
    described: pd.DataFrame | None = None,
    slopes: Collection[str] = (),
    *,
    copula: bool,
    depths: Depths | None = None,
) -> None:
    """Warn about rows, columns and cells that are not the measurements they are taken for.

    ``described`` holds the columns that have other roles, and ``slopes`` names those of them
    that are measurements too. ``depths`` says that the values are to be fitted as counts.
    """
    names = frame.columns
    _advise_on_rows(values, frame)
    coded = _advise_on_codes(values, frame, described, slopes)
    advise_on_filling(values, names)
    _advise_on_labels(values, frame)
    _advise_on_pairs(~np.isnan(values), names)
    if depths is not None:
        advise_on_counts(values, frame, depths)
        return
    if looks_like_counts(values):
        warn(
            "The cells look like counts. Differences in the rows' totals, as from sequencing "
            f"depth, would link all the columns falsely, even under a copula. Use {COUNTS}."
        )
        return
    discrete = [j for j, x in enumerate(values.T) if is_discrete(x[~np.isin(x, coded.get(j, []))])]
    _advise_on_gates(values, names, discrete)
    for score, items in find_scores(values).items():
        warn(
            f"Column {str(names[score])!r} is computed from {name_columns(names[items])}, up to "
            "rounding, like the score of a scale. That links its items falsely. "
            f"Leave out the score or its items with {EXCLUDE}."
        )
    if not copula and discrete:
        warn(
            "There are few distinct values, many zeros, or many cells at a floor or ceiling in "
            f"{name_columns(names[discrete])}, which a Gaussian model fits poorly. In a mixture, "
            "tied answers can make false clusters. For ordinal, binary or censored data use "
            f"{COPULA}."
        )


def is_discrete(column: np.ndarray) -> bool:
    """Whether a column has few distinct values, or many cells at zero or at one of its ends."""
    observed = column[~np.isnan(column)]
    sample = observed[:: max(1, len(observed) // _SAMPLE_ROWS)]
    levels = len(np.unique(sample))
    few_levels = levels <= min(_MAX_LEVELS, len(sample) / 2)
    places = 0, observed.min(initial=np.inf), observed.max(initial=-np.inf)
    zeros, *ends = (int(np.count_nonzero(observed == x)) for x in places)
    many = _ZERO_SHARE * len(observed)
    return few_levels or zeros >= max(3, many) or max(ends) >= max(_LEAST_AT_END, many)


def _advise_on_rows(values: np.ndarray, frame: pd.DataFrame) -> None:
    index = frame.index
    if annotations := find_annotations(frame):
        warn(describe_annotations(annotations))
    empty = np.flatnonzero(np.isnan(values).all(axis=1))
    if empty.size:
        others = f" and {empty.size - 1:,} more" if empty.size > 1 else ""
        warn(
            f"Every cell is missing in {name_row(index, empty[0])}{others}. "
            "Such rows are kept, but say nothing about the graph."
        )
    if not warn_of_summary_labels(index.to_frame()) and ends_in_totals(values):
        warn("The last row is the total of those above it. Delete it if it is no observation.")


def _advise_on_codes(
    values: np.ndarray, frame: pd.DataFrame, described: pd.DataFrame | None, slopes: Collection[str]
) -> dict[int, list[float]]:
    """Look among the variables and the numeric covariates. Return the codes of each position."""
    numbers = pd.DataFrame(values, frame.index, frame.columns, copy=False)
    names = list(frame.columns)
    if described is not None:
        described = described.select_dtypes("number")
        names += (measured := [name for name in described if name in slopes])
        if measured:
            values = np.column_stack([values, described[measured].to_numpy(float)])
    coded = defaultdict(list)
    if found := find_codes(values):
        for code, positions in found.items():
            for position in positions:
                coded[position].append(code)
        columns = {code: [names[j] for j in positions] for code, positions in found.items()}
        everything = pd.concat([numbers, described], axis=1)
        remedy = filled_in("missing", codes_to_blank(everything, columns))
        if others := [str(names[j]) for j in coded if j >= frame.shape[1]]:
            remedy += f", and leave those rows out with {filled_in('complete', others)}"
        warn(
            f"In {name_columns(names[j] for j in sorted(coded))}, "
            f"{' or '.join(f'{code:.12g}' for code in found)} looks like a code for a missing "
            f"value. It is fitted as a measurement, which can hide edges or add false ones, unless "
            f"you use {remedy}."
        )
    return coded


def _advise_on_labels(values: np.ndarray, frame: pd.DataFrame) -> None:
    names = frame.columns
    kinds = np.array(
        [label_kind(str(name), x) for name, x in zip(names, values.T, strict=True)], object
    )
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU" and not kinds[j] and holds_numerals(frame.iloc[:, j]):
            kinds[j] = "identifier" if frame.iloc[:, j].is_unique else "subject"
    if (subjects := kinds == "subject").any():
        warn(
            f"Repeating identifiers seem to fill {name_columns(names[subjects])}, and are fitted "
            f"as measurements. For several rows per person use {SUBJECT}; for sites or batches "
            f"use {CATEGORICAL}; otherwise use {EXCLUDE}."
        )
    if (labels := (kinds == "identifier") | (kinds == "counter")).any():
        series = f" If one counts time, name it in {TIME}." if "counter" in kinds else ""
        warn(
            f"Identifiers or row numbers seem to fill {name_columns(names[labels])}. "
            f"They are fitted as measurements unless left out with {EXCLUDE}.{series}"
        )
    if (stamps := kinds == "stamp").any():
        warn(
            f"Dates or Unix time stamps seem to fill {name_columns(names[stamps])}, and are fitted "
            f"as measurements. Name one in {TIME}, and leave any others out with {EXCLUDE}."
        )


def _advise_on_pairs(observed: np.ndarray, names: pd.Index) -> None:
    counts = observed.sum(axis=0)
    sparse = np.flatnonzero(counts + counts.min() <= len(observed))
    present = observed[:, sparse].astype(np.float32)
    pairs = sparse[np.argwhere(np.triu(present.T @ present == 0, 1))]
    if len(pairs):
        warn(
            f"Some columns are never observed together: {_name_pairs(pairs, names)}. {_UNINFORMED} "
            "Do not interpret it, or add rows that have both."
        )


def _advise_on_gates(values: np.ndarray, names: pd.Index, discrete: list[int]) -> None:
    """Warn of a question that has one answer wherever its follow-up questions are answered."""
    gappy = np.flatnonzero(np.isnan(values).any(axis=0))
    if not discrete or not gappy.size:
        return
    answered = (~np.isnan(values[:, gappy])).astype(float)
    gates = standardise(values[:, discrete])[0]
    rows, sums, squares = (np.nan_to_num(x).T @ answered for x in (gates * 0 + 1, gates, gates**2))
    flat = (rows >= _MIN_SHARED_ROWS) & (squares * rows - sums**2 < 1e-10 * rows**2)
    pairs = np.array([(discrete[i], gappy[j]) for i, j in np.argwhere(flat)])
    if len(pairs):
        warn(
            "In these pairs the first column never varies where the second is observed, as when a "
            f"question decides whether others are asked: {_name_pairs(pairs, names)}. "
            f"{_UNINFORMED} Do not interpret it, or leave the first column out with {EXCLUDE}."
        )


def _name_pairs(pairs: np.ndarray, names: pd.Index) -> str:
    shown = "; ".join(" with ".join(listing([x]) for x in names[p]) for p in pairs[:_MAX_PAIRS])
    if len(pairs) <= _MAX_PAIRS:
        return shown
    among = name_columns(names[np.unique(pairs)])
    return f"{shown}; and {len(pairs) - _MAX_PAIRS:,} more pairs, among {among}"
