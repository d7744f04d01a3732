"""A quick least-squares look at the rows, from which a run chooses its tails and its starts."""

from typing import NamedTuple

import numpy as np

from ggmsel.kernels.rows.tails import rough_weights
from ggmsel.models import Statistics
from ggmsel.models.mixture import LOWEST_SPREAD
from ggmsel.models.rows import LEAST_STUDENT_DOF
from ggmsel.rows.data import Data

_FILLS, _TAME = 6, 5.0
_JUDGED_ROWS = 20_000
_ERRORS, _LEAST_EXCESS = 3.2, 0.02
_FEW_VALUES = 16  # as many equally likely values, or a normal variable in steps of 0.22


class Kurtosis(NamedTuple):
    """By what share the variance of a sample correlation exceeds that for Gaussian rows."""

    excess: float
    chance: float  # the most that chance gives, in about 999 tables of 1,000


def rough_residuals(data: Data) -> np.ndarray:
    """(rows, p) after people, covariates and the previous row; NaN in gaps and uncounted rows."""
    data = data.within_part
    study = data.study
    assert data.values is not None
    scores = np.where(study.counted[:, None], data.margin.to_model(data.values), np.nan)
    # Under Student-t tails a wild cell stays in its own residual, and moves no mean.
    excess = scores - np.clip(scores, -_TAME, _TAME) if data.student else 0.0
    known, residuals = ~np.isnan(scores), study.within_levels(scores - excess)
    if not study.covariates and not study.time:
        return residuals + excess
    regressors, ridge = (
        data.regressors(study, study.dense_terms),
        np.full(study.dense_terms.sum(), 1e-9),
    )
    if study.time:
        before = study.within_levels(data.filled()[study.previous]) * study.counted[:, None]
        now = np.nan_to_num(residuals)
        residuals = residuals - before * np.sum(before * now, 0) / (np.sum(before**2, 0) + 1e-9)
        regressors = np.hstack([regressors, before])
        ridge = np.append(ridge, np.full(data.size, 5.0 * data.size))
    regressors = study.within_levels(regressors) * study.counted[:, None]
    solve = np.linalg.solve(regressors.T @ regressors + np.diag(ridge), regressors.T)
    fitted = np.zeros_like(residuals)
    for _ in range(1 if known[study.counted].all() else _FILLS):
        fitted = regressors @ (solve @ np.where(known, residuals, fitted))
    return residuals - fitted + excess


def _shrunk_inverse(rows: np.ndarray, dof: float, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """The ridged inverse of the covariance, and the share of each direction that it keeps."""
    strengths, directions = np.linalg.eigh(rows.T @ rows / dof)
    strengths = np.maximum(strengths, 0)
    return directions / (strengths + ridge) @ directions.T, strengths / (strengths + ridge)


def _filled(rows: np.ndarray, dof: float) -> np.ndarray:
    """Gaps drawn as if the rows were Gaussian."""
    rng, missing, rows = np.random.default_rng(0), np.isnan(rows), np.nan_to_num(rows)
    for _ in range(_FILLS * missing.any()):
        precision = _shrunk_inverse(rows, dof, (rows.shape[1] / dof) ** 2)[0]
        for index in np.flatnonzero(missing.any(axis=0)):
            gaps, own = missing[:, index], precision[index, index]
            step = (
                rng.standard_normal(gaps.sum()) / np.sqrt(own) - rows[gaps] @ precision[index] / own
            )
            rows[gaps, index] += step
    return rows


def kurtosis(data: Data, residuals: np.ndarray, drawn_means: bool = False) -> Kurtosis:
    """Compare how the rows' distances vary with how they would after a random rotation.

    Gaussian rows are as likely as any rotation of them, so this holds for any shape of table.
    Only complete rows are judged, unless they are few. Residuals around ``drawn_means`` have lost
    no variance to them.
    """
    study, gaps = data.study, np.isnan(residuals)
    kept = (
        1
        - (not drawn_means) / np.maximum(np.bincount(study.person, study.counted), 1)[study.person]
    )
    usable = ~gaps.all(axis=1) & (kept > 0)
    complete = usable & ~gaps.any(axis=1)
    chosen = np.flatnonzero(complete if 2 * complete.sum() > usable.sum() else usable)
    chosen = chosen[:: -(-len(chosen) // _JUDGED_ROWS) or 1]
    dof = kept[chosen].sum() - len(study.terms)
    if dof < 8:
        return Kurtosis(0.0, np.inf)
    rows = residuals[chosen] / np.sqrt(kept[chosen, None])
    rows /= np.sqrt(np.nansum(rows**2, axis=0) / dof) + 1e-300
    rows = _filled(rows, dof)
    precision, shares = _shrunk_inverse(rows, dof, rows.shape[1] / dof)
    distances = np.sum((rows @ precision) * rows, axis=1)
    expected = 2 / (dof + 2) * max(dof * np.sum(shares**2) / shares.sum() ** 2 - 1, 1e-3)
    # The relative variance of a sample's variance, from the distances' third and fourth moments.
    second, third, fourth = (np.sum(shares**power) / shares.sum() ** power for power in (2, 3, 4))
    variance = (2 + 12 * fourth / second**2 - 16 * third / second + 8 * second) / dof
    chance = expected * np.expm1(_ERRORS * np.sqrt(variance))
    found = distances.var() / distances.mean() ** 2
    return Kurtosis((found - expected) / (1 + expected), chance / (1 + expected))


def lowest_spreads(data: Data) -> np.ndarray:
    """The floor under each variable's conditional standard deviation in a cluster or a person.

    Without one, rows that tie would have an infinite density. For coarse
    columns it is 0.4 steps, at which a tied value has a probability of about one.
    """
    assert data.values is not None
    steps = [
        np.median(np.diff(np.unique(x[~np.isnan(x)]))) for x in data.margin.to_model(data.values).T
    ]
    return np.clip(0.4 * np.array(steps), LOWEST_SPREAD, 0.9)


def coarse_columns(data: Data) -> np.ndarray:
    """Which columns often tie in two random rows, as answers of few values or with a floor do."""
    assert data.values is not None
    counts = (np.unique_counts(x[~np.isnan(x)]).counts.astype(float) for x in data.values.T)
    return np.array([_FEW_VALUES * x @ (x - 1) > x.sum() * (x.sum() - 1) for x in counts])


def has_coarse_columns(data: Data) -> bool:
    """Whether Student-t rows would give most of the weight to the usual answers.

    That takes half of the columns, but only one where each person has their own variances.
    """
    coarse = coarse_columns(data)
    return bool(coarse.any() if data.study.people_model == "personal" else coarse.mean() >= 0.5)


def people_who_pin_the_weights(data: Data) -> list[str]:
    """Those who repeat all their answers, if Student-t rows would give them all of the weight.

    Multiplying the scales by a factor multiplies the likelihood by that factor for each repeated
    cell, and divides it by a power as small as `LEAST_STUDENT_DOF` for each other row. Where the
    first outweighs the second, the scales grow without end.
    """
    study = data.study
    if study.people_model != "random" or data.values is None:
        return []
    scores = data.margin.to_model(data.values)
    still = ~(study.person_means(np.abs(study.within(scores))) > 1e-9).any(axis=1)
    rows = np.bincount(study.person, study.counted)
    repeats = np.maximum(np.rint(study.person_means(1.0 * ~data.missing) * rows[:, None]) - 1, 0)
    if repeats[still].sum() <= LEAST_STUDENT_DOF * repeats[~still].max(axis=1).sum():
        return []
    return [study.people[x] for x in np.flatnonzero(still & repeats.any(axis=1))]


def has_heavy_tails(data: Data) -> bool:
    """Coarse columns are not judged. Random effects give each person their own variances."""
    if has_coarse_columns(data):
        return False
    residuals, study = rough_residuals(data)[:, ~coarse_columns(data)], data.study
    if study.people_model == "personal":
        residuals = residuals / np.sqrt(study.person_means(residuals**2) + 1e-12)[study.person]
    excess, chance = kurtosis(data.within_part, residuals)
    return excess > max(chance, _LEAST_EXCESS)


def rough_look(data: Data) -> tuple[np.ndarray, Statistics]:
    """Residuals with zeros for NaN, and statistics like those that the chains will see."""
    if data.values is None:
        return np.zeros((0, data.size)), Statistics(*data.statistics)
    residuals = weighted = np.nan_to_num(rough_residuals(data))
    if data.student:
        weighted = residuals * np.sqrt(rough_weights(residuals.T))[:, None]
    dof = np.array(float(data.study.counted.sum() - data.study.within_part.flat_effects))
    return residuals, Statistics._make([weighted.T @ weighted, dof])
