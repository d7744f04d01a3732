"""Build the row model of a table, as arrays for `ggmsel.kernels.rows`, and its starting points."""

import numpy as np

from ggmsel.kernels.rows import Latent, RowModel, RowUpdate
from ggmsel.kernels.rows.factors import Factors
from ggmsel.kernels.rows.levels import LevelEffects
from ggmsel.kernels.rows.regression import People
from ggmsel.kernels.rows.tails import Tails
from ggmsel.kernels.rows.totals import Totals
from ggmsel.models.rows import default_lag_prior
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout, padded
from ggmsel.rows.short_series import lag_tilt


def layout_of(data: Data, width: int | None = None) -> Layout:
    every_row = data.margin.all_latent or data.student or data.factors or data.drawn_covariates
    return Layout.of(data, bool(every_row), width)


def _totals(layout: Layout) -> Totals:
    data, direction = layout.data, 1 / layout.data.margin.units[1]
    regressors = np.column_stack([np.ones(data.rows), data.regressors(data.study)])
    basis = layout.carry(np.linalg.qr(regressors)[0])
    return Totals(direction / direction.mean(), layout.carry(data.filled())[0], basis)


def _level_effects(layout: Layout) -> LevelEffects:
    data, study = layout.data, layout.data.study
    counts = np.array([len(study.covariates[place].levels) for place in data.drawn_covariates])
    firsts = np.cumsum(counts) - counts
    codes = (study.columns[:, data.drawn_covariates] + firsts).astype(np.int32)
    drawn = np.flatnonzero(~data.integrated_terms)
    terms = np.cumsum(data.integrated_terms) - 1
    terms[drawn] = data.integrated_terms.sum() + np.delete(np.arange(counts.sum()), firsts)
    shares = np.bincount(codes.ravel(), minlength=counts.sum()) / data.rows
    assert data.values is not None
    return LevelEffects(
        codes=layout.carry(codes),
        shares=shares,
        spreads=np.sqrt(shares * (1 - shares) * data.rows / (data.rows - 1)),
        reference=np.repeat(firsts, counts),
        terms=terms,
        initial=np.vstack(study.level_means(data.margin.to_model(data.values))[1:]).T,
    )


def _updates(layout: Layout) -> list[RowUpdate]:
    """The updates that every model can run. The weights come first, as a mixture requires."""
    tails = [Tails(layout.place[: layout.width])] if layout.data.student else []
    return [*tails, *layout.data.margin.updates(layout)]


def row_model(data: Data, width: int | None = None) -> RowModel:
    """The row model of one graph. ``width`` pads the carried rows to a given number."""
    study, nothing = data.study, np.zeros((0, 0))
    if data.is_plain:
        scatter, dof = data.statistics
        return RowModel(dof, scatter, nothing, nothing, np.zeros(0))
    layout, values = layout_of(data, width), data.filled()
    regressors = data.regressors(study, data.integrated_terms)
    if study.subject is None:
        regressors = np.column_stack([np.ones(data.rows), regressors])
    previous = [values[study.previous]] if study.time else []
    columns = np.hstack([regressors, np.zeros((data.rows, data.factors)), *previous, values])
    columns = columns if study.subject is None else study.within(columns)
    complete = columns[study.counted & ~np.isin(np.arange(data.rows), layout.rows)]
    updates = _updates(layout)
    updates += [Factors(data.factors)] if data.factors else []
    updates += [_totals(layout)] if data.lacks_totals else []
    updates += [_level_effects(layout)] if data.drawn_covariates else []
    room = np.zeros(padded(len(study.people), 16))
    integrated = study.flat_effects - np.sum(~data.integrated_terms)
    return RowModel(
        dof=np.array(float(study.counted.sum() - integrated)),
        fixed_products=complete.T @ complete,
        regressors=layout.carry(regressors),
        values=layout.carry(values),
        counted=layout.carry(study.counted.astype(float)),
        updates=tuple(updates),
        people=None if study.subject is None else People(layout.carry(study.person), room),
        lag_prior=default_lag_prior(data.size, lag_tilt(data)) if study.time else None,
    )


def clustered_row_model(data: Data) -> RowModel:
    """The row model of a mixture, which carries every row and has proper priors on its means."""
    layout = Layout(data, np.arange(data.rows), data.rows, flat_means=False)
    regressors, values = data.regressors(data.study).T, data.filled().T
    return RowModel(None, None, regressors, values, np.ones(data.rows), tuple(_updates(layout)))


def start_latent(
    model: RowModel, data: Data, guess: np.ndarray, rng: np.random.Generator
) -> Latent:
    """Draw a chain's starting point, given a guess at the residuals (rows, p)."""
    lags = None if model.lag_prior is None else np.zeros((data.size, data.size))
    latent = Latent(model.values if data.missing.any() or data.lacks_totals else None, lags=lags)
    for update in model.updates:
        # A model that carries only some of the rows has no use for the guess.
        carried = Layout.of(data, True, max(len(model.counted), data.rows)).carry(guess)
        latent = update.start(latent, carried, rng)
    return latent
