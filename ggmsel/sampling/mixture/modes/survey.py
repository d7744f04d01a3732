"""What the dense stand-in tells a mixture: its modes, and what its clusters have in common."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ggmsel.draws.graph import evenly
from ggmsel.models import Statistics
from ggmsel.models.mixture import (
    BORROWED_SHARE,
    LOWEST_SPREAD,
    MEAN_SPREAD,
    MOST_BORROWED,
    PooledPrior,
)
from ggmsel.rows.data import Data
from ggmsel.rows.pilot import lowest_spreads
from ggmsel.sampling.control.machine import one_blas_thread
from ggmsel.sampling.mixture.modes import search
from ggmsel.sampling.mixture.modes.dense import DenseMixture, Guess, Sums, pooled_variance_dof
from ggmsel.sampling.mixture.settings import MixtureSettings

_SEARCHED_ROWS, _SEARCHED_DIRECTIONS, _DONORS = 1500, 64, 500
DECISIVE = 10.0  # the log evidence behind which a mode is no rival
_POLISHING_STEPS = 8


def spread_floors(data: Data) -> np.ndarray:
    """`lowest_spreads`, except that the latent cells behind ranks never tie."""
    return lowest_spreads(data) if data.margin.has_scale else np.full(data.size, LOWEST_SPREAD)


def filled_from_neighbours(data: Data) -> np.ndarray:
    """Each gap takes the value of the nearest row that has one; a mean lies between clusters.

    Ties are broken at random, or else all the empty rows would copy one row and form a cluster.
    """
    rows, seen = data.margin.rough_cells(), ~data.missing
    filled, lots = rows.copy(), np.random.default_rng(0).random((2, len(rows)))
    for column in np.flatnonzero(~seen.all(axis=0)):
        gaps, donors = ~seen[:, column], np.flatnonzero(seen[:, column])
        donors = donors[evenly(len(donors), _DONORS)]
        own, theirs = seen[gaps].astype(float), seen[donors].T.astype(float)
        squares = rows[gaps] ** 2 @ theirs + own @ rows[donors].T ** 2
        distances = (squares - 2 * rows[gaps] @ rows[donors].T + 1) / (own @ theirs + 0.5)
        distances += 1e-9 * ((lots[0, gaps, None] + lots[1, donors]) % 1)
        filled[gaps, column] = rows[donors[distances.argmin(axis=1)], column]
    return filled


@dataclass(frozen=True, eq=False)
class Survey:
    data: Data
    settings: MixtureSettings
    _weighed: dict[bytes, float] = field(default_factory=dict, init=False)  # by partition

    @cached_property
    def model(self) -> DenseMixture:
        data, rows = self.data, filled_from_neighbours(self.data)
        design = data.regressors(data.study) if data.study.covariates else rows[:, :0]
        return self._stand_in(rows, design, np.diag(spread_floors(data) ** 2 / 2))

    def _stand_in(self, rows: np.ndarray, design: np.ndarray, blur: np.ndarray) -> DenseMixture:
        """The means' prior has the shape of the rows' covariance, as far as the rows show it."""
        data, settings = self.data, self.settings
        doubt = (data.size / (len(rows) + data.size)) ** 2
        spread = (1 - doubt) * rows.T @ rows / len(rows) + doubt * np.eye(data.size) + blur
        slots = settings.slots if settings.finite else None
        return DenseMixture(
            rows,
            design,
            blur,
            MEAN_SPREAD**2 * spread,
            data.student,
            slots,
            settings.fixed_concentration,
        )

    @cached_property
    def _narrow(self) -> DenseMixture:
        if self.data.size <= _SEARCHED_DIRECTIONS:
            return self.model
        directions = np.linalg.eigh(self.model.mean_covariance)[1]
        return self.model.along(directions[:, -_SEARCHED_DIRECTIONS:])

    @cached_property
    def sample(self) -> np.ndarray:
        """The rows that are searched."""
        rng = np.random.default_rng([self.settings.seed, len(self.model.rows)])
        return np.sort(rng.permutation(len(self.model.rows))[:_SEARCHED_ROWS])

    @cached_property
    def modes(self) -> list[Guess]:
        """The best first. A long table is searched on a sample, and weighed whole."""
        rng, rows = np.random.default_rng(self.settings.seed), len(self.model.rows)
        model, chosen = self._narrow, self.sample

        def extended(guess: Guess) -> Guess:
            shares = np.zeros((len(guess.shares), rows))
            shares[:, chosen] = guess.shares
            guess = model.step(guess._replace(shares=shares, weights=np.ones_like(shares)))
            guess = guess._replace(shares=guess.shares / guess.shares.sum(axis=0))
            return model.improved(guess, _POLISHING_STEPS)

        with one_blas_thread():
            found = search.find_modes(model.on(chosen), self.settings.slots, rng)
            return found if len(chosen) == rows else search.distinct(map(extended, found[:4]), 4)

    def nearest_mode(self, labels: np.ndarray) -> Guess:
        """The mode that EM reaches from a partition.

        A finite mixture's search compares partitions that fill its components. If one could shed a
        cluster here, it would be rated as a rival from another contest.
        """
        model, may_shrink = self._narrow, not self.settings.finite
        with one_blas_thread():
            return model.improved(model.weighed(Guess.of(labels)), 2 * _POLISHING_STEPS, may_shrink)

    def evidence(self, labels: np.ndarray) -> float:
        """The log evidence of the mode in which a partition lies."""
        if (key := labels.astype(np.int16).tobytes()) not in self._weighed:
            self._weighed[key] = self.nearest_mode(labels).evidence
        return self._weighed[key]

    def _graph_sums(self, guess: Guess) -> Sums:
        """Those of the residuals that the clusters' graphs describe."""
        return self.model.sums(guess)

    def statistics(self) -> list[Statistics]:
        """Of the best mode's clusters, with the rows that they borrow."""
        sums, (scatter, dof) = self._graph_sums(self.modes[0]), self.pooled_prior().borrowed
        return [*map(Statistics, sums.scatters + scatter, sums.dofs + dof)]

    def pooled_prior(self) -> PooledPrior:
        """The best mode's residuals are borrowed, the more the more its clusters are alike.

        None are borrowed if they still hold what factors or other latent terms are to explain, or
        the noise of ranks, which would hide strong edges. Nor are any among people,
        whose averages do not tell how alike their networks are.
        """
        best, data = self.modes[0], self.data
        sums, most = self._graph_sums(best), min(BORROWED_SHARE * data.rows, MOST_BORROWED)
        most *= not (data.factors or data.outside_terms or data.copula)
        most *= data.study.subject is None
        count: Any = np.array(
            min(best.pooled_dof, pooled_variance_dof(sums), most) if len(best.shares) > 1 else 0,
            float,
        )
        borrowed = Statistics(count * sums.scatters.sum(axis=0) / sums.dofs.sum(), count)
        return PooledPrior._make([borrowed, np.linalg.inv(self.model.mean_covariance)])
