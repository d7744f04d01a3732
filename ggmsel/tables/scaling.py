"""Put columns on a common scale."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri


def standardise(values: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `(z, location, scale)` with `values = location + scale * z`, column by column.

    NaN cells are ignored and stay NaN. The scale is the standard deviation with `ddof=1`.
    A constant column gets a scale of 1.
    """
    array = np.asarray(values, dtype=np.float64)
    observed = ~np.isnan(array)
    count = observed.sum(axis=0)
    # Differences from a value of the column are exact where the mean dwarfs the spread.
    origin = np.fmin.reduce(array, axis=0)
    z = array - origin
    span = np.fmax.reduce(z, axis=0)
    varies = span > 0
    span = np.where(varies, span, 1.0)
    z /= span
    centre = z.sum(axis=0, where=observed) / np.maximum(count, 1)
    z -= centre
    variance = np.square(z).sum(axis=0, where=observed) / np.maximum(count - 1, 1)
    spread = np.where(varies, np.sqrt(variance), 1.0)
    z /= spread
    return z, origin + centre * span, spread * span


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each cell's rank in its column."""
    ranks = pd.DataFrame(values).rank()
    return ndtri((ranks / (ranks.count() + 1)).to_numpy())
