"""The transformed margin and its learned curvatures. None of it compiles anything."""

import numpy as np
import pytest
from scipy import integrate

from ggmsel.draws.partitions import moved_share
from ggmsel.rows.margins.transformed import ShiftedLogarithm
from ggmsel.sampling.mixture.modes.curvature import (
    transformation_gain,
    transformed,
    with_learned_curvature,
)
from ggmsel.sampling.mixture.modes.survey import DECISIVE, Survey
from tests.sampling.test_modes import survey

TRUTH = np.arange(300) % 2
LATENT = np.random.default_rng(0).multivariate_normal(np.zeros(3), (np.eye(3) + 1) / 4, 300)
LATENT += np.outer(TRUTH, [2.5, -2.5, 0])
SKEWED = np.exp(LATENT) * [1, -1, 1]


def test_the_family_holds_the_identity_and_the_logarithm():
    values = np.exp(LATENT)
    straight = ShiftedLogarithm.over(values, np.zeros(3))
    assert np.allclose(straight.apply(values), values)
    logarithm = ShiftedLogarithm.over(values, np.ptp(LATENT, axis=0))
    assert np.allclose(np.diag(np.corrcoef(logarithm.apply(values).T, LATENT.T), 3), 1)


def test_model_units_are_undone_far_beyond_the_observed_values():
    margin = transformed(survey(SKEWED).data, np.array([5.0, -3, 0])).margin
    scores = np.linspace(-30, 30, 601)[:, None] + np.zeros(3)
    values = margin.from_model(scores, np.arange(3))
    assert np.all(np.diff(values, axis=0) > 0)
    assert np.allclose(margin.to_model(values), scores)
    location, scale = margin.units_near(scores[305])
    near = scores[305] + 1e-4
    assert np.allclose(location + scale * near, margin.from_model(near, np.arange(3)), atol=1e-6)


@pytest.mark.parametrize("column", [0, 1])
def test_a_density_integrates_to_one_only_with_its_jacobian(column, monkeypatch):
    margin = transformed(survey(SKEWED).data, np.array([5.0, -3, 0])).margin
    values = np.full((20_001, 3), np.nan)
    values[:, column] = margin.from_model(np.linspace(-12, 12, len(values)), np.array(column))

    def mass():
        logs = margin.log_densities(values, np.full((1, 3), 0.5), (np.eye(3) + 0.3)[None])
        return integrate.trapezoid(np.exp(logs[0]), values[:, column])

    assert mass() == pytest.approx(1, abs=1e-4)
    monkeypatch.setattr(ShiftedLogarithm, "slopes", lambda _, x: np.ones_like(x))
    assert abs(mass() - 1) > 0.1


@pytest.mark.slow
def test_log_normal_clusters_get_logarithms():
    plain = survey(SKEWED)
    assert transformation_gain(plain, plain.modes[0].labels) > DECISIVE
    data = with_learned_curvature(plain.data, plain.settings)
    assert np.abs(np.diag(np.corrcoef(data.filled().T, LATENT.T), 3)).min() > 0.99
    assert moved_share(Survey(data, plain.settings).modes[0].labels, TRUTH) < 0.01


@pytest.mark.slow
def test_one_skewed_cloud_passes_for_several_clusters_until_it_is_transformed():
    plain = survey(np.exp(LATENT - np.outer(TRUTH, [2.5, -2.5, 0])))
    assert len(plain.modes[0].shares) > 1
    assert transformation_gain(plain, plain.modes[0].labels) > DECISIVE
    data = with_learned_curvature(plain.data, plain.settings)
    assert len(Survey(data, plain.settings).modes[0].shares) == 1


def test_gaussian_clusters_are_left_alone():
    plain = survey(LATENT, 2)
    assert transformation_gain(plain, TRUTH) < DECISIVE
    assert not with_learned_curvature(plain.data, plain.settings).curvature.any()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
def test_a_column_with_a_common_value_is_left_alone():
    plain = survey(np.column_stack([SKEWED[:, :2], (SKEWED[:, 2] - 1).clip(0)]), 2)
    curvature = with_learned_curvature(plain.data, plain.settings).curvature
    assert list(np.sign(curvature)) == [1, -1, 0]
    coarse = survey(np.sign(LATENT), 2)
    assert not with_learned_curvature(coarse.data, coarse.settings).curvature.any()
    assert transformation_gain(coarse, TRUTH) < DECISIVE
