"""Whole fits of counts, with each thing that they combine with."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import ggmsel
from ggmsel.report import repeat
from ggmsel.results.assumptions import zeros
from ggmsel.rows.reader import Reader
from ggmsel.sampling.mixture.modes.survey import Survey
from ggmsel.sampling.mixture.settings import MixtureSettings
from tests.counts.samples import NAMES, TRUTH, counts
from tests.fits import unchecked

SHORT = {"counts": True, "chains": 2, "warmup": 100, "draws": 300}


@pytest.fixture(scope="module")
def table():
    table, depths = counts(300, level=2)
    return table.astype(float).mask(np.eye(300, 5, dtype=bool)).assign(reads=depths)


@pytest.fixture(scope="module")
def given(table):
    return unchecked(ggmsel.fit, table, depth="reads", **SHORT)


@pytest.mark.slow
def test_given_depths_recover_the_graph_the_means_and_the_scales(given):
    pairs = np.triu_indices(5, 1)
    assert np.all(given.edge_probability.to_numpy()[pairs][TRUTH[pairs] != 0] > 0.99)
    np.testing.assert_allclose(
        given.partial_correlation.to_numpy()[pairs], -TRUTH[pairs] / 2, atol=0.15
    )
    np.testing.assert_allclose(given.mean, 2, atol=0.25)
    np.testing.assert_allclose(np.diag(given.covariance), np.diag(np.linalg.inv(TRUTH)), rtol=0.3)
    assert given.settings["moves"] == ["interleaved"]
    assert given.assumptions["passed"].all()
    assert given.assumptions["check"].str.contains("share of zeros").any()
    assert "given by reads" in str(given.model)
    assert "counts=True, depth='reads'" in repeat.call(given, 5)


@pytest.mark.slow
def test_predictions_and_draws_are_counts_at_each_rows_depth(given, table):
    blank = pd.DataFrame(np.nan, range(2), NAMES).assign(reads=[1, 50])
    expected = given.predict(blank)[NAMES].to_numpy()
    np.testing.assert_allclose(expected[1], 50 * expected[0])
    np.testing.assert_allclose(expected[0], table[NAMES].sum() / table["reads"].sum(), rtol=0.3)
    imputed = given.imputed()
    predicted = np.diagonal(given.predict(table[:5])[NAMES])
    np.testing.assert_allclose(imputed["value"], predicted, rtol=0.25)
    drawn = given.sample_predictive(3000)
    assert not (drawn % 1).any(axis=None)
    assert not (given.imputed_draws % 1).any()
    np.testing.assert_allclose(np.log1p(drawn).mean(), np.log1p(table[NAMES]).mean(), atol=0.2)
    with pytest.raises(ggmsel.DataError, match="no column 'reads'"):
        given.predict(blank[NAMES])


@pytest.mark.slow
def test_a_fit_saves_extends_and_resumes(given, table, tmp_path):
    given.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert loaded.settings == given.settings
    longer = [unchecked(x.extend, 20).edge_probability for x in (given, loaded)]
    pd.testing.assert_frame_equal(*longer)
    options = SHORT | {"depth": "reads", "checkpoint": tmp_path / "run.nc"}
    for _ in range(2):
        again = unchecked(ggmsel.fit, table, **options)
        pd.testing.assert_frame_equal(again.edge_probability, given.edge_probability)
    with pytest.raises(ValueError, match=r"run\.nc"):
        unchecked(ggmsel.fit, table.assign(reads=1.0), **options)
    logs = loaded.to_inference_data(log_likelihood=True).log_likelihood["rows"].to_numpy()
    assert logs.shape == (2, 300, 300)
    assert -20 < logs.mean() < -10


def test_unmeasured_cells_written_as_zeros_fail_the_check():
    tables = [counts(200, seed)[0].to_numpy(float) for seed in range(12)]
    assert zeros(tables[0], tables[1:]).passed
    assert not zeros(tables[0] * (np.arange(200) % 5 > 0)[:, None], tables[1:]).passed


@pytest.mark.slow
def test_people_a_factor_and_a_taxon_that_one_arm_lacks():
    rng, person = np.random.default_rng(0), np.arange(240) // 4
    arm, dose = person % 2, rng.normal(size=240)
    shift = rng.normal(0, 0.7, (60, 5))[person] + np.outer(dose, [0.5, 0, 0, 0, 0])
    table = counts(240, level=2.5, shift=shift)[0].assign(person=person, arm=arm, dose=dose)
    table["f_2"] *= 1 - arm
    options = {"subject": "person", "covariates": ["arm", "dose"], "factors": 1}
    fit = unchecked(ggmsel.fit, table, chain_method="vectorized", **SHORT, **options)
    effects = fit.effects().set_index(["covariate", "variable"])["effect"]
    # With learned depths, only the differences between columns are known.
    assert effects["dose", "b_1"] - effects["dose"][1:4].mean() == pytest.approx(0.5, abs=0.2)
    assert -14 < effects["arm", "f_2"] < -4
    assert np.abs(effects["arm"][:4]).max() < 1.5
    assert np.isfinite(fit.sample_predictive(5)).all(axis=None)


def two_kinds():
    """The second kind has far less of one taxon, and more of another."""
    kind = np.arange(120) % 2
    return counts(120, level=3, shift=np.outer(kind, [-4, -4, 0, 4, 4]))[0], kind


@pytest.mark.slow
def test_groups_classify_rows_although_one_lacks_a_taxon():
    table, kind = two_kinds()
    table["b_1"] *= 1 - kind
    with pytest.warns(
        ggmsel.DataWarning, match="Group '1' has no count above zero in column 'b_1'"
    ):
        fit = unchecked(ggmsel.fit_groups, table, kind, **SHORT)
    assert np.mean(fit.classify(table).to_numpy().argmax(axis=1) == kind) > 0.95


@pytest.mark.slow
def test_a_mixture_finds_kinds_of_sample_and_not_their_depths():
    table, kind = two_kinds()
    mixture = unchecked(ggmsel.fit_mixture, table, max_clusters=4, **SHORT)
    assert adjusted_rand_score(kind, mixture.labels) > 0.9
    assert adjusted_rand_score(kind, mixture.classify(table).to_numpy().argmax(axis=1)) > 0.9


@pytest.mark.parametrize("kinds", [1, 2])
def test_the_search_does_not_take_the_bends_of_shares_for_clusters(kinds):
    for seed in range(3):
        shift = np.outer(np.arange(120) % kinds, [-4, -4, 0, 4, 4])
        data = Reader.of(counts=True).of_table(counts(120, seed, level=3, shift=shift)[0])
        survey = Survey(data, MixtureSettings(2, 0, 1, 0, 4, False, None, "related"))
        assert len(survey.modes[0].shares) == kinds
