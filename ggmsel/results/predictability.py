"""The share of each variable's variance that the other variables explain."""

import numpy as np

from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.results import study
from ggmsel.results.predictor import Predictor
from ggmsel.rows import conditionals
from ggmsel.rows.data import Data

_FEWEST_ROWS, _ROWS_PER_VARIABLE = 4000, 10  # of the table that is simulated under each draw
_FEWEST_DRAWS, _SIMULATED_CELLS = 40, 2 * 10**7
_LARGEST_RATE = 1e15


def of_graph(draws: GraphDraws) -> np.ndarray:
    """The R-squared (draws, p) of the variables whose graph was fitted."""
    return np.maximum(1 - 1 / draws.inflation, 0)


def of_cells(data: Data, draws: GraphDraws, predictor: Predictor) -> np.ndarray:
    """The R-squared (fewer draws, p) of linear regressions among the observed cells.

    It is found by simulation. Two rows that share their person, covariates, previous row and depth
    differ by what those leave unexplained, so the regressions are among such differences.
    """
    rng, count = np.random.default_rng(0), max(_FEWEST_ROWS, _ROWS_PER_VARIABLE * data.size)
    most = int(np.clip(_SIMULATED_CELLS / (count * data.size), _FEWEST_DRAWS, study.AVERAGED_DRAWS))
    rows = predictor.fitted.at(rng.choice(np.flatnonzero(data.study.counted), count))
    shares = []
    for block, precisions in draws.precisions(evenly(len(draws), most)):
        for draw, precision in zip(block[:, None], precisions[:, None], strict=True):
            noise = conditionals.gaussian_noise(precision, rng, 2 * count).reshape(2, count, -1)
            latent = predictor.at_depth(predictor.means(draw, rows), rows) + noise
            first, second = _cells(data, latent, rows.values, rng)
            shares.append(_adjusted_r_squared(first - second))
    return np.array(shares)


def _cells(
    data: Data, latent: np.ndarray, like: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The cells that latent rows give. Counts are taken as ``log(1 + count)``."""
    values = data.margin.from_model(latent, np.arange(data.size))
    if (depths := data.depths) is None:
        return values
    if not depths.names:  # with totals that were fixed, the other counts would explain everything
        usual = np.median(values @ depths.members.T, axis=(0, 1))
        values = values * (np.nan_to_num(like) @ depths.members.T / usual)[:, depths.sets]
    return np.log1p(rng.poisson(np.minimum(values, _LARGEST_RATE)))


def _adjusted_r_squared(centred: np.ndarray) -> np.ndarray:
    """Of each column given the others. One that never varies has 0."""
    (rows, size), lengths = centred.shape, np.linalg.norm(centred, axis=0)
    scaled = centred / np.where(lengths > 0, lengths, 1)
    correlation = scaled.T @ scaled
    np.fill_diagonal(correlation, 1 + 1e-9)
    unexplained = rows / (rows - size + 1) / np.diagonal(np.linalg.inv(correlation))
    return np.maximum(1 - unexplained, 0)
