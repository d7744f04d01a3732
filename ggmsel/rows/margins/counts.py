"""The Poisson-lognormal margin, in which a cell is a count of its latent log abundance."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from ggmsel.kernels.rows import RowUpdate
from ggmsel.kernels.rows.counts import Counts
from ggmsel.kernels.rows.depths import FlatMeans, LearnedDepths
from ggmsel.rows.layout import Layout, by_part, padded, partitions
from ggmsel.rows.margins.base import Margin
from ggmsel.rows.poisson_lognormal import RowPosterior, fit_sites
from ggmsel.tables.counts import Depths

_AS_GOOD_AS_FLAT = 100.0  # the standard deviation that stands for a log depth's flat prior
_ANCHORING_ROWS = 10.0  # where the depths need a prior, all rows share this much of one
_BLOCK_CELLS, _LARGEST_RATE = 2**21, 1e15


class Likelihood(NamedTuple):
    """The cells that inform the latent values. A log rate is an offset plus a latent value."""

    counts: np.ndarray  # (rows, p), NaN where a cell says nothing
    offsets: np.ndarray
    rough: np.ndarray  # latent values to start from


class _NewRows(NamedTuple):
    """A few rows' counts, with their learned depths integrated into the normal prior."""

    counts: np.ndarray  # (rows, p)
    offsets: np.ndarray  # (rows, p)
    free: np.ndarray  # (rows, sets, p): the columns that each learned depth shifts
    log_constant: np.ndarray  # (rows,): turns a density with flat depths into a multinomial's

    def precisions(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's precision of its log rates, and half its log determinant."""
        pull = self.free @ precision
        inner = pull @ self.free.mT + np.eye(self.free.shape[1]) / _AS_GOOD_AS_FLAT**2
        log_det = (
            np.linalg.slogdet(precision)[1] - np.linalg.slogdet(inner * _AS_GOOD_AS_FLAT**2)[1]
        )
        return precision - pull.mT @ np.linalg.solve(inner, pull), log_det / 2

    def posteriors(
        self, means: np.ndarray, precisions: np.ndarray, variances: bool
    ) -> Iterator[tuple[np.ndarray, RowPosterior]]:
        """Yield each draw's log probabilities and posterior, from sites fitted at the average."""
        average = self.precisions(np.linalg.inv(np.linalg.inv(precisions).mean(axis=0)))[0]
        sites = fit_sites(self.counts, self.offsets + means.mean(axis=0), average)
        for mean, precision in zip(means, precisions, strict=True):
            own, half_log_det = self.precisions(precision)
            found = sites.reused(self.counts, self.offsets + mean, own, variances)
            yield found.log_integral + half_log_det + self.log_constant, found


class CountMargin(Margin):
    """Model units are natural logarithms, centred for each column.

    Where the depths are given, the means of new rows already include their logarithms. Where they
    are learned, a row's density is that of its counts given their total.
    """

    title = "Poisson-lognormal"
    has_scale = True
    all_latent = True

    @property
    def depths(self) -> Depths:
        assert self.data.depths is not None
        return self.data.depths

    @cached_property
    def _values(self) -> np.ndarray:
        assert self.data.values is not None
        return self.data.values

    def _totals(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values) @ self.depths.members.T

    @cached_property
    def _usual_totals(self) -> np.ndarray:
        return np.array([np.median(x[x > 0]) for x in self._totals(self._values).T])

    def _rough_depths(self, values: np.ndarray) -> np.ndarray:
        """Each cell's row total, or the usual total where the row has none."""
        totals = self._totals(values)
        return np.where(totals > 0, totals, self._usual_totals)[:, self.depths.sets]

    def _informative(self, values: np.ndarray) -> np.ndarray:
        """The counts with NaN where a learned depth may be zero."""
        if self.depths.names:
            return values
        return np.where(self._totals(values)[:, self.depths.sets] > 0, values, np.nan)

    @cached_property
    def _exposures(self) -> np.ndarray:
        depths = self.depths
        return depths.given[:, depths.sets] if depths.names else self._rough_depths(self._values)

    def _rough_logs(self, values: np.ndarray, exposures: np.ndarray | None = None) -> np.ndarray:
        """The expected log abundances under an exponential prior with each column's mean."""
        exposures = self._exposures if exposures is None else exposures
        total = np.sum(self._exposures * ~self.data.missing, axis=0)
        usual = np.maximum(np.nansum(self._values, axis=0), 0.5) / total
        return digamma(values + 1) - np.log(exposures + 1 / usual)

    def as_previous(self, values: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        exposures = self._rough_depths(values)
        if depths is not None and self.depths.names:
            exposures = depths[:, self.depths.sets]
        return self._rough_logs(values, exposures) - self.units[0]

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """Saved draws rely on this formula."""
        return np.nanmean(self._rough_logs(self._values), axis=0), np.ones(self.data.size)

    def to_model(self, values: np.ndarray) -> np.ndarray:
        """Rough latent values of the fitted rows, for starting points and the search for clusters.

        Each has noise as large as its uncertainty, or else the zeros would form clusters.
        """
        noise = np.random.default_rng(0).standard_normal(values.shape) / np.sqrt(values + 0.6)
        return self._rough_logs(values) - self.units[0] + noise

    def rough_cells(self) -> np.ndarray:
        """Shares of a total lie on a curved surface, whose bends would pass for clusters.

        Where depths are learned, a row's mean in each set is unknown. It is replaced by the mean
        of as many standard normals.
        """
        cells, members = super().rough_cells(), self.depths.members
        if self.depths.names:
            return cells
        noise = np.random.default_rng(1).standard_normal(cells.shape)
        return cells + (noise - cells) @ (members.T / members.sum(axis=1)) @ members

    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The expected counts at a depth of one."""
        return np.exp(self.units[0][columns] + scores)

    def identified(self, effects: np.ndarray) -> np.ndarray:
        """Under a prior on the depths, effects are given relative to each set's total."""
        study = self.data.study
        if self.depths.names or not (study.time or study.has_own_graphs):
            return effects
        shares = self.depths.members * np.nansum(self._values, axis=0)
        return effects - effects @ (shares.T / shares.sum(axis=1)) @ self.depths.members

    def imputed(self, cells: np.ndarray) -> np.ndarray:
        """The chains store each missing cell's log rate."""
        return _poisson(np.exp(cells), np.random.default_rng(0))

    def likelihood(self, flat_means: bool = True) -> Likelihood:
        """The fitted rows' counts and offsets.

        If a group or a covariate's level has no count in a column, its mean has no lower bound
        under a flat prior, and in that limit its zeros say nothing else. One of these cells gets
        a count instead, at an exposure that makes half a count likely in all. This keeps the mean
        finite, and a mean that is free to fit that one cell leaves the graph untouched.
        """
        counts = self._informative(self._values).copy()
        offsets, rough = np.log(self._exposures) + self.units[0], self.data.filled().copy()
        two_valued = [x for x in self.data.study.columns.T if len(np.unique(x)) == 2]
        divisions = partitions(self.data) + two_valued or [np.zeros(len(counts))]
        parts = [np.unique_inverse(x)[1] for x in divisions]
        for codes in parts if flat_means else []:
            seen = ~np.isnan(counts)
            exposures = by_part(np.add, codes, self._exposures * seen, 0)
            blind = by_part(np.add, codes, np.nan_to_num(counts), 0) == 0
            counts[blind[codes]] = np.nan
            for part in np.flatnonzero(blind.any(axis=1)):
                rows, columns = np.flatnonzero(codes == part), np.flatnonzero(blind[part])
                chosen, total = (
                    rows[seen[rows][:, columns].argmax(axis=0)],
                    exposures[part, columns],
                )
                counts[chosen, columns] = 1
                scaled = np.log(2 * total + (total == 0)) + self.units[0][columns]
                offsets[chosen, columns] = np.where(total > 0, scaled, offsets[chosen, columns])
                # Only that cell draws the part's others down, so they must start at its level.
                own = rough[np.ix_(rows, columns)]
                level = np.where(total > 0, -scaled - own.mean(axis=0), 0)
                rough[np.ix_(rows, columns)] = own + level
        return Likelihood(counts, offsets, rough)

    def updates(self, layout: Layout) -> list[RowUpdate]:
        data, (counts, offsets, rough) = self.data, self.likelihood(layout.flat_means)
        study, depths = data.study, LearnedDepths(self.depths.members)
        if study.time or study.has_own_graphs:
            depths = depths._replace(weight=np.array(_ANCHORING_ROWS / data.rows))
        elif layout.flat_means:
            depths = depths._replace(flat=_flat_means(layout))
        firsts = np.broadcast_to(~study.counted[:, None], counts.shape)
        update = Counts(
            counts=layout.carry(np.nan_to_num(counts)),
            observed=layout.carry(~np.isnan(counts)),
            offsets=layout.carry(offsets),
            cells=layout.cells,
            initial=layout.carry(rough),
            depths=None if self.depths.names else depths,
            anchors=layout.anchors(firsts) if study.time and not study.is_panel else None,
        )
        return [update]

    def _new_rows(self, values: np.ndarray) -> Iterator[tuple[slice, _NewRows]]:
        size = self.data.size
        step = max(1, _BLOCK_CELLS // (size * max(size, 32)))
        for start in range(0, len(values), step):
            rows = slice(start, start + step)
            counts, totals = self._informative(values[rows]), self._totals(values[rows])
            offsets = np.broadcast_to(self.units[0], counts.shape)
            if self.depths.names:
                free, constant = np.zeros((len(counts), 0, size)), np.zeros(len(counts))
            else:
                free = (totals > 0)[:, :, None] * self.depths.members
                offsets = offsets + np.log(self._rough_depths(counts))
                widths = np.where(totals > 0, totals * _AS_GOOD_AS_FLAT * np.sqrt(2 * np.pi), 1)
                constant = np.log(widths).sum(axis=1)
            yield rows, _NewRows(counts, offsets, free, constant)

    def log_densities(
        self,
        values: np.ndarray,
        means: np.ndarray,
        precisions: np.ndarray,
        student_dof: np.ndarray | None = None,
    ) -> np.ndarray:
        logs, means = np.empty((len(precisions), len(values))), _by_row(means, values)
        for rows, new in self._new_rows(values):
            logs[:, rows] = [x for x, _ in new.posteriors(means[:, rows], precisions, False)]
        return logs

    def predict(
        self, values: np.ndarray, blocks: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Fill each gap with its expected count."""
        total, draws = np.zeros(values.shape), 0
        for means, precisions in blocks:
            means, draws = _by_row(means, values), draws + len(precisions)
            for rows, new in self._new_rows(values):
                for _, found in new.posteriors(means[:, rows], precisions, True):
                    total[rows] += np.exp(found.mean + found.variance / 2)
        return np.where(np.isnan(values), total / draws, values)

    def sample(
        self, scores: np.ndarray, rng: np.random.Generator, like: np.ndarray | None = None
    ) -> np.ndarray:
        """With learned depths, each row has the totals of a row of ``like`` or of a fitted row."""
        rates = self.from_model(scores, np.arange(self.data.size))
        if self.depths.names:
            return _poisson(rates, rng)
        if like is None:
            like = self._values[rng.integers(self.data.rows, size=scores.shape[:-1])]
        counts, totals = np.empty(rates.shape), self._totals(like).astype(np.int64)
        for number, members in enumerate(self.depths.members > 0):
            shares = rates[..., members] / rates[..., members].sum(axis=-1, keepdims=True)
            counts[..., members] = rng.multinomial(totals[..., number], shares)
        return counts


def _poisson(rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.minimum(rates, _LARGEST_RATE)).astype(float)


def _by_row(means: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(
        means[:, None] if means.ndim == 2 else means, (len(means), *values.shape)
    )


def _flat_means(layout: Layout) -> FlatMeans:
    data, study, by_person, levels = layout.data, layout.data.study, None, None
    terms = data.integrated_terms | study.between_terms
    design = np.column_stack([np.ones(data.rows), data.regressors(study, terms)])
    if study.subject is not None:
        own = design[np.unique(study.person, return_index=True)[1]]
        own *= np.append(False, study.between_terms[terms])
        by_person = np.pad(own.T, [(0, 0), (0, padded(len(own), 16, 4) - len(own))])
    if drawn := data.drawn_covariates:
        sizes = np.array([len(study.covariates[place].levels) for place in drawn])
        levels = layout.carry((study.columns[:, drawn] + np.cumsum(sizes) - sizes).astype(np.int32))
    return FlatMeans(
        layout.carry(design), layout.carry(np.linalg.pinv(design).T), by_person, levels
    )
