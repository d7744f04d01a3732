"""The posterior predictive distribution of rows under the model of `ggmsel.models.people`."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.rows import RowDraws
from ggmsel.results.predictor import Predictor, Rows
from ggmsel.rows.data import Data
from ggmsel.tables.study.terms import TimeTerms


class PanelPredictor(Predictor):
    """A row's `previous` is here the row before as it stands, and NaN where that is unknown.

    A stranger is given the population's means, lags and graph. If ``person`` is given, all rows
    follow that person's own lags and graph.
    """

    def __init__(self, data: Data, draws: GraphDraws, rows: RowDraws, person: int = -1) -> None:
        super().__init__(data, draws, rows)
        assert rows.people is not None
        self._people, self._person = rows.people, person

    def _as_regressor(self, previous: np.ndarray, person: np.ndarray) -> np.ndarray:
        return previous

    def _levels(self, block: np.ndarray, rows: Rows) -> np.ndarray:
        """The means (draws, rows, p) of each row's person."""
        if self._people.means is None or self._draws.means is None:
            return np.zeros((1, 1, self._data.size))
        own = self._people.means[self._people.nearest[block][:, None], rows.person]
        if (known := rows.person >= 0).all():
            return own
        expected = self._draws.means[block, None] + self._explained(block, rows, between=True)
        return np.where(known[:, None], own, expected)

    def _explained(self, block: np.ndarray, rows: Rows, between: bool) -> np.ndarray | float:
        """The shift of the rows' means by the covariates between people, or by those within."""
        if self._rows.effects is None:
            return 0.0
        chosen = self._study.between_terms == between
        return self._shifts(rows.covariates, self._rows.effects[block] * chosen[:, None])

    def means(self, block: np.ndarray, rows: Rows, averaged: bool = False) -> np.ndarray:
        levels = self._levels(block, rows)
        intercepts = self._people.intercepts[block][:, self._study.wave_of(rows.times)]
        means = levels + intercepts + self._explained(block, rows, between=False)
        if self._rows.lags is not None:
            means = means + np.nan_to_num(rows.previous - levels) @ self._lags(block)
        return means.mean(axis=0, keepdims=True) if averaged else means

    def _lags(self, block: np.ndarray) -> np.ndarray:
        if self._person >= 0 and self._people.lags is not None:
            return self._people.lags[self._people.nearest[block], self._person]
        assert self._rows.lags is not None
        return self._rows.lags.partial[block].toarray().reshape(len(block), self._data.size, -1)

    def _blocks(self, chosen: np.ndarray, rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block, precisions in super()._blocks(chosen, rows):
            if self._person >= 0:
                precisions = self._with_factors(block, self._people.precisions(block, self._person))
            yield block, precisions

    def _mean_noise(
        self, block: np.ndarray, precisions: np.ndarray, weights: np.ndarray, rng: Any
    ) -> np.ndarray:
        """Return zeros, because this model draws its means and integrates none of them out."""
        return np.zeros((1, len(weights), 1))

    @cached_property
    def _person_weights(self) -> np.ndarray:
        return np.ones(len(self._study.people))

    def paths(
        self, last: np.ndarray, steps: int, chosen: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        rows, paths = self.fitted.at(last), []
        ahead = list(TimeTerms(self._study).ahead(last, steps))
        for block, precisions in self._blocks(chosen, len(last) * steps):
            now, path = self._filled[last], []
            for covariates, opens in ahead:
                noise = self._residual_noise(block, precisions, len(last), rng)
                then = rows._replace(covariates=covariates, previous=now)
                expected = self._overnight(block, then, opens, self.means(block, then))
                now = expected + np.stack([0 * noise, noise])
                path.append(now)
            paths.append(np.stack(path, axis=3))
        return np.concatenate(paths, axis=1)

    def residuals(self, chosen: np.ndarray) -> np.ndarray:
        """The residuals under one draw, which unlike those of shrunken means are independent."""
        return super().residuals(np.zeros(1, int))

    def person_averages(self, block: np.ndarray) -> np.ndarray:
        """The average (draws, people, p) that the model expects of each person's fitted rows.

        To the person's level it adds the intercepts and covariates, and what the lags pass on of
        them. The first rows' own means are not stored, so they are estimated here.
        """
        study, rows, people = self._study, self.fitted, self._people
        levels, first = self._levels(block, rows), np.flatnonzero(~study.counted)
        intercepts = people.intercepts[block][:, study.wave] * study.counted[:, None]
        deviations = intercepts + self._explained(block, rows, between=False)
        if len(first):
            left = self._filled[first] - levels[:, first] - deviations[:, first]
            centre = np.median if self._data.student else np.mean
            deviations[:, first] += centre(left, axis=1, keepdims=True)
            following = np.full(len(rows.values), -1)
            following[study.previous[study.counted]] = np.flatnonzero(study.counted)
            lags = self._lags(block) if people.lags is None else people.lags[people.nearest[block]]
            now = first
            while len(now := following[now][following[now] >= 0]):
                before = deviations[:, study.previous[now]]
                if people.lags is None:
                    deviations[:, now] += before @ lags
                else:
                    deviations[:, now] += (before[:, :, None] @ lags[:, rows.person[now]])[:, :, 0]
        return np.array([study.pooled_rows.person_means(x) for x in levels + deviations])

    def previous_deviations(self) -> np.ndarray:
        """The fitted rows' predecessors less their person's means, in the draw of `residuals`."""
        return self.fitted.previous - self._levels(np.zeros(1, int), self.fitted)[0]


class PersonalPredictor(PanelPredictor):
    """Under random effects, each person's rows go to a predictor of their own."""

    def _by_person(
        self, rows: Rows, axis: int, method: Callable[[PanelPredictor, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Call ``method(predictor, members)`` for each person, and join the results by row."""
        order, parts = np.argsort(rows.person, kind="stable"), []
        for members in np.split(order, np.flatnonzero(np.diff(rows.person[order])) + 1):
            person = rows.person[members[0]] if len(members) else -1
            own = PanelPredictor(self._data, self._draws, self._rows, person)
            vars(own).update(fitted=self.fitted, _filled=self._filled)  # found only once
            parts.append(method(own, members))
        return np.concatenate(parts, axis).take(np.argsort(order), axis)

    def means(self, block: np.ndarray, rows: Rows, averaged: bool = False) -> np.ndarray:
        return self._by_person(rows, 1, lambda own, x: own.means(block, rows.at(x), averaged))

    def residuals(self, chosen: np.ndarray) -> np.ndarray:
        """Each person's residuals are measured in their own conditional standard deviations."""
        assert self._people.scales is not None
        return super().residuals(chosen) * self._people.scales[0, self._study.person]

    def predict(self, rows: Rows, chosen: np.ndarray) -> np.ndarray:
        return self._by_person(rows, 0, lambda own, x: own.predict(rows.at(x), chosen))

    def log_densities(
        self, rows: Rows, chosen: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        return self._by_person(rows, 1, lambda own, x: own.log_densities(rows.at(x), chosen, rng))

    def tables(
        self, rows: Rows, chosen: np.ndarray, rng: np.random.Generator, noise: np.random.Generator
    ) -> np.ndarray:
        return self._by_person(rows, 1, lambda own, x: own.tables(rows.at(x), chosen, rng, noise))

    def latent_rows(self, rows: Rows, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._by_person(rows, 0, lambda own, x: own.latent_rows(rows.at(x), picks[x], rng))

    def paths(
        self, last: np.ndarray, steps: int, chosen: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        rows = self.fitted.at(last)
        return self._by_person(rows, 2, lambda own, x: own.paths(last[x], steps, chosen, rng))


def predictor_of(data: Data, draws: GraphDraws, rows: RowDraws) -> Predictor:
    if rows.people is None:
        return Predictor(data, draws, rows)
    return (PanelPredictor if rows.people.partial is None else PersonalPredictor)(data, draws, rows)
