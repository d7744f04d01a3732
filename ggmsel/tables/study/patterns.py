"""Find trends and cycles that a study's terms leave in its variables, by least squares.

Each variable is regressed on its own previous value, its person's mean and the covariates. An
F test then asks what a further term would explain. The other variables' lags are left out, because
together they stand in for a shared trend. That is the very fault to be found.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.adjustment import Adjustment
from ggmsel.tables.study.design import Study
from ggmsel.tables.study.terms import DAYS, HIGHEST_DEGREE, Term, TimeTerms, with_time_terms

_FALSE_ALARMS = 0.001  # for trends, and again for cycles
_HARMLESS_SHARE = 0.02  # of a residual variance; two variables that share it correlate by as much
_JUDGED_COLUMNS, _JUDGED_CELLS = 60, 1_000_000
_FEWEST_SPARE_ROWS, _FEWEST_TURNS = 10, 3
_REACH = 10  # the rows over which residuals may be correlated
_WILD = 4.0  # standard deviations
# A day and a week in days, hours, minutes and seconds; a year in weeks and days.
_CALENDAR = 1, 7, 24, 168, 1440, 10_080, 86_400, 604_800, 52, 365.25
_MOST_STEPS = 14  # any whole number of steps up to this is tried as a period

Choice = int | str | float  # the degree of a trend, or a cycle


class Pattern(NamedTuple):
    """The term that explains most, and the share of variance that it explains in one variable."""

    choice: Choice
    share: float
    limit: float  # the larger of what chance gives and what is harmless
    columns: tuple[int, ...]  # the variables in which the limit is passed, the plainest first


def find_trend(study: Study, scores: np.ndarray) -> Pattern | None:
    """The simplest trend that leaves no other, or None if the rows are too few to tell.

    ``scores`` are the variables on the scale on which they are fitted.
    """
    maker, degrees = TimeTerms(study), range(study.timing.trend + 1, HIGHEST_DEGREE + 1)
    elapsed = study.clock[:, 0] - maker.starts[study.person]
    terms = maker.trend(HIGHEST_DEGREE, elapsed)
    found = _judge(study, scores, {degree: terms[:degree] for degree in degrees})
    for pattern in found:
        if pattern.columns:
            rest = find_trend(with_terms(study, trend=int(pattern.choice)), scores)
            return pattern._replace(choice=rest.choice) if rest and rest.columns else pattern
    return _strongest(found)


def find_cycle(study: Study, scores: np.ndarray) -> Pattern | None:
    """The plainest cycle among those of the calendar and those of a few steps, or None."""
    maker, cycles = TimeTerms(study), [x for x in _cycles(study) if x not in study.timing.cycles]
    return _strongest(_judge(study, scores, {x: maker.cycle(x, study.clock) for x in cycles}))


def propose_terms(study: Study, scores: np.ndarray) -> tuple[int, tuple[str | float, ...]]:
    """The ``trend`` and ``cycle`` after which neither search finds more."""
    for _ in range(4):
        if (trend := find_trend(study, scores)) and trend.columns:
            study = with_terms(study, trend=int(trend.choice))
        elif (cycle := find_cycle(study, scores)) and cycle.columns:
            study = with_terms(study, cycle=cycle.choice)
        else:
            break
    return study.timing.trend, study.timing.cycles


def with_terms(study: Study, trend: int = 0, cycle: str | float | None = None) -> Study:
    """The study with a higher trend or one more cycle."""
    timing, given = study.timing, study.given_covariates
    plain = replace(
        study,
        covariates=given,
        columns=study.columns[:, : len(given)],
        timing=timing._replace(terms=0),
    )
    cycles = timing.cycles if cycle is None else (*timing.cycles, cycle)
    return with_time_terms(plain, max(trend, timing.trend), cycles)


def _cycles(study: Study) -> list[str | float]:
    """The cycles that the rows are close enough to show, and long enough to repeat."""
    maker, times = TimeTerms(study), study.clock[:, 0]
    if study.clock.shape[1] < len(study.time):  # an older file has lost its days
        return []
    names: dict[float, str | float] = {days: name for name, days in DAYS.items()}
    if len(study.time) == 2:
        del names[1]
    calendar = (1, 7, 365.25) if study.timing.dated else _CALENDAR
    steps: Iterable[float] = (
        [] if study.timing.dated else maker.step * np.arange(2, _MOST_STEPS + 1)
    )
    periods = dict.fromkeys(float(f"{x:.6g}") for x in (*calendar, *steps))
    span = np.max(times - maker.starts[study.person]) + maker.step
    turns = {x: 1 if x in names and len(study.people) > 1 else _FEWEST_TURNS for x in periods}
    shown = [x for x in periods if 1.99 * maker.step <= x <= span / turns[x]]
    return ["day"] * (len(study.time) == 2) + [names.get(x, x) for x in shown]


def _strongest(found: list[Pattern]) -> Pattern | None:
    """Of two that pass the harmless share alike, as a period and its double do, the simpler."""
    if not found:
        return None
    best = max(found, key=lambda x: x.share / x.limit)
    near = (x for x in found if x.columns and x.share >= 0.8 * best.share)
    return next(near, best)


def _judge(study: Study, scores: np.ndarray, candidates: dict[Choice, list[Term]]) -> list[Pattern]:
    """A pattern for each candidate that can be judged, in order of their numbers of terms."""
    designs = {choice: _design(terms) for choice, terms in candidates.items()}
    designs = dict(sorted(designs.items(), key=lambda item: item[1].shape[1]))
    if not designs:
        return []
    count = min(scores.shape[1], _JUDGED_COLUMNS, max(_JUDGED_CELLS // len(scores), 5))
    judged = np.linspace(0, scores.shape[1] - 1, count).astype(int)
    chance = _FALSE_ALARMS / count / len(designs)
    results: dict[Choice, list[tuple[float, float, int]]] = defaultdict(list)
    for rows, adjustment, columns in regressions(study, scores, judged):
        before = np.nan_to_num(scores[:, columns][study.previous])
        order = np.argsort(np.argsort(study.order)[rows])
        now, lags = (adjustment.residuals(x)[order] for x in (scores[:, columns], before))
        lags /= np.linalg.norm(lags, axis=0) + 1e-300
        now = now - lags * np.sum(lags * now, axis=0)
        now = np.clip(now, -_WILD * now.std(axis=0), _WILD * now.std(axis=0))
        for choice, design in designs.items():
            left = adjustment.residuals(design)[order]
            axes, strengths, _ = np.linalg.svd(left, full_matrices=False)
            basis = axes[:, strengths > 1e-6 * np.sqrt(len(left))]
            if (spare := adjustment.dof - 1 - basis.shape[1]) >= _FEWEST_SPARE_ROWS:
                shares, limits = _test(basis, now, lags, spare, chance)
                results[choice] += zip(shares, limits, columns, strict=True)
    found = []
    for choice in (x for x in designs if results[x]):
        ranked = sorted(results[choice], key=lambda x: -x[0] / x[1])
        failed = tuple(int(column) for share, limit, column in ranked if share > limit)
        found.append(Pattern(choice, float(ranked[0][0]), float(ranked[0][1]), failed))
    return found


def regressions(
    study: Study, values: np.ndarray, columns: np.ndarray
) -> Iterator[tuple[np.ndarray, Adjustment, list[int]]]:
    """Yield the usable rows, the regression on them, and the columns that have those same gaps."""
    seen, by_gaps = ~np.isnan(values), defaultdict(list)
    for column in columns:
        by_gaps[seen[:, column].tobytes()].append(int(column))
    design = study.with_waves
    for alike in by_gaps.values():
        rows = study.counted & seen[:, alike[0]] & seen[study.previous, alike[0]]
        if rows.sum() > _FEWEST_SPARE_ROWS and not (adjustment := Adjustment(design, rows)).tied:
            yield rows, adjustment, alike


def _design(terms: list[Term]) -> np.ndarray:
    blocks = [
        values[:, None] == np.arange(len(x.levels)) if x.levels else values[:, None]
        for x, values in terms
    ]
    return standardise(np.hstack(blocks).astype(float))[0]


def _test(
    basis: np.ndarray, now: np.ndarray, lags: np.ndarray, spare: int, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each column of ``now`` that an orthonormal basis explains, and its limit.

    Each column is orthogonal to its unit column of ``lags``. The limit is widened by the design
    effect of any correlation between nearby residuals (Bartlett's formula).
    """
    if not (terms := basis.shape[1]):  # the model has such terms already
        return np.zeros(now.shape[1]), np.full(now.shape[1], _HARMLESS_SHARE)
    along, overlap = basis.T @ now, basis.T @ lags
    slopes = along + overlap * np.sum(overlap * along, 0) / (1 + 1e-12 - np.sum(overlap**2, 0))
    left = now - basis @ slopes + lags * np.sum(overlap * slopes, axis=0)
    total, rest = np.sum(now**2, axis=0) + 1e-300, np.sum(left**2, axis=0) + 1e-300
    effect = np.ones(now.shape[1])
    for lag in range(1, min(_REACH, len(now) // 10) + 1):
        of_terms = np.sum(basis[lag:] * basis[:-lag]) / terms
        effect += 2 * of_terms * np.sum(left[lag:] * left[:-lag], axis=0) / rest
    odds = np.maximum(effect, 1) * fdtri(terms, spare, 1 - chance) * terms / spare
    return np.maximum(1 - rest / total, 0), np.maximum(odds / (1 + odds), _HARMLESS_SHARE)
