"""Refuse a study whose covariates, people or times leave no graph to learn."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ggmsel.errors import DataError, warn
from ggmsel.tables.checks.dependence import find_linear_dependence
from ggmsel.tables.checks.processing import advise_on_own_means
from ggmsel.tables.checks.selection import advise_on_cut
from ggmsel.tables.limits import MIN_ROWS
from ggmsel.tables.messages import COVARIATES, EXCLUDE, SUBJECT, TIME, flag, listing, name_columns
from ggmsel.tables.scaling import normal_scores, standardise
from ggmsel.tables.study.adjustment import Adjustment
from ggmsel.tables.study.design import Covariate, Study
from ggmsel.tables.study.series import advise_on_series, refuse_determined

_NONE_LEFT = 1e-7  # of a standard deviation
_MAX_CODED_LEVELS = 30
_MOST_BANDS = 10  # into which a score may have been cut
_MISSED_SHARE = 0.05  # of a variable's variance, which a slope misses and levels would explain
_FALSE_ALARMS = 1e-4


def check_study(
    study: Study,
    values: np.ndarray,
    names: tuple[str, ...],
    copula: bool = False,
    counts: bool = False,
    centred: bool = False,
) -> None:
    """No check forms the dense design, whose size is the rows times the levels.

    ``centred`` rows are known to sum to zero, which the model allows for.
    """
    if study.is_blank:
        return
    values = np.log1p(values) if counts else values
    if study.is_panel:
        _check_panel(study, values, np.array(names))
    whole, study = study, study.within_part
    _check_rows(study)
    where = "" if study.subject is None else " within any person"
    rows = " in the rows that follow an earlier one" * bool(study.time)
    flat = _vanish(study.within(standardise(study.columns)[0])[study.counted])
    if constant := [x.name for x, is_flat in zip(study.covariates, flat, strict=True) if is_flat]:
        raise DataError(
            f"Covariate {listing(constant)} does not vary{where}{rows}, so the means already "
            f"account for it. Take it out of {COVARIATES}, and leave it out with {EXCLUDE}."
        )
    if (adjustment := Adjustment(study)).tied:
        raise DataError(
            f"The effects of {listing(adjustment.tied)} cannot be told apart{where}: one follows "
            f"from the rest. Merge rare levels, or take one out of {COVARIATES} and leave it out "
            f"with {EXCLUDE}."
        )
    scores, columns = standardise(values)[0], np.array(names)
    if (flat := _vanish(study.within(scores)[study.counted])).any():
        raise DataError(
            f"There is no variation{where} in {name_columns(columns[flat])}. "
            f"Leave such columns out with {EXCLUDE}."
        )
    for (name, levels), codes in zip(study.covariates, study.columns.T, strict=True):
        by_level = replace(Study.blank(len(codes)), person=codes.astype(int), people=levels)
        if levels and (flat := _vanish(by_level.within(scores))).any():
            raise _determined(f"Covariate {name!r}", columns[flat])
    if not counts:  # the noise of counting keeps latent abundances from being dependent
        _check_dependence(study, adjustment, values[:, centred:], columns[centred:])
    if study.time:
        refuse_determined(whole, values, columns)
    _advise_on_slopes(study, adjustment, values if copula else scores, columns, copula)


def advise_on_study(study: Study, values: np.ndarray, frame: pd.DataFrame) -> None:
    """Warn of variables or covariates that were computed from other cells of the table."""
    if study.time:
        advise_on_series(study, values, frame)
    if study.subject is not None:
        advise_on_own_means(values, frame.columns, study.person, "person")
    for covariate, column in zip(study.given_covariates, study.columns.T, strict=False):
        if len(np.unique(column)) <= _MOST_BANDS:
            advise_on_own_means(values, frame.columns, column, repr(covariate.name))
            advise_on_cut(values, frame.columns, column, f"The levels of {covariate.name!r}")


def _check_panel(study: Study, values: np.ndarray, names: np.ndarray) -> None:
    """Check what `Study.within_part` leaves out: people's covariates, and two waves' changes."""
    if not study.has_random_means:
        changes = standardise(values)[0]
        changes = (changes - changes[study.previous])[study.counted]
        if (flat := _vanish(changes) & ~np.isnan(changes).all(axis=0)).any():
            raise DataError(
                f"There is no variation within any person in {name_columns(names[flat])}. "
                f"Leave such columns out with {EXCLUDE}, or name them in {COVARIATES}."
            )
        return
    kept = np.flatnonzero(study.between_covariates)
    if not len(kept):
        return
    columns = study.columns[np.unique(study.person, return_index=True)[1]][:, kept]
    covariates = tuple(study.covariates[x] for x in kept)
    people = replace(Study.blank(len(columns)), columns=columns, covariates=covariates)
    if people.flat_effects >= len(columns):
        unusable = [x.name for x in covariates]
    else:
        unusable = [x.name for x, y in zip(covariates, columns.T, strict=True) if not np.ptp(y)]
    if unusable := unusable or Adjustment(people).tied:
        raise DataError(
            f"Covariate {listing(unusable)} does not vary within any person, and the "
            f"{len(columns):,} people cannot show its effect on their means. Take it out of "
            f"{COVARIATES}, and leave it out with {EXCLUDE}."
        )


def _vanish(scores: np.ndarray) -> np.ndarray:
    return ~(np.abs(scores) > _NONE_LEFT).any(axis=0)


def _determined(cause: str, names: np.ndarray) -> DataError:
    return DataError(
        f"{cause} copies or determines {name_columns(names)}, which leaves nothing to explain. "
        f"Leave a column out with {EXCLUDE}."
    )


def _check_dependence(
    study: Study, adjustment: Adjustment, values: np.ndarray, names: np.ndarray
) -> None:
    """Look among the slopes and the variables, and then among what the whole design leaves."""
    slopes = [place for place, x in enumerate(study.covariates) if not x.levels]
    both = np.column_stack([study.columns[:, slopes], values])[study.counted]
    if (slopes or study.time) and (found := find_linear_dependence(both)):
        variables = names[[x - len(slopes) for x in found if x >= len(slopes)]]
        if given := [study.covariates[slopes[x]].name for x in found if x < len(slopes)]:
            raise _determined(f"Covariate {listing(given)}", variables)
        raise DataError(
            f"In the rows that follow an earlier one, {name_columns(variables)} are linearly "
            f"dependent. Leave one of them out with {EXCLUDE}."
        )
    causes = [f"covariate {listing(x.name for x in study.covariates)}"] * bool(study.covariates)
    causes += [f"each person's mean, from {SUBJECT},"] * (study.subject is not None)
    # With gaps, each column's means cover different rows. And residuals that have more rows than
    # columns, but not more degrees of freedom, would seem dependent whatever they held.
    dof = len(both) - study.flat_effects
    if not causes or dof <= len(names) < len(both) or np.isnan(values).any():
        return
    left = adjustment.residuals(standardise(values)[0])
    if not (found := np.flatnonzero(_vanish(left)).tolist()):
        found = find_linear_dependence(left)
        found = found if len(found) <= dof else []  # any larger set of residuals is dependent
    if found:
        cause = " with ".join(causes)
        raise _determined(cause[0].upper() + cause[1:], names[found])


def _advise_on_slopes(
    study: Study, adjustment: Adjustment, values: np.ndarray, names: np.ndarray, copula: bool
) -> None:
    """Warn of a few whole numbers that explain far more as levels than as a slope (an F test)."""
    for place, (name, levels) in enumerate(study.covariates):
        distinct, codes = np.unique(study.columns[:, place], return_inverse=True)
        extra = len(distinct) - 2
        spare = int(study.counted.sum()) - study.flat_effects - extra
        few = 2 < len(distinct) <= min(_MAX_CODED_LEVELS, spare / 3)
        if levels or name in study.time or not few or (distinct % 1).any():
            continue
        covariates, columns = list(study.covariates), study.columns.copy()
        covariates[place], columns[:, place] = Covariate(name, tuple(map(str, distinct))), codes
        by_level = Adjustment(replace(study, covariates=tuple(covariates), columns=columns))
        if by_level.tied:
            continue
        scores = np.nan_to_num(normal_scores(values) if copula else values)
        before, after = (np.square(x.residuals(scores)).sum(axis=0) for x in (adjustment, by_level))
        gain = np.maximum(before - after, 0)
        chance = fdtrc(extra, spare, gain / extra / np.maximum(after / spare, 1e-300))
        if (
            missed := (gain > _MISSED_SHARE * before) & (chance < _FALSE_ALARMS / len(names))
        ).any():
            warn(
                f"Covariate {name!r} is fitted as a slope, which misses much of its effect on "
                f"{name_columns(names[missed])}. That can add false edges. If its numbers are "
                f"codes, use categorical={[name]!r} ({flag('categorical', name)})."
            )


def _check_rows(study: Study) -> None:
    counted = int(study.counted.sum())
    if counted - study.flat_effects >= MIN_ROWS - 1:
        return
    if counted < MIN_ROWS:
        raise DataError(
            f"Only {counted} rows closely follow an earlier one in {name_columns(study.time)}. "
            f"Check {TIME}: a series needs at least {MIN_ROWS} such rows."
        )
    needs = [f"{SUBJECT} needs people with several rows"] * (study.subject is not None)
    if study.subject is not None and study.time:
        needs[0] += f" that follow each other closely in {TIME}"
    if study.covariates:
        needs.append(f"{COVARIATES} needs several rows for each slope and level, so give it fewer")
    raise DataError(
        f"The {counted:,} rows are used up by {study.flat_effects:,} means and slopes for each "
        f"variable: {'; '.join(needs)}."
    )
