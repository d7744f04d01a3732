"""Precision matrices with known graphs, and rows drawn from them, for simulation studies."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, solve_triangular

__all__ = ["precision", "rows"]

Seed = int | np.random.Generator


def precision(
    structure: Literal["identity", "banded", "block", "sparse", "dense"],
    size: int,
    *,
    density: float = 0.1,
    seed: Seed = 0,
) -> NDArray[np.float64]:
    """A precision matrix with unit diagonal and one of the paper's five structures.

    - "identity": no edges.
    - "banded": 0.5 beside the diagonal.
    - "dense": ``L @ L.T`` for a unit lower triangle of standard normals. Its condition
      number grows exponentially with ``size``.
    - "block": two dense blocks, split at random.
    - "sparse": each pair linked with probability ``density``, by a magnitude between 0.5
      and 1 of either sign, on a diagonal that makes the condition number ``size``.

    Args:
        structure: One of the names above.
        size: The number of variables.
        density: For "sparse", the probability of each edge.
        seed: A number or a NumPy generator.

    Returns:
        An array (size, size).

    Example:
        >>> import ggmsel
        >>> ggmsel.simulate.precision("banded", 3).tolist()
        [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]]
    """
    if size < 2:
        raise ValueError(f"size must be at least 2, not {size}")
    if not 0 <= density <= 1:
        raise ValueError(f"density must lie between 0 and 1, not {density}")
    rng = np.random.default_rng(seed)
    match structure:
        case "identity":
            matrix = np.eye(size)
        case "banded":
            matrix = np.eye(size) + (np.eye(size, k=1) + np.eye(size, k=-1)) / 2
        case "dense":
            matrix = _dense(size, rng)
        case "block":
            first = int(rng.integers(1, size))
            matrix = block_diag(_dense(first, rng), _dense(size - first, rng))
        case "sparse":
            matrix = _sparse(size, density, rng)
        case _:
            raise ValueError(
                f"structure must be identity, banded, block, sparse or dense, not {structure!r}"
            )
    diagonal = np.diagonal(matrix)
    return matrix / np.sqrt(np.outer(diagonal, diagonal))


def rows(precision: ArrayLike, count: int, *, seed: Seed = 0) -> NDArray[np.float64]:
    """Simulate independent Gaussian rows with mean zero.

    Args:
        precision: Their precision matrix.
        count: The number of rows.
        seed: A number or a NumPy generator.

    Returns:
        An array (count, variables).
    """
    try:
        factor = np.linalg.cholesky(np.asarray(precision, dtype=float))
    except np.linalg.LinAlgError as error:
        raise ValueError("precision must be a square, positive-definite matrix") from error
    noise = np.random.default_rng(seed).standard_normal((len(factor), count))
    return solve_triangular(factor.T, noise).T


def _dense(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    lower = np.tril(rng.standard_normal((size, size)), -1) + np.eye(size)
    return lower @ lower.T


def _sparse(size: int, density: float, rng: np.random.Generator) -> NDArray[np.float64]:
    shape = size, size
    links = np.triu(rng.random(shape) < density, 1) * rng.choice([-1, 1], shape)
    upper = links * rng.uniform(0.5, 1, shape)
    matrix = upper + upper.T
    lowest, *_, highest = np.linalg.eigvalsh(matrix)
    shift = (highest - size * lowest) / (size - 1) if links.any() else 1.0
    return matrix + shift * np.eye(size)
