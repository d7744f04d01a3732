"""The posterior predictive distribution of rows under a whole mixture."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from ggmsel.draws import partitions
from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.graph import evenly, flatten
from ggmsel.draws.rows import RowDraws
from ggmsel.results.panel_predictor import predictor_of
from ggmsel.results.predictor import NewRows, Predictor, Rows
from ggmsel.rows.data import Data
from ggmsel.rows.margins.ranks import NO_DENSITY

CLASSIFYING_DRAWS = 400


@dataclass(frozen=True, eq=False)
class ClusterPredictor:
    data: Data
    clusters: ClusterDraws
    rows: RowDraws
    concentration: float | None  # None if it was learned

    @cached_property
    def weights(self) -> np.ndarray:
        """The probability (draws, slots) that a new row, or a new person, joins each slot."""
        sizes = self.clusters.sizes
        alpha = self.concentration or flatten(self.clusters.store["concentration"])[:, None]
        # A process shares its concentration among the empty slots.
        empty = sizes == 0
        shares = empty / np.maximum(empty.sum(axis=1, keepdims=True), 1)
        sizes = sizes + alpha * (1 if self.clusters.finite else shares)
        return sizes / sizes.sum(axis=1, keepdims=True)

    @property
    def component_weights(self) -> np.ndarray:
        return np.take_along_axis(self.weights, self.clusters.matching[0], axis=1)

    def rows_of(self, slots: np.ndarray) -> RowDraws:
        """The draws about the rows of the cluster that these slots hold."""
        return replace(self.rows, lags=self.clusters.lags_of_slots(slots))

    def _in_slot(self, slot: int) -> Predictor:
        slots = np.full(len(self.weights), slot)
        return predictor_of(self.data, self.clusters.of_slots(slots), self.rows_of(slots))

    def _chances(self, rows: Rows, chosen: np.ndarray, slot: int) -> np.ndarray:
        """That the rows are in a slot, as (draws, rows or 1). A known person keeps their own."""
        chances = self.weights[chosen, slot, None]
        if self.data.study.subject is None:
            return chances
        own = self.clusters.labels[chosen][:, rows.person] == slot
        return np.where(rows.person >= 0, own, chances)

    def _log_joints(self, rows: Rows, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each slot's log chance plus the rows' log densities, as (chosen draws, rows)."""
        for slot in range(self.clusters.slots):
            with np.errstate(divide="ignore"):
                chances = np.log(self._chances(rows, chosen, slot))
            yield self._in_slot(slot).log_densities(rows, chosen) + chances

    def log_densities(self, rows: Rows, chosen: np.ndarray, _: object = None) -> np.ndarray:
        """The log density (chosen draws, rows) of the rows."""
        if not self.data.margin.has_scale:
            raise ValueError(NO_DENSITY)
        return reduce(np.logaddexp, self._log_joints(rows, chosen))

    def tables(
        self, rows: Rows, chosen: np.ndarray, rng: np.random.Generator, noise: np.random.Generator
    ) -> np.ndarray:
        """Replicate the rows as `Predictor.tables` does. Each one draws its cluster afresh."""
        place, every = noise.random((len(chosen), len(rows.values))), range(self.clusters.slots)
        below = np.cumsum([self._chances(rows, chosen, slot) for slot in every], axis=0)
        slots, tables = (
            np.sum(below[:-1] <= place, axis=0),
            np.empty((*place.shape, self.data.size)),
        )
        for slot in np.unique(slots):
            own = self._in_slot(slot).tables(rows, chosen, rng, noise)
            tables[slots == slot] = own[slots == slot]
        return tables

    def membership(self, new: NewRows, components: Sequence[Any]) -> np.ndarray:
        """The probability (clusters, rows) that each new row belongs to each cluster."""
        if self.data.study.subject is not None:
            return self._membership_of_people(new, components)
        chosen = evenly(len(self.weights), CLASSIFYING_DRAWS)
        cluster_of = self.clusters.matching[1][chosen]
        known = (self.clusters.sizes[chosen] > 0) | self.clusters.finite
        logs = np.full((len(components), len(new.rows.values)), -np.inf)
        for slot, joint in enumerate(self._log_joints(new.rows, chosen)):
            for cluster in np.unique(cluster_of[known[:, slot], slot]):
                counted = known[:, slot] & (cluster_of[:, slot] == cluster)
                logs[cluster] = np.logaddexp(logs[cluster], logsumexp(joint[counted], axis=0))
        return softmax(logs, axis=0)

    def _membership_of_people(self, new: NewRows, components: Sequence[Any]) -> np.ndarray:
        """A known person keeps their membership, and a new one is judged on all of their rows."""
        known = partitions.membership(self.clusters.labels, self.clusters.matching)
        shares, weights = known[new.rows.person].T, self.component_weights.mean(axis=0)
        for person in np.unique(new.study.person[new.rows.person < 0]):
            own = new.study.person == person
            rows = new.rows.at(own & new.study.counted)
            logs = [self._log_evidence(rows, component) for component in components]
            shares[:, own] = softmax(np.log(weights) + logs)[:, None]
        return shares

    def _log_evidence(self, rows: Rows, component: Any) -> float:
        """Of one new person's rows, approximated as Gaussian and at the posterior means.

        The person's own means are integrated out. They add the same amount to each residual.
        """
        assert self.rows.people is not None
        assert self.rows.people.between is not None
        if not len(rows.values):
            return 0.0
        predictor, chosen = component._predictor, evenly(len(self.weights), CLASSIFYING_DRAWS)
        scores = self.data.margin.as_previous(rows.values, rows.depths)
        residuals, size = scores - predictor.means(chosen, rows, averaged=True)[0], self.data.size
        covariance, passed = component._covariance, np.eye(size)
        if (loadings := self.rows.loadings) is not None:
            covariance = covariance + np.mean(loadings.mT @ loadings, axis=0)
        if component._rows.lags is not None:
            passed -= component._rows.lags.mean_partial.reshape(size, size)
        spread = passed.T @ np.linalg.solve(self.rows.people.between.mean_precision(), passed)
        total, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
        for residual, seen in zip(residuals, ~np.isnan(residuals), strict=True):
            precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
            pull = precision @ residual[seen]
            total += np.linalg.slogdet(precision)[1] - residual[seen] @ pull
            gradient[seen] += pull
            curvature[np.ix_(seen, seen)] += precision
        widened = np.eye(size) + curvature @ spread
        total += float(gradient @ spread @ np.linalg.solve(widened, gradient))
        return (total - np.linalg.slogdet(widened)[1]) / 2
