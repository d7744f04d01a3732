"""What a graph's draws say about whole rows: where each is expected, and how it scatters."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.rows import RowDraws
from ggmsel.rows import conditionals as prediction
from ggmsel.rows.data import Data
from ggmsel.tables import new_rows, read_table
from ggmsel.tables.study import Study, read_like

_BLOCK_CELLS = 2**23


class Context(NamedTuple):
    """What bears on some rows' means, in model units. Each field has one row, or one for each."""

    base: np.ndarray
    regressors: np.ndarray
    before: np.ndarray

    def at(self, rows: np.ndarray) -> "Context":
        return Context(*(x if len(x) == 1 else x[rows] for x in self))


class Predictor:
    def __init__(self, data: Data, draws: GraphDraws, rows: RowDraws | None = None) -> None:
        self._data, self._draws, self._rows = data, draws, rows or RowDraws()
        self._index = pd.Index(list(data.labels), tupleize_cols=False)

    @cached_property
    def filled(self) -> np.ndarray:
        """The fitted rows in model units, with each gap at its posterior mean."""
        values = self._data.filled()
        if self._rows.cells is not None:
            values[self._data.missing] = self._rows.cells
        return values

    @cached_property
    def _person_weights(self) -> np.ndarray:
        """How many rows' worth of information each person's mean has."""
        study, weights = self._data.study, self._rows.weights
        if study.is_blank and weights is None:
            return np.array([max(self._data.rows, 1.0)])
        return np.maximum(
            np.bincount(study.person, study.counted * (1 if weights is None else weights)), 1e-9
        )

    @cached_property
    def _centres(self) -> Context:
        """Each person's means and then, for a stranger, everyone's. Zeros if a mean was drawn."""
        data, study = self._data, self._data.study
        columns = self.filled, data.regressors(study), self.filled[study.previous]
        if self._draws.means is not None:
            return Context(*(np.zeros((2, x.shape[1])) for x in columns))
        means = [study.person_means(x, self._rows.weights) for x in columns]
        overall = [np.average(x, axis=0, weights=self._person_weights) for x in means]
        known = self._person_weights[:, None] > 1e-9
        return Context(
            *(np.vstack([np.where(known, x, y), y]) for x, y in zip(means, overall, strict=True))
        )

    def context(self, study: Study, scores: np.ndarray) -> Context:
        """For rows with these scores. An unknown previous value counts as its person's mean."""
        if self._data.study.is_blank:
            return Context(*np.zeros((3, 1, self._data.size)))
        centres = self._centres.at(self._places(study))
        before = np.where(study.previous[:, None] < 0, np.nan, scores[study.previous])
        regressors = self._data.regressors(study) - centres.regressors
        return Context(centres.base, regressors, np.nan_to_num(before - centres.before))

    def _places(self, study: Study) -> np.ndarray:
        """Each row's person among the fitted ones; -1 for a stranger."""
        return pd.Index(self._data.study.people).get_indexer(pd.Index(study.people))[study.person]

    @cached_property
    def fitted(self) -> Context:
        study = self._data.study
        return self.context(study, np.zeros(0) if study.is_blank else self.filled)

    def _lags(self, block: np.ndarray) -> np.ndarray:
        assert self._rows.lags is not None
        return self._rows.lags[block].toarray().reshape(len(block), self._data.size, -1)

    def means(self, block: np.ndarray, context: Context) -> np.ndarray:
        """(draws, one or all rows, p)"""
        means = context.base + prediction.means_of(self._draws, block)[:, None]
        if self._rows.effects is not None:
            means = means + context.regressors @ self._rows.effects[block]
        if self._rows.lags is not None:
            means = means + context.before @ self._lags(block)
        return means

    def blocks(self, chosen: np.ndarray, rows: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few draws at a time, with the precision of a whole row: hidden factors included."""
        step = max(1, _BLOCK_CELLS // (rows * self._data.size))
        for start in range(0, len(chosen), step):
            for block, precisions in self._draws.precisions(chosen[start : start + step]):
                if self._rows.loadings is not None:
                    loadings = self._rows.loadings[block]
                    pull = loadings @ precisions
                    inner = np.eye(loadings.shape[1]) + pull @ loadings.mT
                    precisions = precisions - pull.mT @ np.linalg.solve(inner, pull)
                yield block, precisions

    def _noise(
        self, block: np.ndarray, precisions: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(draws, count, p): residuals, with the model's tails."""
        noise = prediction.gaussian_noise(precisions, rng, count)
        if self._rows.degrees is None:
            return noise
        degrees = self._rows.degrees[block, None, None]
        return noise * np.sqrt((degrees - 2) / rng.chisquare(degrees, (len(block), count, 1)))

    def _mean_noise(
        self, block: np.ndarray, precisions: np.ndarray, weights: np.ndarray, rng: Any
    ) -> np.ndarray:
        """(draws, len(weights), p): the error of means that were integrated out."""
        if self._draws.means is not None or (self._data.copula and self._data.study.is_blank):
            return np.zeros((1, len(weights), 1))
        noise = prediction.gaussian_noise(precisions, rng, len(weights)) / np.sqrt(weights[:, None])
        degrees = self._rows.degrees
        return noise if degrees is None else noise * np.sqrt(1 - 2 / degrees[block, None, None])

    def predict(self, rows: Any, chosen: np.ndarray) -> Any:
        data, study, table = self._data, self._data.study, rows
        if not study.is_blank:
            rows = read_table(rows)
            table, study = read_like(rows, study)
        frame = new_rows(table, data.labels)
        values = frame.to_numpy()
        gappy, scores = np.flatnonzero(np.isnan(values).any(axis=1)), data.margin.to_model(values)
        context, total = self.context(study, scores).at(gappy), np.zeros((len(gappy), data.size))
        for block, precisions in self.blocks(chosen, len(context.base) or 1):
            total += prediction.filled_sum(scores[gappy], self.means(block, context), precisions)
        scores[gappy] = total / len(chosen)
        filled = np.where(
            np.isnan(values), data.margin.from_model(scores, np.arange(data.size)), values
        )
        if isinstance(rows, list | tuple) or hasattr(rows, "__array_namespace__"):
            return filled.reshape(np.shape(rows))
        result = pd.DataFrame(filled, frame.index, self._index)
        if not isinstance(rows, pd.DataFrame) or not set(self._index) <= set(rows.columns):
            return result
        others = rows[[name for name in rows.columns if name not in set(self._index)]]
        return (pd.concat([result, others], axis=1) if others.size else result)[rows.columns]

    def sample(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Each new row takes its person, covariates and previous row from a random fitted one."""
        data, study = self._data, self._data.study
        picks, scores = rng.integers(len(self._draws), size=count), np.empty((count, data.size))
        like = (
            np.zeros(count, int)
            if study.is_blank
            else rng.choice(np.flatnonzero(study.counted), count)
        )
        weights = self._person_weights[like if study.is_blank else study.person[like]]
        for block, precisions in self.blocks(np.unique(picks)):
            for draw, precision in zip(block[:, None], precisions[:, None], strict=True):
                members = np.flatnonzero(picks == draw)
                rows = self.means(draw, self.fitted.at(like[members]))
                rows = rows + self._mean_noise(draw, precision, weights[members], rng)
                scores[members] = (rows + self._noise(draw, precision, len(members), rng))[0]
        return pd.DataFrame(
            data.margin.from_model(scores, np.arange(data.size)), columns=self._index
        )

    def log_densities(self, rng: np.random.Generator) -> np.ndarray:
        """(draws, counted rows): the log density of each one's observed cells, in model units."""
        data, study, degrees, blocks = self._data, self._data.study, self._rows.degrees, []
        assert data.values is not None
        counted = np.flatnonzero(study.counted)
        rows, context = data.margin.to_model(data.values)[counted], self.fitted.at(counted)
        people = [0] if study.subject is None else study.person[counted]
        for block, precisions in self.blocks(np.arange(len(self._draws)), len(context.base)):
            errors = self._mean_noise(block, precisions, self._person_weights, rng)[:, people]
            means, own = (
                self.means(block, context) + errors,
                None if degrees is None else degrees[block],
            )
            blocks.append(prediction.log_densities(rows, means, precisions, own))
        return np.concatenate(blocks)

    def paths(
        self, last: np.ndarray, steps: int, chosen: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go on from the fitted rows ``last``: the expected paths, and paths with their noise.

        Each is (draws, rows, steps, p), in model units.
        """
        person, paths = self._data.study.person[last], []
        still = self.fitted.at(last)._replace(before=np.zeros((1, self._data.size)))
        centres = self._centres.before[person]
        for block, precisions in self.blocks(chosen, len(last) * steps):
            level, lags, now, path = (
                self.means(block, still),
                self._lags(block),
                self.filled[last],
                [],
            )
            error = self._mean_noise(
                block, precisions, np.maximum(self._person_weights[person], 1), rng
            )
            for _ in range(steps):
                expected = level + (now - centres) @ lags
                noise = error + self._noise(block, precisions, len(last), rng)
                now = expected + np.stack([np.zeros_like(noise), noise])
                path.append(now)
            paths.append(np.stack(path, axis=3))
        expected, noisy = np.concatenate(paths, axis=1)
        return expected, noisy

    def residuals(self, chosen: np.ndarray) -> np.ndarray:
        """(rows, p) about the posterior mean; NaN in gaps and in rows that are not counted."""
        data, total = self._data, np.zeros(1)
        assert data.values is not None
        for block in np.array_split(
            chosen, -(-len(chosen) * self.fitted.base.size // _BLOCK_CELLS)
        ):
            total = total + self.means(block, self.fitted).sum(axis=0) if len(block) else total
        residuals = data.margin.to_model(data.values) - total / len(chosen)
        return np.where(data.study.counted[:, None], residuals, np.nan)
