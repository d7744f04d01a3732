"""The posterior predictive distribution of whole rows, under the draws of one graph."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.rows import RowDraws
from ggmsel.errors import DataWarning, warn
from ggmsel.results.study import variables
from ggmsel.rows import conditionals
from ggmsel.rows.data import Data
from ggmsel.rows.pilot import rough_residuals
from ggmsel.tables import new_rows
from ggmsel.tables.counts import check_whole, take_depths
from ggmsel.tables.messages import listing
from ggmsel.tables.study import Study, read_like, read_rows
from ggmsel.tables.study.terms import TimeTerms

_BLOCK_CELLS = 2**23


class Rows(NamedTuple):
    """Fitted or new rows, with all that bears on their means. Each field has an entry per row."""

    values: np.ndarray  # in the data's units, NaN where missing
    person: np.ndarray  # the place among the fitted people, or -1 for a stranger
    covariates: np.ndarray  # as in `Study.columns`
    previous: np.ndarray  # the row before in model units, less its person's mean; 0 if unknown
    times: np.ndarray
    depths: np.ndarray  # (rows, sets): the given depths of counts, if there are any

    def at(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(x[chosen] for x in self))


class NewRows(NamedTuple):
    """Rows that a user gave, with what is needed to hand them back in the same form."""

    rows: Rows
    labels: pd.Index
    columns: pd.Index
    source: Any
    study: Study  # which tells apart the people whom the fit does not know

    def filled_with(self, values: np.ndarray) -> Any:
        """An array gives an array. A DataFrame keeps its order of columns and its other columns."""
        source, names = self.source, set(self.columns)
        if isinstance(source, list | tuple) or hasattr(source, "__array_namespace__"):
            return values.reshape(np.shape(source))
        result = pd.DataFrame(values, self.labels, self.columns)
        if not isinstance(source, pd.DataFrame) or not names <= set(source.columns):
            return result
        others = source[[name for name in source.columns if name not in names]]
        return (pd.concat([result, others], axis=1) if others.shape[1] else result)[source.columns]


class Predictor:
    """Predicts, simulates and scores rows. A ``block`` is an array of a few draws' numbers.

    Unless the mean was drawn, it was integrated out. A row is then expected at its person's
    average, shifted by how far its covariates and its previous row lie from that person's.
    """

    def __init__(self, data: Data, draws: GraphDraws, rows: RowDraws) -> None:
        self._data, self._study, self._draws, self._rows = data, data.study, draws, rows

    @cached_property
    def _filled(self) -> np.ndarray:
        """The fitted rows in model units, with each gap at its posterior mean."""
        data = self._data
        if data.depths is not None and data.values is not None:  # whose gaps are stored as rates
            return np.nan_to_num(data.margin.as_previous(data.values, data.depths.given))
        values = data.filled()
        if self._rows.cells is not None:
            values[self._data.missing] = self._rows.cells.mean(axis=0, dtype=float)
        return values

    @cached_property
    def _person_weights(self) -> np.ndarray:
        """How many rows' worth of information each person's mean has."""
        study, weights = self._study, self._rows.weights
        if study.is_blank and weights is None:
            return np.array([max(self._data.rows, 1.0)])
        counts = np.bincount(study.person, study.counted * (1 if weights is None else weights))
        return np.maximum(counts, 1e-9)

    def _centres(self, values: np.ndarray) -> np.ndarray:
        """Average the values over each person's fitted rows.

        One more row holds the average over everyone, for a person whom the fit does not know.
        """
        if self._draws.means is not None:
            return np.zeros((len(self._study.people) + 1, values.shape[1]))
        means = self._study.person_means(values, self._rows.weights)
        overall = np.average(means, axis=0, weights=self._person_weights)
        return np.vstack([np.where(self._person_weights[:, None] > 1e-9, means, overall), overall])

    @cached_property
    def _row_centres(self) -> np.ndarray:
        return self._centres(self._filled)

    @cached_property
    def _previous_centres(self) -> np.ndarray:
        return self._centres(self._filled[self._study.previous])

    @cached_property
    def _covariate_centres(self) -> np.ndarray:
        """The centres of the standardised terms, found as the shifts that unit effects make."""
        units = np.eye(len(self._study.terms))
        parts = np.array_split(units, -(-len(units) * self._data.rows // _BLOCK_CELLS), axis=1)
        shifts = (self._shifts(self._study.columns, x[None])[0] for x in parts if x.size)
        return np.hstack([self._centres(x) for x in shifts])

    def _shifts(self, covariates: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Multiply some rows' covariates by effects (draws, terms, p), giving (draws, rows, p)."""
        described = self._study.covariates
        study = replace(Study.blank(len(covariates)), columns=covariates, covariates=described)
        return self._data.explained(study, effects)

    def _in_context(
        self,
        values: np.ndarray,
        study: Study,
        scores: np.ndarray | None,
        depths: np.ndarray | None = None,
    ) -> Rows:
        person = pd.Index(self._study.people).get_indexer(pd.Index(study.people))[study.person]
        previous = np.zeros((len(values), 0))
        if study.time:
            scores = self._data.margin.as_previous(values, depths) if scores is None else scores
            previous = np.where(study.previous[:, None] < 0, np.nan, scores[study.previous])
            previous = self._as_regressor(previous, person)
        depths = np.zeros((len(values), 0)) if depths is None else depths
        return Rows(values, person, study.columns, previous, study.times, depths)

    @property
    def _depth_names(self) -> tuple[str, ...]:
        return () if self._data.depths is None else self._data.depths.names

    def at_depth(self, latent: np.ndarray, rows: Rows) -> np.ndarray:
        """Add the logarithms of any given depths to the rows' means or latent values."""
        depths = self._data.depths
        return latent + np.log(rows.depths)[:, depths.sets] if depths and depths.names else latent

    def _as_regressor(self, previous: np.ndarray, person: np.ndarray) -> np.ndarray:
        return np.nan_to_num(previous - self._previous_centres[person])

    @cached_property
    def fitted(self) -> Rows:
        """The rows of the fitted table."""
        if self._data.values is None:
            raise ValueError("This needs a fit to the rows themselves, not to a covariance.")
        filled = self._filled if self._study.time else None
        depths = None if self._data.depths is None else self._data.depths.given
        return self._in_context(self._data.values, self._study, filled, depths)

    def read(self, source: Any) -> NewRows:
        table, study, depths = source, None, None
        if not self._study.is_blank or self._depth_names:
            source = read_rows(source, self._study, self._depth_names)
            table, depths = take_depths(source, self._depth_names)
            table, study = read_like(table, self._study)
            known = set(self._study.people)
            if study.subject is not None and (
                unknown := [x for x in study.people if x not in known]
            ):
                warn(
                    f"The fit has no {study.subject!r} called {listing(unknown, 5)}. Their rows "
                    "are predicted as those of a new person, from everyone's mean.",
                    DataWarning,
                )
        if isinstance(table, pd.DataFrame):
            table = table.loc[:, ~table.columns.map(str).isin(self._data.excluded)]
        frame = new_rows(table, self._data.labels)
        if self._data.depths is not None:
            check_whole(frame.to_numpy(), frame.index, frame.columns)
        study = study or Study.blank(len(frame))
        rows = self._in_context(frame.to_numpy(), study, None, depths)
        return NewRows(rows, frame.index, variables(self._data), source, study)

    def means(self, block: np.ndarray, rows: Rows, averaged: bool = False) -> np.ndarray:
        """The rows' latent means (draws, rows, p), or their average over the block (1, rows, p).

        If all rows have the same mean, the second axis has length one.
        """

        def taken(draws: Any) -> Any:
            return draws[block].mean(axis=0)[None] if averaged else draws[block]

        size, drawn = self._data.size, self._draws.means
        means = taken(np.zeros((len(self._draws), 1)) if drawn is None else drawn)[:, None]
        means = means + (np.zeros(size) if self._study.is_blank else self._row_centres[rows.person])
        if self._rows.effects is not None:
            effects, (people, places) = taken(self._rows.effects), np.unique_inverse(rows.person)
            usual = (self._covariate_centres[people] @ effects)[:, places]
            means = means + self._shifts(rows.covariates, effects) - usual
        if self._rows.lags is not None:
            lags = taken(self._rows.lags.partial)
            lags = lags if averaged else lags.toarray()
            means = means + rows.previous @ lags.reshape(-1, size, size)
        return means

    def _blocks(self, chosen: np.ndarray, rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield blocks with the precision of a whole row, which includes any hidden factors."""
        step = max(1, _BLOCK_CELLS // (max(rows, 1) * self._data.size))
        for start in range(0, len(chosen), step):
            for block, precisions in self._draws.precisions(chosen[start : start + step]):
                yield block, self._with_factors(block, precisions)

    def _with_factors(self, block: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        if self._rows.loadings is None:
            return precisions
        loadings = self._rows.loadings[block]
        product = loadings @ precisions
        inner = np.eye(loadings.shape[1]) + product @ loadings.mT
        return precisions - product.mT @ np.linalg.solve(inner, product)

    def _moments(self, chosen: np.ndarray, rows: Rows) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield blocks with the rows' means and precision."""
        distinct_means = (
            1 if self._study.is_blank and self._data.depths is None else len(rows.values)
        )
        for block, precisions in self._blocks(chosen, distinct_means):
            yield block, self.at_depth(self.means(block, rows), rows), precisions

    def _residual_noise(
        self, block: np.ndarray, precisions: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw residuals (draws, count, p) with the model's tails."""
        noise = conditionals.gaussian_noise(precisions, rng, count)
        if self._rows.student_dof is None:
            return noise
        dof = self._rows.student_dof[block, None, None]
        return noise * np.sqrt((dof - 2) / rng.chisquare(dof, (len(block), count, 1)))

    def _mean_noise(
        self, block: np.ndarray, precisions: np.ndarray, weights: np.ndarray, rng: Any
    ) -> np.ndarray:
        """Draw the errors (draws, len(weights), p) of means that were integrated out."""
        fixed_at_zero = not self._data.margin.has_scale and self._study.is_blank
        if self._draws.means is not None or fixed_at_zero:
            return np.zeros((1, len(weights), 1))
        noise = conditionals.gaussian_noise(precisions, rng, len(weights))
        noise, dof = noise / np.sqrt(weights[:, None]), self._rows.student_dof
        return noise if dof is None else noise * np.sqrt(1 - 2 / dof[block, None, None])

    def integrated_means(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the mean (draws, p) of plain rows, which the chains integrated out."""
        blocks = self._blocks(np.arange(len(self._draws)), 1)
        return np.concatenate(
            [self._mean_noise(*x, self._person_weights, rng)[:, 0] for x in blocks]
        )

    def predict(self, rows: Rows, chosen: np.ndarray) -> np.ndarray:
        """Fill the rows' gaps, averaging over the chosen draws."""
        filled, incomplete = rows.values.copy(), np.isnan(rows.values).any(axis=1)
        if incomplete.any():
            rows = rows.at(incomplete)
            blocks = ((means, precisions) for _, means, precisions in self._moments(chosen, rows))
            filled[incomplete] = self._data.margin.predict(rows.values, blocks)
        return filled

    def log_densities(
        self, rows: Rows, chosen: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """The log density (draws, rows) of each row's observed cells, in the data's units.

        A mean that was integrated out is drawn if there is a generator, as a pointwise likelihood
        requires. Otherwise its variance widens the density.
        """
        logs, dof = [], self._rows.student_dof
        people = [0] if self._study.subject is None else rows.person
        for block, means, precisions in self._moments(chosen, rows):
            if rng is not None:
                errors = self._mean_noise(block, precisions, self._person_weights, rng)
                means = means + errors[:, people]
            elif self._draws.means is None:
                precisions = precisions / (1 + 1 / self._study.counted.sum())
            own_dof = None if dof is None else dof[block]
            logs.append(self._data.margin.log_densities(rows.values, means, precisions, own_dof))
        return np.concatenate(logs)

    def log_predictive(self, rows: Rows, chosen: np.ndarray) -> np.ndarray:
        """Each row's log density, averaged over the chosen draws."""
        return logsumexp(self.log_densities(rows, chosen), axis=0) - np.log(len(chosen))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw new rows. Each takes its person, covariates and previous row from a fitted one."""
        study, scores = self._study, np.empty((count, self._data.size))
        picks = rng.integers(len(self._draws), size=count)
        if study.is_blank and not self._depth_names:
            rows = self._in_context(scores, Study.blank(count), None)
        else:
            rows = self.fitted.at(rng.choice(np.flatnonzero(study.counted), count))
        return self._data.margin.sample(self.latent_rows(rows, picks, rng), rng)

    def latent_rows(self, rows: Rows, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a latent row in the context of each of these, under the draw picked for it."""
        scores = np.empty(rows.values.shape)
        for block, precisions in self._blocks(np.unique(picks), 1):
            for draw, precision in zip(block[:, None], precisions[:, None], strict=True):
                members = np.flatnonzero(picks == draw)
                own = rows.at(members)
                errors = self._mean_noise(draw, precision, self._person_weights[own.person], rng)
                noise = self._residual_noise(draw, precision, len(members), rng)
                scores[members] = (self.means(draw, own) + errors + noise)[0]
        return self.at_depth(scores, rows)

    def tables(
        self, rows: Rows, chosen: np.ndarray, rng: np.random.Generator, noise: np.random.Generator
    ) -> np.ndarray:
        """Replicate the rows under each chosen draw, as (draws, rows, p).

        A mean that was integrated out comes from ``rng``, just as it does in `log_densities`.
        """
        tables, people = [], [0] if self._study.subject is None else rows.person
        for block, means, precisions in self._moments(chosen, rows):
            errors = self._mean_noise(block, precisions, self._person_weights, rng)[:, people]
            residuals = self._residual_noise(block, precisions, len(rows.values), noise)
            tables.append(self._data.margin.sample(means + errors + residuals, noise, rows.values))
        return np.concatenate(tables)

    def replicate(self, rng: np.random.Generator, count: int) -> Iterator[np.ndarray]:
        """Yield tables like the fitted one, each under one draw."""
        for draw in rng.integers(len(self._draws), size=(count, 1)):
            yield self.tables(self.fitted, draw, rng, rng)[0]

    def paths(
        self, last: np.ndarray, steps: int, chosen: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Continue the series that end at the fitted rows ``last``, in model units.

        Returns the expected paths and then paths with their noise, each (draws, rows, steps, p).
        """
        assert self._rows.lags is not None
        rows, size, paths = self.fitted.at(last), self._data.size, []
        at_rest = rows._replace(previous=np.zeros_like(rows.previous))
        ahead = list(TimeTerms(self._study).ahead(last, steps))
        weights = np.maximum(self._person_weights[rows.person], 1)
        for block, precisions in self._blocks(chosen, len(last) * steps):
            lags = self._rows.lags.partial[block].toarray().reshape(-1, size, size)
            now, path = self._filled[last], []
            error = self._mean_noise(block, precisions, weights, rng)
            for covariates, opens in ahead:
                then = at_rest._replace(covariates=covariates)
                lagged = (now - self._previous_centres[rows.person]) @ lags
                expected = self._overnight(block, then, opens, self.means(block, then) + lagged)
                noise = error + self._residual_noise(block, precisions, len(last), rng)
                now = expected + np.stack([np.zeros_like(noise), noise])
                path.append(now)
            paths.append(np.stack(path, axis=3))
        return np.concatenate(paths, axis=1)

    def _overnight(
        self, block: np.ndarray, rows: Rows, opens: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """Replace the ``expected`` values of the rows that begin a day, which follow no other row.

        The lags do not describe such rows, so what the model misses in the fitted ones is added.
        """
        if not opens.any():
            return expected
        first, weights = TimeTerms(self._study).like_openings(rows.covariates)
        left = self._filled[first] - self.means(block, self.fitted.at(first), averaged=True)[0]
        unknown = self._as_regressor(np.full(rows.values.shape, np.nan), rows.person)
        fresh = self.means(block, rows._replace(previous=unknown)) + weights @ left
        return np.where(opens[:, None], fresh, expected)

    def residuals(self, chosen: np.ndarray) -> np.ndarray:
        """The fitted rows less their posterior means; NaN in gaps and in rows not counted."""
        if self._data.depths is not None:  # rough logarithms of counts need their own rough means
            return rough_residuals(self._data)
        scores = self._data.margin.to_model(self.fitted.values)
        residuals = scores - self.means(chosen, self.fitted, averaged=True)[0]
        if self._rows.explained is not None:
            residuals[self._study.order] -= self._rows.explained
        return np.where(self._study.counted[:, None], residuals, np.nan)
