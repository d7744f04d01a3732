"""Read covariates, people and times from their columns."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.checks.identifiers import holds_dates
from ggmsel.tables.layout.cells import holds_numerals, is_number
from ggmsel.tables.limits import MIN_ROWS
from ggmsel.tables.messages import (
    CATEGORICAL,
    COVARIATES,
    SUBJECT,
    TIME,
    filled_in,
    flag,
    listing,
    name_columns,
    name_row,
)
from ggmsel.tables.numeric import is_real
from ggmsel.tables.options import Options
from ggmsel.tables.reading import find_columns, read_source
from ggmsel.tables.study.dates import holds_clock_times
from ggmsel.tables.study.design import Covariate, Study
from ggmsel.tables.study.labels import (
    as_levels,
    as_text,
    refuse_gaps,
    respell,
    warn_of_look_alikes,
)
from ggmsel.tables.study.times import as_numbers, as_times, longest_step

_FEW_LEVELS = 10  # text with no more distinct values than this may well be meant as categories
_MAX_DAYS = 100_000  # since 1970; a date written as 202401 or 20240131 is a larger number


class Roles(NamedTuple):
    """The names of the columns that play each part."""

    covariates: tuple[str, ...] = ()
    subject: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()  # the covariates that are categories whatever they hold

    @classmethod
    def of(cls, covariates: Any, subject: Any, time: Any, categorical: Any = None) -> "Roles":
        """A column in ``categorical`` is a covariate, unless it is the subject."""
        if isinstance(covariates, pd.DataFrame):
            taken = *_names(subject, SUBJECT), *_names(time, TIME)
            covariates = [name for name in covariates.columns if str(name) not in taken]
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

    @property
    def slopes(self) -> tuple[str, ...]:
        """The covariates that are measurements if they hold numbers."""
        return tuple(x for x in self.covariates if x not in (*self.categorical, *self.time))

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


class Parsed(NamedTuple):
    """The columns of `Roles` as numbers and labels, before the rows are split into groups."""

    covariates: pd.DataFrame  # floats and categoricals
    subject: pd.Categorical | None
    times: pd.DataFrame  # floats
    is_clock: bool  # whether the time is a time of day without a date


def read_study(columns: pd.DataFrame, roles: Roles) -> Study:
    """From the second result of `Roles.separate`."""
    return code_study(parse_roles(columns, roles), roles, np.ones(len(columns), bool))


def parse_roles(columns: pd.DataFrame, roles: Roles) -> Parsed:
    """Read each column as its role demands."""
    for names, option in zip(roles[:3], (COVARIATES, SUBJECT, TIME), strict=True):
        for name in names:
            refuse_gaps(columns[name], option)
    times = {name: as_times(columns[name]) for name in roles.time}
    covariates: dict[str, Any] = {}
    for name in roles.covariates:
        if name in roles.categorical or not (name in times or _is_slope(columns[name])):
            covariates[name] = _labels(columns[name], COVARIATES)
        else:
            covariates[name] = times[name] if name in times else as_numbers(columns[name])
    return Parsed(
        pd.DataFrame(covariates, columns.index),
        _labels(columns[roles.subject[0]], SUBJECT) if roles.subject else None,
        pd.DataFrame(times, columns.index),
        len(times) == 1 and holds_clock_times(columns[roles.time[0]]),
    )


def code_study(
    parsed: Parsed, roles: Roles, rows: np.ndarray, groups: tuple[str, ...] = ()
) -> Study:
    """The design of the chosen rows, which knows only the levels and people that they have.

    ``groups`` names the column by which they were chosen, if any.
    """
    study, covariates, values = Study.blank(int(rows.sum())), [], []
    for name, column in parsed.covariates[rows].items():
        is_label = isinstance(column.dtype, pd.CategoricalDtype)
        numbers, levels = _codes(pd.Categorical(column)) if is_label else (column.to_numpy(), ())
        covariates.append(Covariate(str(name), levels))
        values.append(numbers)
    if values:
        study = replace(study, covariates=tuple(covariates), columns=np.array(values, float).T)
    if parsed.subject is not None:
        person, people = _codes(parsed.subject[rows])
        study = replace(study, subject=roles.subject[0], person=person, people=people)
    if roles.time:
        study = _with_times(study, parsed.times[rows], parsed.is_clock, groups)
    return study.with_default_model()


def read_rows(source: Any, fitted: Study, depths: tuple[str, ...] = ()) -> pd.DataFrame:
    """Read new rows, in which the columns that were labels in a fit keep their text."""
    labels = [x.name for x in fitted.covariates if x.levels]
    labels += [] if fitted.subject is None else [fitted.subject]
    roles = *(x.name for x in fitted.covariates), *fitted.time, *depths
    return read_numbered_scales(read_source(source, Options(roles=roles, labels=tuple(labels)))[0])


def read_like(frame: pd.DataFrame, fitted: Study) -> tuple[pd.DataFrame, Study]:
    """The variables of new rows, and the rest coded as in a fit."""
    named = {*map(str, frame.columns), *frame.index.names}
    subject = (fitted.subject,) if fitted.subject is not None and fitted.subject in named else ()
    roles = Roles(tuple(x.name for x in fitted.covariates), subject, fitted.time)
    variables, columns = roles.separate(frame)
    values = np.zeros((len(frame), len(fitted.covariates)))
    if not len(frame):
        return variables, replace(
            fitted, columns=values, person=fitted.person[:0], times=fitted.times[:0]
        )
    for place, (name, levels) in enumerate(fitted.covariates):
        refuse_gaps(columns[name], COVARIATES)
        if levels:
            values[:, place] = _known_levels(columns[name], levels)
        else:
            in_days = name in fitted.time and fitted.columns[:, place].max() < _MAX_DAYS
            values[:, place] = (
                as_times(columns[name], True) if in_days else as_numbers(columns[name])
            )
    own = read_study(columns, Roles((), subject, ()))
    own = replace(own, people=tuple(respell(own.people, fitted.people)))
    if fitted.time:
        for name in fitted.time:
            refuse_gaps(columns[name], TIME)
        in_days = fitted.times.max() < _MAX_DAYS
        times = {name: as_times(columns[name], in_days) for name in fitted.time}
        own = _with_times(own, pd.DataFrame(times, columns.index), False)
    return variables, replace(
        own, covariates=fitted.covariates, columns=values, longest_step=fitted.longest_step
    )


def _is_slope(column: pd.Series) -> bool:
    """Whether a covariate holds numbers or dates. Numbers with a slip among them are refused."""
    if is_real(column.dtype) or column.dtype.kind in "Mm":
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    texts = column.map(as_text)
    counts = texts.value_counts()
    if holds_numerals(column):
        return len(set(map(float, counts.index))) == len(counts) > len(column) / 2
    if holds_dates(column):
        return len(counts) > _FEW_LEVELS or len(counts) > len(column) / 2
    words = counts[[not is_number(text) for text in counts.index]]
    is_slip = len(counts) > _FEW_LEVELS or words.sum() < MIN_ROWS
    if is_slip and 0 < words.sum() < len(column) / 2 and 2 * len(words) < len(counts):
        row = int(texts.isin(words.index).to_numpy().argmax())
        raise DataError(
            f"Covariate {column.name!r} holds numbers, but has {texts.iloc[row][:80]!r} in "
            f"{name_row(column.index, row)}. Correct the cell or, if the column holds "
            f"categories, use categorical={[column.name]!r} ({flag('categorical', column.name)})."
        )
    return False


def _labels(column: pd.Series, option: str) -> pd.Categorical:
    levels = as_levels(column)
    warn_of_look_alikes(map(as_text, levels.categories), column, option)
    return levels


def _codes(labels: pd.Categorical) -> tuple[np.ndarray, tuple[str, ...]]:
    labels = labels.remove_unused_categories()
    return labels.codes.astype(np.int32), tuple(map(as_text, labels.categories))


def _known_levels(column: pd.Series, levels: tuple[str, ...]) -> np.ndarray:
    codes, found = _codes(as_levels(column))
    places = pd.Index(levels).get_indexer(pd.Index(respell(found, levels)))
    if places.min() < 0:
        raise DataError(
            f"Covariate {column.name!r} is {found[places.argmin()]!r} in the new rows, but the "
            f"fit knows only {listing(levels)}."
        )
    return places[codes]


def _with_times(
    study: Study, columns: pd.DataFrame, is_clock: bool, groups: tuple[str, ...] = ()
) -> Study:
    """With two columns, the periods that the first names are set far apart."""
    *periods, last = columns.to_numpy(float).T
    apart = (
        np.unique(periods[0], return_inverse=True)[1] * 10 * (np.ptp(last) + 1) if periods else 0
    )
    study = replace(study, time=tuple(columns), times=last + apart)
    order = study.order
    waits, same_person = np.diff(study.times[order]), np.diff(study.person[order]) == 0
    if (repeats := same_person & (waits == 0)).any():
        first, second = (name_row(columns.index, int(order[repeats.argmax() + x])) for x in (0, 1))
        remedies = [f"If they are different people, use {SUBJECT}."] * (study.subject is None)
        if not periods:
            remedies.append(
                f"If the time takes two columns, such as a day and a beep, give both to {TIME}."
            )
        keys = filled_in("distinct", [x for x in (*groups, study.subject, *study.time) if x])
        remedies.append(f"To keep one row of each occasion, use {keys}.")
        raise DataError(
            f"The time in {name_columns(study.time)} is repeated in {first} and {second} (repeats: "
            f"{repeats.sum():,}). {' '.join(remedies)}"
        )
    if is_clock and (np.diff(order)[same_person] < 0).any():
        warn(
            f"Column {study.time[0]!r} holds times of day that start again, but no date, so the "
            f"rows of different days are mixed. Give {TIME} the column of dates and then this one."
        )
    waits = waits[same_person]
    return replace(study, longest_step=longest_step(waits[waits <= np.ptp(last) * 1.001]))
