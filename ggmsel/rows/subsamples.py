"""Drop a random part of a checked table, in a way that respects its people and its time."""

from dataclasses import replace

import numpy as np

from ggmsel.errors import DataError
from ggmsel.rows.data import Data
from ggmsel.tables.study import Study
from ggmsel.tables.study.checks import check_study

_TRIES, _FEWEST_ROWS = 50, 3


def _kept_rows(study: Study, dropped: float, rng: np.random.Generator) -> np.ndarray:
    """A single series loses one stretch, which may wrap around from its end to its start."""
    rows, people = len(study.person), len(study.people)
    if people > 1:
        kept = rng.permutation(people)[round(dropped * people) :]
        return np.flatnonzero(np.isin(study.person, kept))
    order = np.roll(study.order, rng.integers(rows)) if study.time else rng.permutation(rows)
    return np.sort(order[round(dropped * rows) :])


def _study_at(study: Study, rows: np.ndarray) -> Study:
    """People and levels that have no rows left are forgotten."""
    columns, covariates = study.columns[rows], list(study.covariates)
    for place, covariate in enumerate(covariates):
        if covariate.levels:
            seen, columns[:, place] = np.unique(columns[:, place], return_inverse=True)
            levels = tuple(covariate.levels[int(x)] for x in seen)
            covariates[place] = covariate._replace(levels=levels)
    seen, person = np.unique(study.person[rows], return_inverse=True)
    return replace(
        study,
        columns=columns,
        covariates=tuple(covariates),
        person=person.astype(study.person.dtype),
        people=tuple(study.people[x] for x in seen),
        times=study.times[rows],
    )


def _checked_part(data: Data, rows: np.ndarray) -> Data:
    assert data.values is not None
    values, names = data.values[rows], tuple(map(str, data.labels))
    if len(rows) < _FEWEST_ROWS:
        raise DataError(f"Fewer than {_FEWEST_ROWS} rows would be left.")
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    if not varies.all():
        raise DataError(f"The column {names[np.argmin(varies)]!r} would not vary.")
    study = None if data.study.is_blank else _study_at(data.study, rows)
    if study is not None:
        check_study(study, values, names, data.copula, data.depths is not None, data.centred)
    return replace(
        data,
        rows=len(rows),
        values=values,
        row_labels=tuple(data.row_labels[x] for x in rows),
        described=study,
        depths=None if data.depths is None else data.depths.at(rows),
    )


def subsample(data: Data, dropped: float, rng: np.random.Generator) -> Data:
    """The table without this share of its people or rows. A part that has no fit is drawn again."""
    if data.values is None:
        raise ValueError("Dropping rows needs a fit to the rows themselves, not to a covariance.")
    for _ in range(_TRIES):
        try:
            return _checked_part(data, _kept_rows(data.study, dropped, rng))
        except DataError as error:
            cause = error
    raise DataError(f"Without {dropped:.0%} of the sample, this model cannot be fitted. {cause}")
