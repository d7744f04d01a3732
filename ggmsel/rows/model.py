"""Build the row model of a table, as arrays for `ggmsel.kernels.rows`, and its starting points."""

import numpy as np

from ggmsel.kernels.rows import Latent, RowModel, RowUpdate
from ggmsel.kernels.rows.regression import People
from ggmsel.models.rows import default_lag_prior, initial_lag_parts
from ggmsel.rows import panel
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout, padded
from ggmsel.rows.parts import parts_of
from ggmsel.rows.short_series import lag_tilt


def layout_of(data: Data, width: int | None = None) -> Layout:
    return Layout.of(data, any(part.redraws_rows(data) for part in parts_of(data)), width)


def _updates(layout: Layout) -> tuple[RowUpdate, ...]:
    return tuple(update for part in parts_of(layout.data) for update in part.updates(layout))


def _term_order(data: Data) -> np.ndarray | None:
    """Each term's place among the regressors' effects, every drawn level's and the people's."""
    study, order = data.study, np.cumsum(data.integrated_terms) - 1
    start = data.integrated_terms.sum()
    owners, levels = np.array(study.terms, int).reshape(-1, 2).T
    for place in data.drawn_covariates:
        order[owners == place] = start + levels[owners == place]
        start += len(study.covariates[place].levels)
    order[study.between_terms] = start + np.arange(study.between_terms.sum())
    return order if len(order) else None


def row_model(data: Data, width: int | None = None) -> RowModel:
    """The row model of one graph. ``width`` pads the carried rows to a given number."""
    study, nothing = data.study, np.zeros((0, 0))
    if data.is_plain:
        scatter, dof = data.statistics
        return RowModel(dof, scatter, nothing, nothing, np.zeros(0))
    layout, values = layout_of(data, width), data.filled()
    flat_means = study.subject is not None and not study.is_panel
    intercepts, by_wave = np.ones((data.rows, int(not flat_means))), None
    if study.is_panel:
        intercepts, by_wave = panel.wave_regressors(data)
    regressors = np.hstack([intercepts, data.regressors(study, data.integrated_terms)])
    previous = [values[study.previous]] if study.time else []
    columns = np.hstack([regressors, np.zeros((data.rows, data.factors)), *previous, values])
    columns = study.within(columns) if flat_means else columns
    complete = columns[study.counted & ~np.isin(np.arange(data.rows), layout.rows)]
    updates = _updates(layout)
    integrated = regressors.shape[1] + flat_means * len(np.unique(study.person[study.counted]))
    person, lag_prior = layout.carry(study.person), None
    if study.time:
        tilt = lag_tilt(data) if study.people_model == "fixed" else None
        lag_prior = default_lag_prior(data.size, tilt, data.lag_choice)
    return RowModel(
        dof=np.array(float(study.counted.sum() - integrated)),
        fixed_products=complete.T @ complete,
        regressors=layout.carry(regressors),
        values=layout.carry(values),
        counted=layout.carry(study.counted.astype(float)),
        updates=updates,
        people=People(person, np.zeros(padded(len(study.people), 16))) if flat_means else None,
        lag_prior=lag_prior,
        term_order=_term_order(data),
        by_wave=by_wave,
        person=person if study.has_random_means else None,
        first_rows=panel.first_rows(layout) if study.is_panel and study.time and updates else None,
    )


def clustered_row_model(data: Data) -> RowModel:
    """The row model of a mixture, which carries every row and has proper priors on its means."""
    layout = Layout(data, np.arange(data.rows), data.rows, flat_means=False)
    regressors, values = data.regressors(data.study).T, data.filled().T
    return RowModel(None, None, regressors, values, np.ones(data.rows), _updates(layout))


def start_latent(
    model: RowModel, data: Data, guess: np.ndarray, rng: np.random.Generator
) -> Latent:
    """Draw a chain's starting point, given a guess at the residuals (rows, p)."""
    latent = Latent(model.values if data.missing.any() or data.lacks_totals else None)
    if model.lag_prior is not None:
        parts = initial_lag_parts(data.size, model.lag_prior)
        latent = latent._replace(lags=np.zeros((data.size, data.size)), lag_parts=parts)
    for update in model.updates:
        # A model that carries only some of the rows has no use for the guess.
        carried = Layout.of(data, True, max(len(model.counted), data.rows)).carry(guess)
        latent = update.start(latent, carried, rng)
    return latent
