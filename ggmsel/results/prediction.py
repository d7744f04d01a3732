"""Gaussian conditionals and densities of rows with gaps, for many draws at once."""

from collections.abc import Iterator

import numpy as np

from ggmsel.draws.graph import GraphDraws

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
    """Row numbers, missing columns, their precision, and residuals with the gaps at their best."""
    step = max(1, _BLOCK_CELLS // means.size)
    for members, gaps in patterns(rows):
        crossing = precisions[:, gaps]
        inner = crossing[:, :, gaps]
        for start in range(0, len(members), step):
            block = members[start : start + step]
            residuals = np.nan_to_num(rows[block] - means[:, None, :], copy=False)
            if len(gaps):
                best = np.linalg.solve(inner, crossing @ residuals.mT)
                residuals[:, :, gaps] = -best.mT
            yield block, gaps, inner, residuals


def means_of(draws: GraphDraws, chosen: np.ndarray) -> np.ndarray:
    return np.zeros((len(chosen), draws.size)) if draws.means is None else draws.means[chosen]


def fill(rows: np.ndarray, draws: GraphDraws, chosen: np.ndarray) -> np.ndarray:
    """The rows with each gap at its conditional mean, averaged over the chosen draws."""
    gappy = np.flatnonzero(np.isnan(rows).any(axis=1))
    totals = np.zeros((len(gappy), draws.size))
    for block, precisions in draws.precisions(chosen):
        means = means_of(draws, block)
        for members, _, _, residuals in _conditionals(rows[gappy], means, precisions):
            totals[members] += residuals.sum(axis=0) + means.sum(axis=0)
    filled = rows.copy()
    filled[gappy] = np.where(np.isnan(rows[gappy]), totals / len(chosen), rows[gappy])
    return filled


def log_densities(rows: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """(draws, rows): the log density of each row's observed cells."""
    result = np.empty((len(means), len(rows)))
    log_dets = np.linalg.slogdet(precisions)[1]
    for members, gaps, inner, residuals in _conditionals(rows, means, precisions):
        constant = log_dets - np.linalg.slogdet(inner)[1]
        constant -= (rows.shape[1] - len(gaps)) * np.log(2 * np.pi)
        squares = np.sum((residuals @ precisions) * residuals, axis=2)
        result[:, members] = (constant[:, None] - squares) / 2
    return result


def gaussian_noise(precisions: np.ndarray, rng: np.random.Generator, count: int = 1) -> np.ndarray:
    """(draws, count, p): centred Gaussian rows under each precision."""
    noise = rng.standard_normal((*precisions.shape[:2], count))
    return np.linalg.solve(np.linalg.cholesky(precisions).mT, noise).mT
