"""What the draws say about the rows besides their graph: outliers, effects and hidden factors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtri

from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.draws.rows import RowDraws
from ggmsel.results import network
from ggmsel.rows.data import Data

AVERAGED_DRAWS = 200
_FACTOR_NOISE = 3.0  # a spare factor's strength stays below this many times sqrt(p / rows)


def variables(data: Data) -> pd.Index:
    return pd.Index(list(data.labels), tupleize_cols=False)


def scale_of(data: Data) -> str:
    """Whether the graph is that of the "observed" cells, or of "latent" variables behind them."""
    return "observed" if data.margin_name == "gaussian" else "latent"


def required(draws: Any, option: str) -> Any:
    """Return draws that only a fit with the named option has."""
    if draws is None:
        raise ValueError(f"This needs a fit with {option}.")
    return draws


def row_weights(data: Data, rows: RowDraws) -> pd.DataFrame:
    """Tabulate each row's weight, and whether it is an outlier.

    An outlier has a low weight, and lies further out than is plausible for any row in a Gaussian
    table of this length.
    """
    weights, outliers = np.ones(len(data.row_labels)), False
    if rows.weights is not None and rows.student_dof is not None:
        weights, dof = rows.weights, np.median(rows.student_dof)
        distances = (dof + data.size) / weights - dof
        usual = np.median(distances[data.study.counted])
        reach = chdtri(data.size, 0.01 / len(weights)) / chdtri(data.size, 0.5)
        outliers = (distances > reach * usual) & (weights < np.median(weights) / 2)
    return pd.DataFrame({"weight": weights, "outlier": outliers}, list(data.row_labels))


def estimable(data: Data) -> np.ndarray:
    """Whether the rows that measured each variable determine each effect on it, as (terms, p).

    An effect is undetermined if it takes part in a combination of terms that is constant within
    every person on those rows, as the indicator of a site that never measured the variable is.
    """
    study = data.study
    determined, dense = np.ones((len(study.terms), data.size), bool), study.dense_terms
    # Numbers are centred to keep their precision. The sparse indicators need no centring.
    parts = sparse.csr_array(data.regressors(study, dense)), study.design[:, ~dense]
    design, terms = sparse.hstack(parts, format="csr"), np.argsort(~dense, kind="stable")
    for column in np.flatnonzero(data.missing.any(axis=0)):
        seen = np.flatnonzero(study.counted & ~data.missing[:, column])
        person, rows = study.person[seen], design[seen]
        cells = np.bincount(person)[person] ** -0.5, (person, np.arange(len(seen)))
        totals = sparse.csr_array(cells, (len(study.people), len(seen))) @ rows
        variances, axes = np.linalg.eigh((rows.T @ rows - totals.T @ totals).toarray())
        constant = axes[:, variances <= 1e-10 * len(seen)]
        determined[terms, column] = np.sum(constant**2, axis=1) < 1e-8
    return determined


def effect_draws(data: Data, rows: RowDraws) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the covariates' terms, and their effects (draws, terms, p) in the data's units."""
    draws = required(rows.effects, "covariates=")
    named = [(data.study.covariates[place], level) for place, level in data.study.terms]
    terms = [(x.name, x.levels[level] if x.levels else "") for x, level in named]
    draws = data.margin.identified(draws) * data.margin.units[1] / data.covariate_units[1][:, None]
    return pd.DataFrame(terms, columns=["covariate", "level"]), draws


def effects(data: Data, rows: RowDraws, level: float) -> pd.DataFrame:
    terms, draws = effect_draws(data, rows)
    table = terms.merge(pd.DataFrame({"variable": variables(data)}), how="cross")
    known = estimable(data).ravel()
    summary = network.summarise("effect", draws.reshape(len(draws), -1), level)
    masked = {name: np.where(known, values, np.nan) for name, values in summary.items()}
    return table.assign(**masked, estimable=known)


def factors_in_use(data: Data, draws: GraphDraws, rows: RowDraws) -> np.ndarray:
    """(some draws, factors): whether each principal factor is stronger than a spare one."""
    loadings, strengths = required(rows.loadings, "factors="), []
    for block, precisions in draws.precisions(evenly(len(loadings), AVERAGED_DRAWS)):
        strengths.append(np.linalg.eigvalsh(loadings[block] @ precisions @ loadings[block].mT))
    noise = _FACTOR_NOISE * np.sqrt(data.size / data.study.counted.sum())
    return np.concatenate(strengths) > noise


def loading_draws(data: Data, draws: GraphDraws, rows: RowDraws) -> np.ndarray:
    """Rotate each draw's loadings onto the principal axes of all: (draws, factors in use, p)."""
    loadings = required(rows.loadings, "factors=")
    count = int(np.sum(factors_in_use(data, draws, rows).mean(axis=0) > 0.5))
    stacked = loadings.reshape(-1, data.size)
    variances, axes = np.linalg.eigh(stacked.T @ stacked / len(loadings))
    axes = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :count].T
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    left, _, right = np.linalg.svd(axes @ loadings.mT, full_matrices=False)
    return left @ right @ loadings * data.margin.units[1]
