"""Read covariates, people and times from their columns."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.messages import (
    CATEGORICAL,
    COVARIATES,
    SUBJECT,
    TIME,
    listing,
    name_columns,
    name_row,
)
from ggmsel.tables.numeric import is_real
from ggmsel.tables.reading import find_columns
from ggmsel.tables.study.design import Covariate, Study
from ggmsel.tables.study.times import as_times, longest_step


class Roles(NamedTuple):
    """The names of the columns that play each part."""

    covariates: tuple[str, ...] = ()
    subject: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()  # the covariates that are categories whatever they hold

    @classmethod
    def of(cls, covariates: Any, subject: Any, time: Any, categorical: Any = None) -> "Roles":
        """A column in ``categorical`` is a covariate, unless it is the subject."""
        adjusted, person = _names(covariates, COVARIATES), _names(subject, SUBJECT)
        named = dict.fromkeys(_names(categorical, CATEGORICAL))
        categories = tuple(name for name in named if name not in person)
        adjusted += tuple(name for name in categories if name not in adjusted)
        roles = cls(adjusted, person, _names(time, TIME), categories)
        if len(roles.subject) > 1 or len(roles.time) > 2:
            raise ValueError(
                f"{SUBJECT} takes the name of one column, and {TIME} of one or of two, such as a "
                "day and a beep within it."
            )
        names = [name for role in roles[:3] for name in role]
        trend = set(roles.covariates) & set(roles.time)
        if repeated := {x for x in names if names.count(x) > 1 + (x in trend)}:
            raise ValueError(
                f"{listing(sorted(repeated))} is named twice among {COVARIATES}, {SUBJECT} and "
                f"{TIME}. Only a time may also be a covariate, for a trend."
            )
        return roles

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns whose cells are labels, even if they look like numbers."""
        return *self.subject, *self.categorical

    def separate(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The variables, and the columns named here. A named index counts as a column."""
        present, columns, taken = set(map(str, frame.columns)), {}, set()
        for names, option in zip(self[:3], (COVARIATES, SUBJECT, TIME), strict=True):
            for name in names:
                if name not in present and name in frame.index.names:
                    columns[name] = frame.index.get_level_values(name).array
                else:
                    (place,) = find_columns(frame, [name], option)
                    columns[name] = frame.iloc[:, place].array
                    taken.add(place)
        others = [place for place in range(frame.shape[1]) if place not in taken]
        return frame.iloc[:, others] if taken else frame, pd.DataFrame(columns, frame.index)


def _names(given: Any, option: str) -> tuple[str, ...]:
    if given is None:
        return ()
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if not all(isinstance(name, Hashable) for name in names):
        raise ValueError(f"{option} takes names of the table's columns, not their values.")
    return tuple(map(str, names))


def as_text(label: Hashable) -> str:
    return safe_name(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def _whole(columns: pd.DataFrame, name: str, option: str) -> pd.Series:
    column = columns[name]
    if (gaps := (column.isna() | column.astype(object).isin(["", np.inf, -np.inf]))).any():
        raise DataError(
            f"Column {name!r}, named in {option}, has a gap in "
            f"{name_row(columns.index, int(gaps.to_numpy().argmax()))} (rows with one: "
            f"{gaps.sum():,}). Only variables may have gaps: fill these or delete the rows."
        )
    return column


def _levels(column: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """In a categorical's own order, and otherwise sorted, so that the rows' order is immaterial."""
    if not isinstance(column.dtype, pd.CategoricalDtype) and not is_real(column.dtype):
        column = column.map(as_text)
    codes, levels = pd.factorize(column, sort=True)
    return codes.astype(np.int32), tuple(map(as_text, levels))


def _is_number(column: pd.Series) -> bool:
    return is_real(column.dtype) or column.dtype.kind in "Mm"


def _times(columns: pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    """With two columns, the periods that the first names are set far apart."""
    if not names:
        return np.zeros(len(columns))
    *periods, times = (as_times(_whole(columns, name, TIME)) for name in names)
    if periods:
        return times + np.unique(periods[0], return_inverse=True)[1] * 10 * (np.ptp(times) + 1)
    return times


def _refuse_repeats(study: Study, index: pd.Index) -> None:
    order = study.order
    same = (np.diff(study.times[order]) == 0) & (np.diff(study.person[order]) == 0)
    if study.time and same.any():
        first, second = (name_row(index, int(order[same.argmax() + x])) for x in (0, 1))
        remedies = [f"If they are different people, use {SUBJECT}."] * (study.subject is None)
        if len(study.time) == 1:
            remedies.append(f"If another column counts occasions within it, give both to {TIME}.")
        raise DataError(
            f"The time in {name_columns(study.time)} is repeated in {first} and {second} (repeats: "
            f"{same.sum():,}). {' '.join([*remedies, 'Each occasion may have only one row.'])}"
        )


def read_study(columns: pd.DataFrame, roles: Roles) -> Study:
    """From the second result of `Roles.separate`."""
    study, covariates, values = Study.blank(len(columns)), [], []
    for name in roles.covariates:
        column = _whole(columns, name, COVARIATES)
        numeric = name not in roles.categorical and (_is_number(column) or name in roles.time)
        numbers, levels = (as_times(column), ()) if numeric else _levels(column)
        covariates.append(Covariate(name, levels))
        values.append(numbers)
    if values:
        study = replace(study, covariates=tuple(covariates), columns=np.array(values, float).T)
    for name in roles.subject:
        person, people = _levels(_whole(columns, name, SUBJECT))
        study = replace(study, subject=name, person=person, people=people)
    if roles.time:
        study = replace(study, time=roles.time, times=_times(columns, roles.time))
        _refuse_repeats(study, columns.index)
        last, order = as_times(columns[roles.time[-1]]), study.order
        waits = np.diff(study.times[order])[np.diff(study.person[order]) == 0]
        study = replace(study, longest_step=longest_step(waits[waits <= np.ptp(last) * 1.001]))
    return study


def read_like(frame: pd.DataFrame, fitted: Study) -> tuple[pd.DataFrame, Study]:
    """The variables of new rows, and the rest coded as in a fit."""
    named = {*map(str, frame.columns), *frame.index.names}
    subject = (fitted.subject,) if fitted.subject is not None and fitted.subject in named else ()
    roles = Roles(tuple(x.name for x in fitted.covariates), subject, fitted.time)
    variables, columns = roles.separate(frame)
    values = np.zeros((len(frame), len(fitted.covariates)))
    for place, (name, levels) in enumerate(fitted.covariates):
        column = _whole(columns, name, COVARIATES)
        if not levels:
            values[:, place] = as_times(column)
            continue
        texts = column.astype(object).map(as_text)
        values[:, place] = codes = pd.Index(levels).get_indexer(texts)
        if codes.min() < 0:
            raise DataError(
                f"Covariate {name!r} is {texts.iloc[codes.argmin()]!r} in the new rows, but the "
                f"fit knows only {listing(levels)}."
            )
    own = read_study(columns, Roles((), subject, fitted.time))
    return variables, replace(
        own, covariates=fitted.covariates, columns=values, longest_step=fitted.longest_step
    )
