"""The search for clusters of people, which differ in their means and in their networks.

The stand-in of `dense` clusters each person's averages. To its evidence is added that of the
deviations from those averages, under a dense covariance and dense lags for each cluster.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ggmsel.models.mixture import LOWEST_SPREAD
from ggmsel.sampling.mixture.modes.dense import DenseMixture, Guess, Sums, log_wishart_evidence
from ggmsel.sampling.mixture.modes.survey import Survey, spread_floors

_POOLED_DOFS = 4.0 ** np.arange(7)  # how many rows' worth the clusters' networks have in common
_DIRECTIONS = 4  # of the people's differences in their networks, along which to look for starts


@dataclass(frozen=True, eq=False)
class DensePeople(DenseMixture):
    products: np.ndarray  # (people, q, q): of each deviation, preceded by the one before if it lags
    dofs: np.ndarray  # (people,)

    def on(self, chosen: np.ndarray) -> "DensePeople":
        given = self.rows[chosen], self.design[chosen], self.products[chosen], self.dofs[chosen]
        return replace(
            self, **dict(zip(("rows", "design", "products", "dofs"), given, strict=True))
        )

    @cached_property
    def _common_covariance(self) -> np.ndarray:
        size = self.products.shape[1]
        return (self.products.sum(axis=0) + np.eye(size)) / (self.dofs.sum() + 1)

    @property
    def _previous(self) -> slice:
        return slice(self.products.shape[1] - len(self.blur))

    def _pooled(self, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        return np.tensordot(guess.shares, self.products, 1), guess.shares @ self.dofs

    def _other_logs(self, guess: Guess) -> np.ndarray:
        """Each cluster borrows a few rows, so that a small one does not cling to its people."""
        (products, dofs), before = self._pooled(guess), self._previous
        borrowed = 4.0 * len(self._common_covariance)
        covariances = (products + borrowed * self._common_covariance) / (dofs + borrowed)[
            :, None, None
        ]

        def logs(part: slice) -> np.ndarray:
            own, seen = covariances[:, part, part], self.products[:, part, part]
            squares = np.tensordot(np.linalg.inv(own), seen, ((1, 2), (1, 2)))
            return -(np.outer(np.linalg.slogdet(own)[1], self.dofs) + squares) / 2

        return logs(slice(None)) - (logs(before) if before.stop else 0)

    def weighed(self, guess: Guess) -> Guess:
        (products, dofs), before, common = (
            self._pooled(guess),
            self._previous,
            self._common_covariance,
        )

        def evidence(pooled_dof: float) -> float:
            total = log_wishart_evidence(products, dofs, common, pooled_dof).sum()
            if before.stop:  # the previous rows are only conditioned on
                given = products[:, before, before], dofs, common[before, before]
                total -= log_wishart_evidence(*given, pooled_dof).sum()
            return total

        guess = super().weighed(guess)
        return guess._replace(evidence=guess.evidence + max(map(evidence, _POOLED_DOFS)))

    @cached_property
    def _network_scores(self) -> np.ndarray:
        root = np.linalg.inv(np.linalg.cholesky(self._common_covariance))
        excess = root @ self.products @ root.T - self.dofs[:, None, None] * np.eye(len(root))
        excess = excess.reshape(len(excess), -1) / (self.dofs[:, None] + len(root))
        left, strengths, _ = np.linalg.svd(excess, full_matrices=False)
        scores = (left * strengths)[:, :_DIRECTIONS]
        return scores * np.sqrt(np.sum(self.rows**2) / (np.sum(scores**2) + 1e-12))

    def features(self, guess: Guess) -> np.ndarray:
        """The networks count for as much as the averages."""
        averages, scores = super().features(guess), self._network_scores
        return np.concatenate(
            [averages, np.broadcast_to(scores, (len(averages), *scores.shape))], 2
        )

    def innovations(self, guess: Guess) -> Sums:
        """Each cluster's sums of products of what its least-squares lags leave."""
        (products, dofs), before = self._pooled(guess), self._previous
        products, now = products + self._common_covariance, slice(before.stop, None)
        cross = products[:, before, now]
        scatters = products[:, now, now] - cross.mT @ np.linalg.solve(
            products[:, before, before], cross
        )
        return self.sums(guess)._replace(counts=dofs + 2, scatters=scatters)


class PeopleSurvey(Survey):
    """Its rows are the people."""

    @cached_property
    def model(self) -> DensePeople:
        data, study = self.data, self.data.study
        people, cells = study.pooled_rows, data.margin.rough_cells()
        cells = np.where(data.missing, np.nan, cells)
        averages, deviations = people.person_means(cells), np.nan_to_num(people.within(cells))
        # A row that is mostly gaps would make its person seem to vary little.
        known = data.missing.mean(axis=1) <= 0.5
        used = known & study.counted & (known[study.previous] | (not study.time))
        columns = np.hstack([deviations[study.previous]] * bool(study.time) + [deviations])[used]
        design = data.regressors(study)
        waves = study.wave[:, None] == np.arange(1, len(study.waves))
        regressors = people.within(np.hstack([design[:, ~study.between_terms], waves]))[used]
        columns -= regressors @ np.linalg.lstsq(regressors, columns, rcond=1e-9)[0]

        person = study.person[used]
        dofs = np.maximum(np.bincount(person, minlength=len(averages)) - 1.0, 0)
        blur = np.tile(spread_floors(data) ** 2 / 2, columns.shape[1] // data.size)
        products = dofs[:, None, None] * np.diag(blur)
        order = np.argsort(person, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(person[order])) + 1):
            products[person[rows[0]]] += columns[rows].T @ columns[rows] * (len(rows) > 1)
        between = people.person_means(design[:, study.between_terms])
        means = self._stand_in(averages, between, LOWEST_SPREAD**2 * np.eye(data.size))
        return DensePeople(**vars(replace(means, student=False)), products=products, dofs=dofs)

    @cached_property
    def _narrow(self) -> DenseMixture:
        return self.model

    def _graph_sums(self, guess: Guess) -> Sums:
        return self.model.innovations(guess)
