"""The paper's rivals, each returning an estimate of the precision."""

import numpy as np
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso


def glasso(rows: np.ndarray, penalty: float = 0.1) -> np.ndarray:
    """The graphical lasso with its diagonal penalised too, as in R's glasso.

    It is solved in the dual, a column at a time. On the nearly singular structures,
    scikit-learn's solver stops with an error and R's returns an indefinite matrix.
    """
    sample, size = np.cov(rows.T), rows.shape[1]
    covariance = sample + penalty * np.eye(size)
    for _ in range(100):
        before = covariance.copy()
        for j in range(size):
            rest = np.arange(size) != j
            whiten = np.linalg.inv(np.linalg.cholesky(covariance[rest][:, rest]))
            shift = lsq_linear(whiten, -whiten @ sample[rest, j], (-penalty, penalty), "bvls").x
            covariance[rest, j] = covariance[j, rest] = sample[rest, j] + shift
        if np.abs(covariance - before).max() < 1e-5:
            break
    root = np.linalg.inv(np.linalg.cholesky(covariance))  # a plain inverse can be indefinite
    return root.T @ root


def neighbourhoods(rows: np.ndarray, penalty: float = 0.1) -> np.ndarray:
    """Meinshausen and Buhlmann's lasso regressions; row ``j`` is variable j's, not symmetrised."""
    size = rows.shape[1]
    precision = np.eye(size)
    for j in range(size):
        others = np.arange(size) != j
        lasso = Lasso(penalty, max_iter=20_000).fit(rows[:, others], rows[:, j])
        precision[j, others] = -lasso.coef_
        # The residuals' covariance with the response, which is how the graphical lasso scales.
        precision[j] /= (
            np.cov(rows[:, j] - lasso.predict(rows[:, others]), rows[:, j])[0, 1] + penalty
        )
    return precision


def symmetrised(precision: np.ndarray) -> np.ndarray:
    """The symmetric part, with eigenvalues of at least 1% of their mean so that it has a loss."""
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    return vectors * np.maximum(values, values.mean() / 100) @ vectors.T


def bayesian_glasso(
    rows: np.ndarray, seed: int, warmup: int = 1000, draws: int = 2000
) -> np.ndarray:
    """Wang's (2012) block Gibbs sampler, with a Gamma(1, 0.1) prior on the penalty.

    Returns the mean of the precision scaled to a unit diagonal, which the paper thresholds.
    """
    rng, (count, size) = np.random.default_rng(seed), rows.shape
    scatter, upper = rows.T @ rows, np.triu_indices(size, 1)
    precision, total = np.eye(size) + 0.1 / size, np.zeros((size, size))
    for iteration in range(warmup + draws):
        covariance = np.linalg.inv(precision)
        penalty = rng.gamma(1 + size * (size + 1) / 2, 1 / (0.1 + np.abs(precision).sum() / 2))
        weights = np.zeros((size, size))
        weights[upper] = rng.wald(penalty / np.maximum(np.abs(precision[upper]), 1e-9), penalty**2)
        weights += weights.T + np.eye(size)
        noise, gammas = rng.standard_normal((size, size)), rng.gamma(count / 2 + 1, size=size)
        for j in range(size):
            # Row and column j of `rest` vanish, so the draw of entry j is simply discarded.
            rest = covariance - np.outer(covariance[j], covariance[j] / covariance[j, j])
            information = (scatter[j, j] + penalty) * rest + np.diag(weights[j])
            column = np.linalg.solve(
                information, np.linalg.cholesky(information) @ noise[j] - scatter[j]
            )
            column[j], residual = 0, 2 * gammas[j] / (scatter[j, j] + penalty)
            joining = rest @ column
            column[j], joining[j] = residual + column @ joining, -1
            precision[j] = precision[:, j] = column
            covariance = rest + np.outer(joining, joining / residual)
        if iteration >= warmup:
            total += precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    return total / draws


def prediction_error(precision: np.ndarray, residuals: np.ndarray) -> float:
    """The mean squared error of predicting each variable from the others."""
    return float(np.mean((residuals @ precision.T / np.diag(precision)) ** 2))
