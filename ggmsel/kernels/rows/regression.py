"""The regression of `ggmsel.models.rows`, as a partially collapsed Gibbs sampler.

An iteration has three steps. `RowModel.summarise` reduces the rows to a graph's sufficient
statistics, with the means, effects and loadings integrated out. The caller then updates the graph.
`RowModel.redraw` draws what was integrated out, forms the residuals and runs the other updates.
Rows in which nothing is unobserved are summed once, and are not carried through the iterations.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.hardware import on_host
from ggmsel.kernels.rows.factors import SharedFactors, redraw_ridge
from ggmsel.kernels.rows.first_rows import FirstRows
from ggmsel.kernels.rows.lags import recorded_lags, redraw_lags
from ggmsel.kernels.rows.levels import LevelEffects, centred_noise, draw_group_means, group_sums
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState, RowUpdate
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.randomness import fold_in, split
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    log_determinant,
    log_likelihood,
    precision_of,
)
from ggmsel.models.rows import LagPrior, innovation_scatter, log_lag_prior, without_regressors


class People(NamedTuple):
    """People whose means have flat priors, as in fits that were saved before format 3."""

    person: Any  # of each carried row
    room: Any  # an array with an entry for each person, padded

    def centred(self, columns: Array, weights: Array) -> Array:
        """Subtract each person's weighted means from (columns, rows)."""
        totals, masses = (
            group_sums(x, self.person, len(self.room)) for x in (columns * weights, weights[None])
        )
        return columns - (totals / jnp.maximum(masses, 1e-30))[:, self.person]


class RowModel(NamedTuple):
    """Sums of products run over (regressors, factor scores, previous row, row)."""

    dof: Any
    fixed_products: Any  # the sums of products of the rows that are not carried
    regressors: Any  # (k, carried rows): those of the intercepts, and then the covariates
    values: Any  # (p, carried rows), with anything in the latent cells
    counted: Any  # 1 for a row in the likelihood, else 0
    updates: tuple[RowUpdate, ...] = ()
    people: People | None = None
    lag_prior: LagPrior | None = None
    term_order: Any = None  # each term's place among the effects in `with_coefficients`
    # The remaining fields belong to the model of `ggmsel.models.people`.
    by_wave: Any = None  # (waves, k): the regressors of the intercepts in each wave
    person: Any = None  # of each carried row
    first_rows: FirstRows | None = None

    @property
    def _levels(self) -> LevelEffects | None:
        return next((x for x in self.updates if isinstance(x, LevelEffects)), None)

    def cells(self, latent: Latent) -> Array:
        """The current value of every cell of the carried rows."""
        return self.values if latent.values is None else latent.values

    def deviations(self, latent: Latent) -> Array:
        """The cells, less their person's means if those are drawn."""
        means = latent.person_means
        return self.cells(latent) if means is None else self.cells(latent) - means[:, self.person]

    def explained(self, latent: Latent) -> Any:
        """The parts of the rows' means that the updates draw, and that nothing integrates out."""
        return sum(x.explained(latent) for x in self.updates if hasattr(x, "explained"))

    def _known(self, latent: Latent) -> Array | int:
        """As much of `explained` as the recorded effects and loadings account for."""
        known = (x for x in self.updates if isinstance(x, LevelEffects | SharedFactors))
        return sum(x.explained(latent) for x in known)

    def root_weights(self, latent: Latent) -> Array:
        return self.counted if latent.weights is None else self.counted * jnp.sqrt(latent.weights)

    def _columns(self, latent: Latent) -> tuple[Array, list[Array], Array]:
        """The carried rows' regressors and scores, their previous rows if any, and responses."""
        scores, cells = [] if latent.scores is None else [latent.scores], self.deviations(latent)
        previous = [] if latent.lags is None else [jnp.roll(cells, 1, axis=1)]
        return jnp.concatenate([self.regressors, *scores]), previous, cells - self.explained(latent)

    def _ridge(self, latent: Latent) -> Array:
        flat = jnp.zeros(len(self.regressors), self.fixed_products.dtype)
        return flat if latent.ridge is None else jnp.concatenate([flat, latent.ridge])

    def _products(self, latent: Latent) -> Array:
        if not self.updates:
            return self.fixed_products
        regressors, previous, responses = self._columns(latent)
        columns = jnp.concatenate([regressors, *previous, responses])
        if self.people is not None:
            columns = self.people.centred(columns, self.root_weights(latent) ** 2)
        # Left to fold the weights into the product, XLA picks a routine half as fast.
        columns = lax.optimization_barrier(columns * self.root_weights(latent))
        return self.fixed_products + columns @ columns.T

    def summarise(
        self, rng_key: Array, latent: Latent, graph: Graph, prior: GraphPrior
    ) -> tuple[Statistics, Latent, Array]:
        """Update the lags, and return the graph's statistics and the products for `redraw`."""
        products = self._products(latent)
        scatter = without_regressors(products, self._ridge(latent))
        if self.lag_prior is not None:
            with on_host():
                given = scatter, precision_of(graph, prior), self.lag_prior
                lags, parts = redraw_lags(rng_key, latent.lags, latent.lag_parts, *given)
                latent = latent._replace(lags=lags, lag_parts=parts)
                scatter = innovation_scatter(scatter, lags)
        return Statistics(scatter, self.dof), latent, products

    def redraw(
        self, rng_key: Array, latent: Latent, products: Array, graph: Graph, prior: GraphPrior
    ) -> tuple[Latent, Graph, RowInfo]:
        """Redraw all that is unobserved, given the graph. Only the graph's scales may change."""
        return self.redraw_with_state(rng_key, latent, products, graph, prior)[:3]

    def redraw_with_state(
        self, rng_key: Array, latent: Latent, products: Array, graph: Graph, prior: GraphPrior
    ) -> tuple[Latent, Graph, RowInfo, RowState | None]:
        """Like `redraw`, but also return the carried rows, if any, as the updates left them."""
        size, fixed, count = len(graph.scales), len(self.regressors), len(self._ridge(latent))
        if count == 0 and not self.updates:
            lags = {} if latent.lags is None else recorded_lags(latent.lags, latent.lag_parts)
            return latent, graph, RowInfo(lags, {}), None
        keys = split(rng_key, 2 + len(self.updates))
        precision, squares = precision_of(graph, prior), products[:count, :count]
        cross = products[:count, -size:]
        if latent.lags is not None:
            cross -= products[:count, count:-size] @ latent.lags
        if latent.ridge is not None:
            inverse = invert(squares + jnp.diag(self._ridge(latent)))[0]
            explained = cross @ precision @ cross.T
            ridge = redraw_ridge(keys[0], latent.ridge, inverse, explained, size)
            latent = latent._replace(ridge=ridge)

        people = 0 if self.people is None else len(self.people.room)
        noise, coefficients = centred_noise(keys[1], precision, count + people), cross
        if count:
            factor = jnp.linalg.cholesky(squares + jnp.diag(self._ridge(latent)))
            whitened = solve_triangular(factor, cross, lower=True) + noise[:, :count].T
            coefficients = solve_triangular(factor, whitened, lower=True, trans=1)
        if not self.updates:
            return (
                latent,
                graph,
                self.with_coefficients(RowInfo({}, {}), latent, coefficients),
                None,
            )

        regressors, previous, responses = self._columns(latent)
        residuals = responses - coefficients.T @ regressors
        if previous:
            residuals -= latent.lags.T @ previous[0]
        state = RowState(
            latent, residuals, self.counted, precision, None, graph, prior, coefficients[fixed:]
        )
        if self.people is not None:
            means = draw_group_means(state, self.people.person, noise[:, count:])
            state = state._replace(residuals=residuals - means[:, self.people.person])
        if self.first_rows is not None:
            state = self.first_rows.added_to(fold_in(keys[1], 0), state, self.deviations(latent))
        state, info = self.run_updates(keys[2:], state)
        return state.latent, state.graph, self.with_coefficients(info, latent, coefficients), state

    def with_coefficients(self, info: RowInfo, latent: Latent, coefficients: Array) -> RowInfo:
        """Add the lags, the means and the effects of all covariates to what is recorded."""
        draw = dict(info.draw)
        if latent.lags is not None:
            draw |= recorded_lags(latent.lags, latent.lag_parts)
        intercepts = int(self.people is None) if self.by_wave is None else self.by_wave.shape[1]
        if (shift := draw.pop("shift", None)) is not None:  # an update moved whole columns
            coefficients = coefficients.at[:intercepts].add(shift)
        if self.by_wave is not None:
            draw["intercepts"] = self.by_wave @ coefficients[:intercepts]
        elif intercepts and latent.lags is None:
            draw["mean"] = coefficients[0]
        effects = [coefficients[intercepts : len(self.regressors)]]
        effects += [] if self._levels is None else [self._levels.slopes(latent)]
        if (between := draw.pop("between_effects", None)) is not None:
            draw["mean"], effects = between[0], [*effects, between[1:]]
        if self.term_order is not None:
            draw["effects"] = jnp.concatenate(effects)[self.term_order]
        return info._replace(draw=draw)

    def run_updates(self, keys: Array, state: RowState) -> tuple[RowState, RowInfo]:
        """Run each update in turn, with a key for each. A mixture forms the residuals itself."""
        state, info = state._replace(person=self.person), RowInfo({}, {})
        for key, update in zip(keys, self.updates, strict=True):
            state, own = update.update(key, state)
            info = info.merged(own)
        if state.latent.scores is not None:
            loadings = state.latent.loadings if state.loadings is None else state.loadings
            info.draw.setdefault("loadings", loadings * info.spread)
        if state.latent.extra is not None:  # no predictor knows such a part, so its mean is kept
            info.totals["explained"] = self.explained(state.latent) - self._known(state.latent)
        return state, info

    def log_latent_density(self, latent: Latent) -> Array:
        """The joint log density of the rows, less the normal density of the counted residuals.

        The lags' prior is left to the caller, since there may be several matrices of them.
        """
        total = sum(update.log_density(latent, self.counted) for update in self.updates)
        if latent.weights is not None:
            total += len(self.values) / 2 * (self.counted @ jnp.log(latent.weights))
        if self.first_rows is not None:
            total += self.first_rows.log_density(self.deviations(latent))
        return jnp.asarray(total)

    def log_density(self, latent: Latent, graph: Graph, prior: GraphPrior) -> Array:
        """Of the rows and ``latent`` given the graph, with the coefficients integrated out."""
        products, ridge, size = self._products(latent), self._ridge(latent), len(graph.scales)
        scatter, total = without_regressors(products, ridge), self.log_latent_density(latent)
        if count := len(ridge):
            total -= size / 2 * log_determinant(products[:count, :count] + jnp.diag(ridge))
            total += size / 2 * jnp.sum(jnp.log(ridge[len(self.regressors) :]))
        if self.lag_prior is not None:
            scatter = innovation_scatter(scatter, latent.lags)
            total += log_lag_prior(latent.lags, self.lag_prior, latent.lag_parts)
        return total + log_likelihood(precision_of(graph, prior), Statistics(scatter, self.dof))
