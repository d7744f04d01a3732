"""Warnings about data that can be fitted, but perhaps not as the user means."""

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.checks.codes import find_codes
from ggmsel.tables.checks.identifiers import label_kind
from ggmsel.tables.checks.summaries import ends_in_totals, find_scores, warn_of_summary_labels
from ggmsel.tables.messages import (
    COPULA,
    COVARIATES,
    EXCLUDE,
    SUBJECT,
    TIME,
    filled_in,
    listing,
    name_columns,
    name_row,
)

_MAX_LEVELS = 7
_ZERO_SHARE = 0.3
_SAMPLE_ROWS = 5_000
_MAX_PAIRS = 6


def advise(values: np.ndarray, frame: pd.DataFrame, *, copula: bool) -> None:
    """Warn about rows, columns and cells that are not the measurements they are taken for."""
    names = frame.columns
    _advise_on_rows(values, frame.index)
    _advise_on_codes(values, names)
    _advise_on_labels(values, names)
    _advise_on_pairs(~np.isnan(values), names)
    for score, items in find_scores(values).items():
        warn(
            f"Column {str(names[score])!r} is computed from {name_columns(names[items])}, up to "
            "rounding, like the score of a scale. That links its items falsely. "
            f"Leave out the score or its items with {EXCLUDE}."
        )
    if not copula and (discrete := [j for j, x in enumerate(values.T) if is_discrete(x)]):
        warn(
            f"There are few distinct values or many zeros in {name_columns(names[discrete])}, "
            f"which a Gaussian model fits poorly. For ordinal, binary or count data use {COPULA}."
        )


def is_discrete(column: np.ndarray) -> bool:
    """Whether a column has few distinct values or many zeros."""
    observed = column[~np.isnan(column)]
    sample = observed[:: max(1, len(observed) // _SAMPLE_ROWS)]
    levels = len(np.unique(sample))
    few_levels = levels <= min(_MAX_LEVELS, len(sample) / 2)
    zeros = int(np.count_nonzero(observed == 0))
    return few_levels or zeros >= max(3, _ZERO_SHARE * len(observed))


def _advise_on_rows(values: np.ndarray, index: pd.Index) -> None:
    empty = np.flatnonzero(np.isnan(values).all(axis=1))
    if empty.size:
        others = f" and {empty.size - 1:,} more" if empty.size > 1 else ""
        warn(
            f"Every cell is missing in {name_row(index, empty[0])}{others}. "
            "Such rows are kept, but say nothing about the graph."
        )
    if not warn_of_summary_labels(index.to_frame()) and ends_in_totals(values):
        warn("The last row is the total of those above it. Delete it if it is no observation.")


def _advise_on_codes(values: np.ndarray, names: pd.Index) -> None:
    if found := find_codes(values):
        codes = [int(code) if code.is_integer() else code for code in found]
        columns = names[sorted({j for positions in found.values() for j in positions})]
        warn(
            f"In {name_columns(columns)}, {' or '.join(map(str, codes))} looks like a code for a "
            "missing value. It is fitted as a measurement, which can hide every edge, unless you "
            f"use {filled_in('missing', codes)}."
        )


def _advise_on_labels(values: np.ndarray, names: pd.Index) -> None:
    kinds = np.array([label_kind(str(name), x) for name, x in zip(names, values.T, strict=True)])
    if (subjects := kinds == "subject").any():
        warn(
            f"Repeating identifiers seem to fill {name_columns(names[subjects])}, and are fitted "
            f"as measurements. For several rows per person use {SUBJECT}; for sites or batches "
            f"use {COVARIATES}; otherwise use {EXCLUDE}."
        )
    if (labels := (kinds == "identifier") | (kinds == "counter")).any():
        series = f" If one counts time, name it in {TIME}." if "counter" in kinds else ""
        warn(
            f"Identifiers or row numbers seem to fill {name_columns(names[labels])}. "
            f"They are fitted as measurements unless left out with {EXCLUDE}.{series}"
        )


def _advise_on_pairs(observed: np.ndarray, names: pd.Index) -> None:
    counts = observed.sum(axis=0)
    sparse = np.flatnonzero(counts + counts.min() <= len(observed))
    present = observed[:, sparse].astype(np.float32)
    pairs = sparse[np.argwhere(np.triu(present.T @ present == 0, 1))]
    if len(pairs):
        shown = "; ".join(" with ".join(listing([x]) for x in names[p]) for p in pairs[:_MAX_PAIRS])
        rest = f"; and {len(pairs) - _MAX_PAIRS:,} more pairs" if len(pairs) > _MAX_PAIRS else ""
        among = f", among {name_columns(names[np.unique(pairs)])}" if rest else ""
        warn(
            f"Some columns are never observed together: {shown}{rest}{among}. No row informs the "
            "edge of such a pair, so its probability rests on the prior and the other edges, "
            "however long the run. Do not interpret it, or add rows that have both."
        )
