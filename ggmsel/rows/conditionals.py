"""Conditionals and densities of rows with gaps, for many draws at once.

Means are (draws, p), or (draws, rows, p) where each row has its own.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

_BLOCK_CELLS = 2**22


def patterns(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The row numbers and the missing columns of each pattern of gaps."""
    gaps = np.isnan(rows)
    members: dict[bytes, list[int]] = {}
    for index, packed in enumerate(np.packbits(gaps, axis=1)):
        members.setdefault(packed.tobytes(), []).append(index)
    return [(np.array(group), np.flatnonzero(gaps[group[0]])) for group in members.values()]


def _conditionals(
    rows: np.ndarray, means: np.ndarray, precisions: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield a few rows' numbers, their missing columns, those columns' precision, and residuals.

    In the residuals, each gap is at its conditional mean given the row's observed cells.
    """
    step = max(1, _BLOCK_CELLS // (len(means) * rows.shape[1]))
    means = np.broadcast_to(means[:, None] if means.ndim == 2 else means, (len(means), *rows.shape))
    for members, gaps in patterns(rows):
        crossing = precisions[:, gaps]
        inner = crossing[:, :, gaps]
        for start in range(0, len(members), step):
            block = members[start : start + step]
            residuals = np.nan_to_num(rows[block] - means[:, block], copy=False)
            if len(gaps):
                best = np.linalg.solve(inner, crossing @ residuals.mT)
                residuals[:, :, gaps] = -best.mT
            yield block, gaps, inner, residuals


def filled_sum(rows: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The rows with each gap at its conditional mean, summed over the draws."""
    totals = np.zeros(rows.shape) + means.sum(axis=0)
    for members, _, _, residuals in _conditionals(rows, means, precisions):
        totals[members] += residuals.sum(axis=0)
    return totals


def log_densities(
    rows: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    student_dof: np.ndarray | None = None,
) -> np.ndarray:
    """(draws, rows): the log density of each row's observed cells.

    With ``student_dof`` the rows are Student-t. The precision is still their inverse covariance.
    """
    result = np.empty((len(means), len(rows)))
    log_dets = np.linalg.slogdet(precisions)[1]
    for members, gaps, inner, residuals in _conditionals(rows, means, precisions):
        half_log_det = (log_dets - np.linalg.slogdet(inner)[1])[:, None] / 2
        size, squares = rows.shape[1] - len(gaps), np.sum((residuals @ precisions) * residuals, 2)
        if student_dof is None:
            result[:, members] = half_log_det - (squares + size * np.log(2 * np.pi)) / 2
            continue
        dof = student_dof[:, None]
        constant = (
            gammaln((dof + size) / 2) - gammaln(dof / 2) - size / 2 * np.log((dof - 2) * np.pi)
        )
        result[:, members] = (
            half_log_det + constant - (dof + size) / 2 * np.log1p(squares / (dof - 2))
        )
    return result


def gaussian_noise(precisions: np.ndarray, rng: np.random.Generator, count: int = 1) -> np.ndarray:
    """(draws, count, p): centred Gaussian rows under each precision."""
    noise = rng.standard_normal((*precisions.shape[:2], count))
    return np.linalg.solve(np.linalg.cholesky(precisions).mT, noise).mT
