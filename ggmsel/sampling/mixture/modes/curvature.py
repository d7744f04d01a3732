"""Learn the transformation of each column together with the clusters, on the dense stand-in.

This is empirical Bayes: the curvatures with the most evidence are found here, and the chains hold
them fixed. The family of transformations is in `ggmsel.rows.margins.transformed`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ggmsel.rows.data import Data
from ggmsel.rows.margins.transformed import ShiftedLogarithm
from ggmsel.sampling.control.machine import one_blas_thread
from ggmsel.sampling.mixture.modes.dense import DenseMixture, Guess
from ggmsel.sampling.mixture.modes.survey import DECISIVE, Survey
from ggmsel.sampling.mixture.settings import MixtureSettings

_PRIOR_SPREAD = 2.0  # of a curvature, whose prior is normal around zero
_MOST_TIED = 0.2  # the share of a column's cells that may hold one value
_ROUNDS, _STEPS_IN_A_ROUND, _REFINED_MODES = 6, 4, 3
_NUDGE = 0.01  # of a curvature, for derivatives by differences


class Estimate(NamedTuple):
    curvature: np.ndarray
    guess: Guess
    evidence: float  # of the untransformed rows, with the curvatures integrated out


def transformed(data: Data, curvature: np.ndarray) -> Data:
    return replace(data, margin_name="transformed", curvature=curvature)


def _is_continuous(column: np.ndarray) -> bool:
    """Whether no value is common. A steep slope at such a value would gain density for nothing."""
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return bool(counts.max() <= _MOST_TIED * counts.sum())


@dataclass(frozen=True, eq=False)
class CurvedMixture:
    """The stand-in of the untransformed rows, with curvatures in its ``free`` columns."""

    plain: DenseMixture
    extremes: np.ndarray  # (2, p): those of the whole table, of which the rows may be a sample
    free: np.ndarray

    @classmethod
    def of(cls, survey: Survey) -> "CurvedMixture":
        assert survey.data.values is not None
        rows, free = survey.model.rows, np.array([*map(_is_continuous, survey.data.values.T)])
        return cls(survey.model.on(survey.sample), np.stack([rows.min(0), rows.max(0)]), free)

    def at(self, curvature: np.ndarray) -> DenseMixture:
        """Each column is divided by its geometric mean slope, as Box and Cox (1964) do.

        The Jacobian is then one, and so the evidence of different curvatures can be compared.
        """
        transformation, rows = ShiftedLogarithm.over(self.extremes, curvature), self.plain.rows
        rows = transformation.apply(rows) / np.exp(np.log(transformation.slopes(rows)).mean(axis=0))
        return replace(self.plain, rows=rows - rows.mean(axis=0))

    def _score_and_information(
        self, curvature: np.ndarray, guess: Guess
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the free curvatures' log posterior, given the clusters' precisions."""
        below, here, above = (self.at(curvature + x) for x in (-_NUDGE, 0, _NUDGE))
        first = (above.rows - below.rows) / (2 * _NUDGE)
        second = (above.rows - 2 * here.rows + below.rows) / _NUDGE**2
        sums = here.sums(guess)
        changes = replace(here, rows=first, blur=0 * here.blur).sums(guess)
        precisions = np.linalg.inv(here.covariances(guess, sums))
        pulls = (guess.shares * guess.weights)[..., None] * (sums.residuals @ precisions)
        score = -np.sum(pulls * changes.residuals, axis=(0, 1)) - curvature / _PRIOR_SPREAD**2
        diagonal = np.sum(pulls * second, axis=(0, 1)).clip(0) + 1 / _PRIOR_SPREAD**2
        information = np.sum(precisions * changes.scatters, axis=0) + np.diag(diagonal)
        return score[self.free], information[np.ix_(self.free, self.free)]

    def refined(self, guess: Guess, curvature: np.ndarray) -> Estimate:
        """Alternate Newton's steps for the curvatures with EM, and apply Laplace's method."""
        curvature = curvature.copy()
        for _ in range(_ROUNDS):
            for _ in range(_STEPS_IN_A_ROUND):
                score, information = self._score_and_information(curvature, guess)
                step = np.linalg.solve(information, score)
                curvature[self.free] += step / max(1, np.abs(step).max())
            guess = self.at(curvature).improved(guess, _STEPS_IN_A_ROUND)
        penalty = np.sum(curvature**2) / _PRIOR_SPREAD**2
        penalty += np.linalg.slogdet(information * _PRIOR_SPREAD**2)[1]
        return Estimate(curvature, guess, guess.evidence - penalty / 2)


def with_learned_curvature(data: Data, settings: MixtureSettings) -> Data:
    """Give the data the best curvatures, or zeros unless the evidence for them is decisive.

    Skew and clusters can each pass for the other. One search therefore starts from the columns as
    they are, and another from the columns that look most like a single cluster.
    """
    survey, straight = Survey(data, settings), np.zeros(data.size)
    model, sample = CurvedMixture.of(survey), survey.sample
    if not model.free.any():
        return transformed(data, straight)

    def on_sample(guess: Guess) -> Guess:
        return guess._replace(shares=guess.shares[:, sample], weights=guess.weights[:, sample])

    with one_blas_thread():
        single = model.refined(Guess.of(np.zeros(len(sample))), straight).curvature
        starts = (survey, straight), (Survey(transformed(data, single), settings), single)
        estimates = [
            model.refined(on_sample(mode), curvature)
            for searched, curvature in starts
            for mode in searched.modes[:_REFINED_MODES]
        ]
        unchanged = model.plain.improved(on_sample(survey.modes[0]), _STEPS_IN_A_ROUND)
    full = [x for x in estimates if len(x.guess.shares) == model.plain.slots]
    best = max(full or estimates, key=lambda x: x.evidence)
    decisive = best.evidence > unchanged.evidence + DECISIVE
    # Rounding keeps the last bits of the arithmetic out of a checkpoint's fingerprint.
    return transformed(data, best.curvature.round(2) if decisive else straight)


def transformation_gain(survey: Survey, labels: np.ndarray) -> float:
    """How much log evidence a transformation adds to a partition, or to one cluster in its place.

    There is no new search, and so the best transformation may add more.
    """
    model, labels = CurvedMixture.of(survey), labels[survey.sample]
    if not model.free.any():
        return 0.0
    with one_blas_thread():
        unchanged = [
            model.plain.improved(Guess.of(x), _ROUNDS * _STEPS_IN_A_ROUND)
            for x in (labels, np.zeros_like(labels))
        ]
        curved = [model.refined(guess, np.zeros(survey.data.size)) for guess in unchanged]
        # The further steps of EM may have found a partition that is better under either model.
        unchanged += [model.plain.improved(x.guess, _STEPS_IN_A_ROUND) for x in curved]
    return max(x.evidence for x in curved) - max(x.evidence for x in unchanged)
