"""Each model of the rows, approximated, against the exact sampler on the same table."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.sampling.approximate import rows as expected_rows
from tests.fits import unchecked

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")]

SIZE, ROWS = 16, 320
PAIRS = np.triu_indices(SIZE, 1)
LIMIT = 0.04  # the chains' own error is about 0.01
# So few edges say little about a learned prior, which would hide the errors of the rows.
PRIOR = ggmsel.Prior(slab_scale=0.15, inclusion=0.16)


def case(name):
    """A table whose edges range from plain to doubtful, and the options that suit it."""
    rng = np.random.default_rng(5)
    links = np.triu(rng.random((SIZE, SIZE)) < 0.16, 1) * rng.uniform(-0.35, 0.35, (SIZE, SIZE))
    rows = ggmsel.simulate.rows(np.eye(SIZE) + links + links.T, ROWS, seed=rng)
    match name:
        case "gaps":
            return np.where(rng.random(rows.shape) < 0.25, np.nan, rows), {"tails": "gaussian"}
        case "student":
            return rows / np.sqrt(rng.chisquare(4, (ROWS, 1)) / 4), {"tails": "student"}
        case "copula":
            levels = np.where(np.arange(SIZE) % 2, rows > 0.3, np.digitize(rows, [-1, 0, 0.5, 1]))
            return levels, {"copula": True}
        case "factors":
            hidden = rng.standard_normal((ROWS, 1)) * rng.uniform(0.6, 1.2, SIZE)
            return rows + hidden, {"factors": 2, "tails": "gaussian"}
    dose, person = rng.standard_normal(ROWS), np.arange(ROWS) // 8
    rows += dose[:, None] * np.linspace(-1, 1, SIZE) + 2 * rng.standard_normal((40, SIZE))[person]
    frame = pd.DataFrame(rows).add_prefix("x").assign(dose=dose, person=person, age=person % 7)
    return frame, {"covariates": ["dose", "age"], "subject": "person", "tails": "gaussian"}


@cache
def exact(name):
    rows, options = case(name)
    return unchecked(
        ggmsel.fit, rows, prior=PRIOR, chains=2, draws=1200, sampler="griddy", **options
    )


def approximate(name):
    rows, options = case(name)
    return ggmsel.fit(rows, method="ep", prior=PRIOR, progress=False, **options)


def gap(first, second):
    return np.sqrt(np.mean((first.edge_probability - second.edge_probability).values[PAIRS] ** 2))


@pytest.mark.parametrize("name", ["gaps", "student", "copula", "factors", "people"])
def test_the_edges_and_the_rows_match_the_exact_fit(name, tmp_path):
    approximate(name).save(tmp_path / "fit.nc")
    ours, theirs = ggmsel.load(tmp_path / "fit.nc"), exact(name)
    assert ours.converged
    assert gap(ours, theirs) < LIMIT
    np.testing.assert_allclose(np.diagonal(ours.precision), np.diagonal(theirs.precision), 0.1)
    if name == "gaps":
        found, expected = ours.imputed(), theirs.imputed()
        for column in "value", "value_lower", "value_upper":
            assert np.mean(np.abs(found[column] - expected[column])) < 0.1
    if name == "student":
        np.testing.assert_allclose(ours.row_weights().weight, theirs.row_weights().weight, 0.1)
    if name == "factors":
        np.testing.assert_allclose(ours.loadings(), theirs.loadings(), atol=0.1)
    if name == "people":
        found, expected = (x.effects().query("covariate == 'dose'") for x in (ours, theirs))
        np.testing.assert_allclose(found["effect"], expected["effect"], atol=0.04)
        assert "absorbs 'age'" in ours.summary()
        extended = unchecked(ours.extend, 8)
        assert extended.settings["people_model"] == theirs.settings["people_model"]


def test_counts_give_their_graph_and_fill_their_gaps():
    rng, truth = np.random.default_rng(1), ggmsel.simulate.precision("banded", SIZE)
    logs = 0.7 * ggmsel.simulate.rows(truth + 0.2 * np.eye(SIZE), ROWS, seed=rng)
    counts = rng.poisson(np.exp(1.5 + logs + rng.normal(0, 0.5, (ROWS, 1)))).astype(float)
    counts[:3, 0] = np.nan
    result = ggmsel.fit(counts, counts=True, method="ep", progress=False, draws=64)
    selected, present = result.graph().to_numpy()[PAIRS], truth[PAIRS] != 0
    assert result.converged
    assert np.sum(selected != present) <= 3
    assert len(result.imputed()) == 3


def test_learned_depths_add_no_edges(monkeypatch):
    """Started from the shares of each row's total, most absent pairs were selected."""
    rng, truth = np.random.default_rng(0), ggmsel.simulate.precision("banded", SIZE)
    logs = ggmsel.simulate.rows(truth, ROWS, seed=rng)
    counts = rng.poisson(np.exp(3 + logs + rng.normal(0, 2, (ROWS, 1))))

    def mistakes():
        result = unchecked(ggmsel.fit, counts, counts=True, method="ep", draws=64)
        return np.sum(result.graph().to_numpy()[PAIRS] != (truth[PAIRS] != 0))

    assert mistakes() <= 2
    monkeypatch.setattr(expected_rows, "_EXACT_WARMUP", 0)
    assert mistakes() > 20


@pytest.mark.parametrize("seed", range(4))
def test_counts_that_differ_only_in_their_depths_have_no_edges(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.exp(3 + rng.normal(0, 2, (150, 1))) * np.ones(10))
    assert not unchecked(ggmsel.fit, counts, counts=True, method="ep").graph().any(axis=None)


def test_the_comparison_catches_gaps_that_count_as_observed(monkeypatch):
    def as_if_observed(self, *arguments, sweep=expected_rows.ExpectedRows.sweep):
        records = sweep(self, *arguments)
        self.expectations = [x._replace(observed=np.ones((SIZE, SIZE))) for x in self.expectations]
        return records

    monkeypatch.setattr(expected_rows.ExpectedRows, "sweep", as_if_observed)
    assert gap(approximate("gaps"), exact("gaps")) > LIMIT
