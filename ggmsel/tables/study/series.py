"""Find variables whose course over time was computed or copied, and not measured."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.checks.processing import exact_hits, resolution
from ggmsel.tables.messages import COVARIATES, EXCLUDE, name_columns, name_row
from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.design import Study
from ggmsel.tables.study.patterns import regressions

_NONE_LEFT = 1e-5  # of a standard deviation, which allows for single precision
_FEWEST_CELLS = 10
_FINE = 0.05  # the chance that two of a person's values tie, below which a column is fine-grained
_MOST_REPEATS = {"fine": 0.15, "coarse": 0.9}  # beyond chance, as a share of the most possible
_SCREENED = 100  # columns, of those that are best explained by their own lag


class DeterminedError(DataError):
    """Some variables follow from the person and the time. ``columns`` names them."""

    columns: tuple[str, ...] = ()


def refuse_determined(study: Study, values: np.ndarray, names: np.ndarray) -> None:
    """Refuse variables that leave no innovation, for which no posterior exists."""
    scores = standardise(values)[0]
    changes = (scores - scores[study.previous])[study.counted]
    enough = np.sum(~np.isnan(changes), axis=0) >= min(_FEWEST_CELLS, len(changes))
    if (found := enough & ~(np.abs(changes) > _NONE_LEFT).any(axis=0)).any():
        within = f"each {study.time[0]!r}" if len(study.time) == 2 else "each unbroken series"
        cause = f"constant within {within}, like an item that is asked once a day"
    else:
        found = _explained(study, scores)
        cause = "determined by the person, the time and the previous row, as an age is"
    if found.any():
        error = DeterminedError(
            f"The values of {name_columns(names[found])} are {cause}. That leaves nothing for a "
            f"graph to explain. Leave such a column out with {EXCLUDE}, or name it in {COVARIATES}."
        )
        error.columns = tuple(map(str, names[found]))
        raise error


def _explained(study: Study, scores: np.ndarray) -> np.ndarray:
    """Mark the columns that the model's means, the time and their own lags explain exactly."""
    found, before = np.zeros(scores.shape[1], bool), scores[study.previous]
    times = standardise(study.clock)[0]
    screened = np.arange(scores.shape[1])
    if np.isnan(scores).any() and len(screened) > _SCREENED:  # each has a regression of its own
        changes = np.nansum((scores - before)[study.counted] ** 2, axis=0)
        screened = np.argsort(changes)[:_SCREENED]
    for _, adjustment, columns in regressions(study, scores, screened):
        if adjustment.dof < _FEWEST_CELLS:
            continue
        clock = adjustment.residuals(np.hstack([times, times[study.previous]]))
        now, lags = (adjustment.residuals(x[:, columns]) for x in (scores, before))
        now, lags = (x - clock @ np.linalg.lstsq(clock, x, rcond=1e-9)[0] for x in (now, lags))
        left = now - lags * np.sum(lags * now, axis=0) / (np.sum(lags**2, axis=0) + 1e-20)
        found[columns] = np.abs(left).max(axis=0) < _NONE_LEFT
    return found


def advise_on_series(study: Study, values: np.ndarray, frame: pd.DataFrame) -> None:
    """Warn of interpolated cells, of values carried forward, and of those that all people share."""
    names, ordered = frame.columns, values[study.order]
    lines = np.column_stack([_on_a_line(study, column) for column in ordered.T])
    if lines.any():
        rows = np.sort(study.order[lines.sum(axis=1) > lines.any(axis=0).sum() / 2])
        cells = np.sort(study.order[lines.any(axis=1)])
        whole = 2 * len(rows) > len(cells)
        count = f"{len(rows):,} rows" if whole else f"{lines.sum():,} cells"
        warn(
            f"In {name_columns(names[lines.any(axis=0)])}, {count} lie on the straight line "
            f"between their neighbours in time, first in "
            f"{name_row(frame.index, int((rows if whole else cells)[0]))}. They look interpolated, "
            "which makes false lags. They should be gaps: fit the table from before they were "
            f"filled, or {'delete those rows' if whole else 'empty those cells'}."
        )
    if (carried := np.array([_is_carried(study, column) for column in values.T])).any():
        warn(
            f"In {name_columns(names[carried])}, a value repeats the one before it far more often "
            "than chance allows, as when gaps are filled by carrying values forward, or an item "
            "is asked once a day. That makes false lags. Empty the copied cells, or leave such a "
            f"column out with {EXCLUDE}."
        )
    if (shared := _shared_by_all(study, values)).any():
        warn(
            f"Everyone has the same value of {name_columns(names[shared])} at the same time, as of "
            "the weather, so each person's rows count as fresh evidence although they are none. "
            f"Name such a column in {COVARIATES}, or leave it out with {EXCLUDE}."
        )


def _on_a_line(study: Study, column: np.ndarray) -> np.ndarray:
    """Mark the cells, in `Study.order`, on the line between their neighbours, if too many are."""
    marked, seen = np.zeros(len(column), bool), column[~np.isnan(column)]
    if len(seen) < 3 * _FEWEST_CELLS:
        return marked
    tolerance = 1.01 * resolution(seen)  # the neighbours may have been rounded too
    person, times = study.person[study.order], study.times[study.order]
    rise = column[2:] - column[:-2]
    usable = (person[2:] == person[:-2]) & (np.abs(rise) > 4 * tolerance)
    waits = np.where(usable, times[2:] - times[:-2], np.nan)
    by_place, by_time = np.where(usable, 0.5, np.nan), (times[1:-1] - times[:-2]) / waits
    misses = (column[1:-1] - column[:-2] - share * rise for share in (by_place, by_time))
    marked[1:-1] = max((exact_hits(x, seen, tolerance) for x in misses), key=np.count_nonzero)
    return marked


def _is_carried(study: Study, column: np.ndarray) -> bool:
    """Whether values other than a floor or a ceiling repeat far more than chance allows."""
    before = column[study.previous]
    inner = (column > np.nanmin(column)) & (column < np.nanmax(column))
    rows = study.counted & inner[study.previous] & ~np.isnan(column)
    repeats = np.sum(column[rows] == before[rows])
    if repeats < max(3 * _FEWEST_CELLS, _MOST_REPEATS["fine"] * rows.sum()):
        return False
    # The copies themselves would raise the chance of a tie, so each run of them counts once.
    fresh = ~np.isnan(column) & ~(study.counted & (column == before))
    own = pd.DataFrame({"person": study.person[fresh & inner], "value": column[fresh & inner]})
    ties, sizes = own.value_counts().to_numpy(), own["person"].value_counts().to_numpy()
    chance = np.sum(ties * (ties - 1)) / max(np.sum(sizes * (sizes - 1)), 1)
    is_fine = chance < _FINE and own["value"].nunique() > 1 / _FINE
    limit = _MOST_REPEATS["fine" if is_fine else "coarse"]
    return bool(repeats / rows.sum() - chance > limit * (1 - chance))


def _shared_by_all(study: Study, values: np.ndarray) -> np.ndarray:
    """Mark the columns that follow from the time alone, if several people share most times."""
    distinct, codes = np.unique(study.times, return_inverse=True)
    if 3 * len(distinct) > len(codes):
        return np.zeros(values.shape[1], bool)
    by_time = replace(Study.blank(len(codes)), person=codes, people=("",) * len(distinct))
    left = by_time.within(standardise(values)[0])
    return ~(np.abs(left) > _NONE_LEFT).any(axis=0) & (
        np.sum(~np.isnan(left), 0) > 2 * len(distinct)
    )
