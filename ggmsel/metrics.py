"""How close an estimate is to a known truth, for simulation studies.

The graph metrics take square matrices whose non-zero entries are edges, and count each
pair of variables once. Threshold probabilities first: ``fit.edge_probability > 0.5``.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["kl_loss", "mcc", "sensitivity", "specificity"]


def kl_loss(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Measure the paper's Kullback-Leibler loss.

    Args:
        estimate, truth: Precision matrices.

    Returns:
        ``tr(R) - log det(R) - p``, where ``R = truth @ inv(estimate)``. It is infinite for an
        estimate that is not positive definite.
    """
    estimate, truth = _square_pair(estimate, truth)
    try:
        factor = np.linalg.cholesky(estimate)
    except np.linalg.LinAlgError:
        return math.inf
    root = np.linalg.solve(factor, np.linalg.cholesky(truth))
    return float(np.sum(root**2) - 2 * np.sum(np.log(np.diagonal(root))) - len(root))


def mcc(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Measure Matthews' correlation between two graphs.

    Args:
        estimate, truth: Square matrices whose non-zero entries are edges.

    Returns:
        A number from -1 to 1, which is 0 when either graph is empty or complete.

    Example:
        >>> import ggmsel
        >>> chain = ggmsel.simulate.precision("banded", 5)
        >>> ggmsel.metrics.mcc(chain != 0, chain)
        1.0
    """
    hits, misses, alarms, rejections = _confusion(estimate, truth)
    spread = (hits + alarms) * (hits + misses) * (rejections + alarms) * (rejections + misses)
    return (hits * rejections - alarms * misses) / math.sqrt(spread) if spread else 0.0


def sensitivity(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Measure how many true edges were found.

    Args:
        estimate, truth: Square matrices whose non-zero entries are edges.

    Returns:
        Their share, or NaN when there are none.
    """
    hits, misses, _, _ = _confusion(estimate, truth)
    return hits / (hits + misses) if hits + misses else math.nan


def specificity(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Measure how many absent edges were left out.

    Args:
        estimate, truth: Square matrices whose non-zero entries are edges.

    Returns:
        Their share, or NaN when there are none.
    """
    _, _, alarms, rejections = _confusion(estimate, truth)
    return rejections / (alarms + rejections) if alarms + rejections else math.nan


def _square_pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[NDArray, NDArray]:
    first, second = np.asarray(estimate, dtype=float), np.asarray(truth, dtype=float)
    if first.shape != second.shape or first.ndim != 2 or first.shape[0] != first.shape[1]:
        raise ValueError(
            f"estimate and truth must be square and of one size, not {first.shape} and "
            f"{second.shape}"
        )
    return first, second


def _confusion(estimate: ArrayLike, truth: ArrayLike) -> tuple[int, int, int, int]:
    found, real = (x[np.triu_indices(len(x), 1)] != 0 for x in _square_pair(estimate, truth))
    hits, misses, alarms = (int(x.sum()) for x in (found & real, ~found & real, found & ~real))
    return hits, misses, alarms, len(real) - hits - misses - alarms
