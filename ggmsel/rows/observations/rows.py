"""Join the ways of observing rows into the regression that `models.rows` describes.

An iteration condenses the rows into statistics, with the means, effects and loadings integrated
out. Once the graph has moved it draws those, forms the residuals, and lets each part redraw
what it does not observe. Rows in which nothing is unobserved are summed once and never seen again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.randomness import normals, split
from ggmsel.models.graph import Graph, GraphPrior, Statistics, precision_of
from ggmsel.models.rows import LagPrior, innovation_scatter, without_regressors
from ggmsel.rows.data import Data
from ggmsel.rows.observations.base import Latent, Part, Report, Scene
from ggmsel.rows.observations.factors import Factors, redraw_ridge
from ggmsel.rows.observations.gaps import Gaps
from ggmsel.rows.observations.lags import lag_prior, redraw_lags
from ggmsel.rows.observations.layout import Layout, padded
from ggmsel.rows.observations.ranks import Ranks
from ggmsel.rows.observations.tails import Tails
from ggmsel.rows.observations.totals import Totals


def _parts(data: Data) -> list[Any]:
    """The makers of the parts that these data need, in the order of their updates."""
    wanted = [
        (data.copula, Ranks.of),
        (data.missing.any() and not data.copula, Gaps.of),
        (data.student, Tails.of),
        (data.factors, lambda _: Factors(data.factors)),
        (data.lacks_totals, Totals.of),
    ]
    return [make for needed, make in wanted if needed]


def layout_of(data: Data, width: int | None = None) -> Layout:
    return Layout.of(data, bool(data.copula or data.student or data.factors), width)


class People(NamedTuple):
    """Each carried row's person. The shape of ``room`` is how many there may be."""

    person: Any
    room: Any

    def sums(self, columns: Array) -> Array:
        """From (columns, rows) to (columns, people)."""
        return jax.ops.segment_sum(columns.T, self.person, len(self.room)).T


class Observations(NamedTuple):
    """Sums of products run over (regressors, factor scores, previous row, row)."""

    dof: Any
    settled: Any  # the sums of products of the rows that are not carried
    regressors: Any  # (k, carried rows): a one, unless there are people, and the covariates
    values: Any
    counted: Any
    people: People | None
    lag_prior: LagPrior | None
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, data: Data, width: int | None = None) -> "Observations":
        """As NumPy arrays. ``width`` pads the carried rows to a given number."""
        study, nothing = data.study, np.zeros((0, 0))
        if study.is_blank and not _parts(data):
            scatter, dof = data.statistics
            return cls(dof, scatter, nothing, nothing, np.zeros(0), None, None, ())
        layout, values, regressors = layout_of(data, width), data.filled(), data.regressors(study)
        if study.subject is None:
            regressors = np.column_stack([np.ones(data.rows), regressors])
        lagged = [values[study.previous]] if study.time else []
        columns = np.hstack([regressors, np.zeros((data.rows, data.factors)), *lagged, values])
        columns = columns if study.subject is None else study.within(columns)
        rest = columns[study.counted & ~np.isin(np.arange(data.rows), layout.rows)]
        room = np.zeros(padded(len(study.people), 16))
        return cls(
            dof=np.array(float(study.counted.sum() - study.flat_effects)),
            settled=rest.T @ rest,
            regressors=layout.carry(regressors),
            values=layout.carry(values),
            counted=layout.carry(study.counted.astype(float)),
            people=None if study.subject is None else People(layout.carry(study.person), room),
            lag_prior=lag_prior(data) if study.time else None,
            parts=tuple(make(layout) for make in _parts(data)),
        )

    def start(self, data: Data, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """``guess`` holds rough residuals, (rows, p)."""
        lags = None if self.lag_prior is None else np.zeros((data.size, data.size))
        latent = Latent(self.values if data.missing.any() or data.lacks_totals else None, lags=lags)
        for part in self.parts:
            latent = part.start(latent, layout_of(data, len(self.counted)).carry(guess), rng)
        return latent

    def _columns(self, latent: Latent) -> tuple[Array, Array]:
        """The carried rows' regressors with their scores, and their values."""
        scores = [] if latent.scores is None else [latent.scores]
        values = self.values if latent.values is None else latent.values
        return jnp.concatenate([self.regressors, *scores]), values

    def _ridge(self, latent: Latent) -> Array:
        flat = jnp.zeros(len(self.regressors), self.settled.dtype)
        return flat if latent.ridge is None else jnp.concatenate([flat, latent.ridge])

    def _products(self, latent: Latent) -> Array:
        if not self.parts:
            return self.settled
        regressors, values = self._columns(latent)
        lagged = [] if latent.lags is None else [jnp.roll(values, 1, axis=1)]
        columns = jnp.concatenate([regressors, *lagged, values])
        weights = self.counted if latent.weights is None else self.counted * latent.weights
        if self.people is not None:
            totals = self.people.sums(columns * weights)
            means = totals / jnp.maximum(self.people.sums(weights[None]), 1e-30)
            columns -= means[:, self.people.person]
        roots = weights if latent.weights is None else jnp.sqrt(weights)
        # Left to fold the weights into the product, XLA picks a routine half as fast.
        columns = lax.optimization_barrier(columns * roots)
        return self.settled + columns @ columns.T

    def condense(
        self, rng_key: Array, latent: Latent, graph: Graph, prior: GraphPrior
    ) -> tuple[Statistics, Latent, Array]:
        """The graph's statistics, after an update of the lags; and the sums for `refresh`."""
        products = self._products(latent)
        scatter = without_regressors(products, self._ridge(latent))
        if self.lag_prior is not None:
            precision = precision_of(graph, prior)
            lags = redraw_lags(rng_key, latent.lags, scatter, precision, self.lag_prior)
            scatter, latent = innovation_scatter(scatter, lags), latent._replace(lags=lags)
        return Statistics(scatter, self.dof), latent, products

    def refresh(
        self, rng_key: Array, latent: Latent, products: Array, graph: Graph, prior: GraphPrior
    ) -> tuple[Latent, Graph, Report]:
        """Redraw all that is unobserved, given the graph. Only the graph's scales may change."""
        draw = {} if latent.lags is None else {"lags": latent.lags}
        size, fixed, count = len(graph.scales), len(self.regressors), len(self._ridge(latent))
        if count == 0 and not self.parts:
            return latent, graph, Report(draw, {})
        ridge_key, noise_key, *keys = split(rng_key, 2 + len(self.parts))
        precision, squares = precision_of(graph, prior), products[:count, :count]
        cross = products[:count, -size:]
        if latent.lags is not None:
            cross -= products[:count, count:-size] @ latent.lags
        if latent.ridge is not None:
            inverse = invert(squares + jnp.diag(self._ridge(latent)))[0]
            ridge = redraw_ridge(
                ridge_key, latent.ridge, inverse, cross @ precision @ cross.T, size
            )
            latent = latent._replace(ridge=ridge)

        people = 0 if self.people is None else len(self.people.room)
        noise = normals(noise_key, (size, count + people), precision.dtype)
        noise = solve_triangular(jnp.linalg.cholesky(precision), noise, lower=True, trans=1)
        coefficients = cross
        if count:
            factor = jnp.linalg.cholesky(squares + jnp.diag(self._ridge(latent)))
            whitened = solve_triangular(factor, cross, lower=True) + noise[:, :count].T
            coefficients = solve_triangular(factor, whitened, lower=True, trans=1)
        if (intercept := int(self.people is None)) and latent.lags is None:
            draw["mean"] = coefficients[0]
        if fixed > intercept:
            draw["effects"] = coefficients[intercept:fixed]
        if not self.parts:
            return latent, graph, Report(draw, {})

        regressors, values = self._columns(latent)
        residuals = values - coefficients.T @ regressors
        if latent.lags is not None:
            residuals -= latent.lags.T @ jnp.roll(values, 1, axis=1)
        scene = Scene(
            latent, residuals, self.counted, precision, None, graph, prior, coefficients[fixed:]
        )
        if self.people is not None:
            weights = jnp.maximum(self.people.sums(scene.weights[None]), 1e-30)
            means = self.people.sums(residuals * scene.weights) / weights
            means += jnp.where(weights > 1e-30, noise[:, count:] * lax.rsqrt(weights), 0)
            scene = scene._replace(residuals=residuals - means[:, self.people.person])
        report = Report(draw, {})
        for key, part in zip(keys, self.parts, strict=True):
            scene, (draw, totals, imputed, spread) = part.update(key, scene)
            imputed = report.imputed if imputed is None else imputed
            report = Report(
                report.draw | draw, report.totals | totals, imputed, report.spread * spread
            )
        if latent.scores is not None:
            report.draw["loadings"] = scene.loadings * report.spread
        return scene.latent, scene.graph, report
