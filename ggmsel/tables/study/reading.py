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
    TREND,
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
from ggmsel.tables.study.design import Covariate, Study, Timing
from ggmsel.tables.study.labels import (
    as_levels,
    as_text,
    refuse_gaps,
    respell,
    warn_of_look_alikes,
)
from ggmsel.tables.study.terms import TimeTerms, as_cycles, as_degree, with_time_terms
from ggmsel.tables.study.times import as_numbers, as_times, longest_step

_FEW_LEVELS = 10  # text with no more distinct values than this may well be meant as categories
_MAX_DAYS = 100_000  # since 1970; a date written as 202401 or 20240131 is a larger number


class Roles(NamedTuple):
    """The names of the columns that play each part, and the terms that the time is to have."""

    covariates: tuple[str, ...] = ()
    subject: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()  # the covariates that are categories whatever they hold
    trend: int = 0  # the degree of its polynomial
    cycle: tuple[str | float, ...] = ()
    exclude: tuple[str, ...] = ()  # the columns that play no part at all

    @classmethod
    def of(
        cls,
        covariates: Any,
        subject: Any,
        time: Any,
        categorical: Any = None,
        trend: Any = False,
        cycle: Any = None,
        exclude: Any = None,
    ) -> "Roles":
        """A column in ``categorical`` is a covariate, unless it is the whole subject."""
        if isinstance(covariates, pd.DataFrame):
            taken = *_names(subject, SUBJECT), *_names(time, TIME)
            covariates = [name for name in covariates.columns if str(name) not in taken]
        adjusted, person = _names(covariates, COVARIATES), _names(subject, SUBJECT)
        named = dict.fromkeys(_names(categorical, CATEGORICAL))
        categories = tuple(name for name in named if (name,) != person)
        adjusted += tuple(name for name in categories if name not in adjusted)
        times = _names(time, TIME)
        terms = as_degree(trend), as_cycles(cycle)
        roles = cls(adjusted, person, times, categories, *terms, _names(exclude, "exclude="))
        if len(times) > 2:
            raise ValueError(f"{TIME} takes one column or two, such as a day and a beep within it.")
        if roles.trend and times and times[0] in adjusted:
            raise ValueError(f"{TREND} repeats the covariate {times[0]!r}. Choose one.")
        names = [name for role in roles[:3] for name in role]
        shared = set(adjusted) & {*times, *(person if len(person) > 1 else ())}
        if repeated := {x for x in names if names.count(x) > 1 + (x in shared)}:
            raise ValueError(
                f"{listing(sorted(repeated))} is named twice among {COVARIATES}, {SUBJECT} and "
                f"{TIME}. Only a time, or one of a subject's several columns, may also be a "
                "covariate."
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
        present, columns = set(map(str, frame.columns)), {}
        taken = set(find_columns(frame, self.exclude, "exclude="))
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
    dated: bool  # whether the first time column holds dates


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
        _joined([_labels(columns[name], SUBJECT) for name in roles.subject]),
        pd.DataFrame(times, columns.index),
        len(times) == 1 and holds_clock_times(columns[roles.time[0]]),
        bool(times) and _is_dated(columns[roles.time[0]], times[roles.time[0]]),
    )


def _is_dated(column: pd.Series, times: np.ndarray) -> bool:
    if is_real(column.dtype):
        return bool(np.any(times != column.to_numpy(float)))  # as 20240131 is converted
    return holds_dates(column) and not holds_clock_times(column)


def _joined(parts: list[pd.Categorical]) -> pd.Categorical | None:
    """A label such as "north/7" for each combination of the parts' labels."""
    if len(parts) < 2:
        return next(iter(parts), None)
    distinct, codes = np.unique([x.codes for x in parts], axis=1, return_inverse=True)
    texts = [
        [as_text(label).replace("/", r"\/") for label in part.categories[own]]
        for part, own in zip(parts, distinct, strict=True)
    ]
    return pd.Categorical.from_codes(
        codes.ravel(), pd.Index(map("/".join, zip(*texts, strict=True)))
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
        subject = roles.subject if len(roles.subject) > 1 else roles.subject[0]
        study = replace(study, subject=subject, person=person, people=people)
    if not roles.time:
        return study.with_default_model()
    study = _with_times(study, parsed.times[rows], parsed.is_clock, groups).with_default_model()
    study = replace(study, timing=study.timing._replace(dated=parsed.dated))
    return with_time_terms(_without_openings(study), roles.trend, roles.cycle)


def _without_openings(study: Study) -> Study:
    """Join the levels that only ever begin a series, as a day's first beep does, to the reference.

    Such rows are only conditioned on, so these levels have no effect to estimate.
    """
    covariates, columns, openings = list(study.covariates), study.columns.copy(), []
    for place, (name, levels) in enumerate(study.covariates):
        codes = columns[:, place].astype(int) if levels else np.zeros(len(columns), int)
        used = np.bincount(codes[study.counted], minlength=len(levels)) > 0
        if 1 < used.sum() < len(levels) and not study.between_covariates[place]:
            openings += [(name, levels[x]) for x in np.flatnonzero(~used)]
            covariates[place] = Covariate(name, tuple(levels[x] for x in np.flatnonzero(used)))
            columns[:, place] = ((np.cumsum(used) - 1) * used)[codes]
    timing = study.timing._replace(openings=tuple(openings))
    return replace(study, covariates=tuple(covariates), columns=columns, timing=timing)


def read_rows(source: Any, fitted: Study, depths: tuple[str, ...] = ()) -> pd.DataFrame:
    """Read new rows, in which the columns that were labels in a fit keep their text."""
    labels = [x.name for x in fitted.given_covariates if x.levels] + [*fitted.subject_columns]
    roles = *(x.name for x in fitted.given_covariates), *fitted.time, *depths
    return read_numbered_scales(read_source(source, Options(roles=roles, labels=tuple(labels)))[0])


def read_like(frame: pd.DataFrame, fitted: Study) -> tuple[pd.DataFrame, Study]:
    """The variables of new rows, and the rest coded as in a fit."""
    named = {*map(str, frame.columns), *frame.index.names}
    subject = fitted.subject_columns if named.issuperset(fitted.subject_columns) else ()
    roles = Roles(tuple(x.name for x in fitted.given_covariates), subject, fitted.time)
    variables, columns = roles.separate(frame)
    values = np.zeros((len(frame), len(fitted.covariates)))
    if not len(frame):
        return variables, replace(
            fitted, columns=values, person=fitted.person[:0], times=fitted.times[:0]
        )
    for place, (name, levels) in enumerate(fitted.given_covariates):
        refuse_gaps(columns[name], COVARIATES)
        if levels:
            openings = [level for owner, level in fitted.timing.openings if owner == name]
            codes = _known_levels(columns[name], (*levels, *openings))
            values[:, place] = np.where(codes < len(levels), codes, 0)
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
        in_days = np.resize(fitted.clock.max(axis=0) < _MAX_DAYS, len(fitted.time))
        times = {x: as_times(columns[x], y) for x, y in zip(fitted.time, in_days, strict=True)}
        own = _with_times(own, pd.DataFrame(times, columns.index), False)
    if fitted.timing.terms:
        maker, known = TimeTerms(fitted), pd.Index(fitted.people).get_indexer(pd.Index(own.people))
        starts = np.where(known < 0, TimeTerms(own).starts, maker.starts[known])
        terms = maker.at(own.clock, starts[own.person])
        values[:, -len(terms) :] = np.column_stack([x for _, x in terms])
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
    study = replace(study, time=tuple(columns), times=last)
    if periods:
        distinct, places = np.unique(periods[0], return_inverse=True)
        timing = Timing(tuple(distinct.tolist()), float(10 * (np.ptp(last) + 1)))
        study = replace(study, times=last + places * 10 * (np.ptp(last) + 1), timing=timing)
    order = study.order
    waits, same_person = np.diff(study.times[order]), np.diff(study.person[order]) == 0
    if (repeats := same_person & (waits == 0)).any():
        first, second = (name_row(columns.index, int(order[repeats.argmax() + x])) for x in (0, 1))
        raise DataError(
            f"The time in {name_columns(study.time)} is repeated in {first} and {second} (repeats: "
            f"{repeats.sum():,}). {_remedies_for_repeats(study, groups)}"
        )
    if is_clock and (np.diff(order)[same_person] < 0).any():
        warn(
            f"Column {study.time[0]!r} holds times of day that start again, but no date, so the "
            f"rows of different days are mixed. Give {TIME} the column of dates and then this one."
        )
    waits = waits[same_person]
    return replace(study, longest_step=longest_step(waits[waits <= np.ptp(last) * 1.001]))


def _remedies_for_repeats(study: Study, groups: tuple[str, ...]) -> str:
    for covariate, column in zip(study.covariates, study.columns.T, strict=True):
        keys = pd.DataFrame({"site": column, "person": study.person, "time": study.times})
        few = 2 * len(keys[["site", "person"]].drop_duplicates()) <= len(keys)
        if few and not keys.duplicated().any():
            both = [covariate.name, *study.subject_columns]
            return (
                f"Column {covariate.name!r} tells the repeats apart. If each of its values has its "
                f"own people, use subject={both!r} ({flag('subject', both)})."
            )
    remedies = [
        f"If they are different people, use {SUBJECT}."
        if study.subject is None
        else f"If each site numbers its own people, give {SUBJECT} the site's column too."
    ]
    if len(study.time) == 1:
        remedies.append(
            f"If the time takes two columns, such as a day and a beep, give both to {TIME}."
        )
    distinct = filled_in("distinct", [*groups, *study.subject_columns, *study.time])
    return " ".join([*remedies, f"To keep one row of each occasion, use {distinct}."])
