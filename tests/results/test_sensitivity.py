"""Refits under other priors, and the threshold of the Bayes factors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ggmsel
from ggmsel.results.sensitivity import neighbouring_priors
from tests import reference
from tests.fits import QUIET, chain_fit, table, unchecked
from tests.report.samples import saved
from tests.test_fitting import PAPER_PRIOR, lomax

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.ConvergenceWarning")


def test_a_refit_is_the_fit_that_the_user_would_have_made():
    options, other = (
        {"tails": "gaussian", "warmup": 64, "draws": 64},
        ggmsel.Prior(noise_variance=3),
    )
    fit = unchecked(ggmsel.fit, table(), **options)
    found = fit.sensitivity({"same": ggmsel.Prior(), "other": other}, **QUIET)
    assert found["probability_same"].equals(found["probability"])
    both = found.merge(
        unchecked(ggmsel.fit, table(), prior=other, **options).edges(), on=["source", "target"]
    )
    assert both["probability_other"].to_numpy() == pytest.approx(both["probability_y"].to_numpy())
    assert not both["probability_other"].equals(both["probability_x"])
    with pytest.warns(ggmsel.ConvergenceWarning, match="'1'"):
        unchecked(ggmsel.fit, table(), **options | {"draws": 4}).sensitivity([other], **QUIET)


@pytest.mark.slow
def test_other_odds_give_the_probabilities_of_quadrature_and_change_a_doubtful_verdict():
    rows = stats.zscore(np.random.default_rng(0).normal(size=(12, 2)) @ [[1, 0.4], [0, 1]], ddof=1)
    fit = ggmsel.fit(rows, prior=PAPER_PRIOR, tails="gaussian", draws=4000, **QUIET)
    found = fit.sensitivity(**QUIET)
    [edge] = found.itertuples()
    exact = {
        name: reference.two_variables(rows.T @ rows, 11, lomax, chance, 1, 1)[0]
        for name, chance in {"sparser": 0.097, "denser": 0.63}.items()
    }
    assert found.attrs["priors"]["denser"]["inclusion"] == "fixed at 0.63"
    assert [edge.probability_sparser, edge.probability_denser] == pytest.approx(
        list(exact.values()), abs=0.02
    )
    assert exact["sparser"] < 0.5 < exact["denser"]
    assert edge.verdict_changes
    assert (edge.lowest, edge.highest) == (edge.probability_sparser, edge.probability_denser)
    assert "1 of 1 pairs" in ggmsel.plot.sensitivity(found).get_xlabel()


def test_default_priors_surround_the_fits_own_and_respect_known_edges():
    inference = chain_fit()._inference
    priors, slab = neighbouring_priors(inference), inference.hyperparameters["slab_scale"].mean()
    odds = [x.inclusion / (1 - x.inclusion) for x in (priors["sparser"], priors["denser"])]
    assert odds[1] / odds[0] == pytest.approx(16, rel=0.1)
    assert priors["wider"].slab_scale == pytest.approx(2 * slab, rel=0.05)
    assert priors["narrower"].inclusion is inference.prior.inclusion
    known = np.full((5, 5), 0.5)
    known[0, 1], known[0, 2] = 0, 1
    given = replace(
        inference,
        prior=inference.prior._replace(inclusion=known),
        settings=inference.settings | {"structure": "uniform"},
        learned=("slab_scale",),
    )
    assert neighbouring_priors(given)["sparser"].inclusion[0, 1:4] == pytest.approx([0, 1, 0.2])


@pytest.mark.slow
def test_a_linked_group_is_refitted_with_the_other_groups():
    member = saved("member", 2)
    found = member.sensitivity({"sparse": ggmsel.Prior(inclusion=0.001)}, **QUIET)
    assert found["probability_sparse"].sum() < found["probability"].sum()


def test_bad_priors_are_refused_before_any_fit():
    for priors in [], ggmsel.Prior(), [0.2]:
        with pytest.raises(ValueError, match=r"ggmsel\.Prior"):
            chain_fit().sensitivity(priors)


def test_the_threshold_sets_the_verdicts(monkeypatch):
    fit = chain_fit()
    odds = fit._probability.clip(1e-3, 1 - 1e-3) / (1 - fit._probability).clip(1e-3)
    prior_odds = odds / np.geomspace(1 / 20, 20, 10)
    monkeypatch.setitem(vars(fit), "_probability", odds / (1 + odds))
    chance = prior_odds / (1 + prior_odds)
    monkeypatch.setattr(type(fit._continuation), "prior_probability", lambda *_: chance)
    usual, strict = fit.bayes_factors(), fit.bayes_factors(threshold=10)
    pd.testing.assert_series_equal(usual["bayes_factor"], strict["bayes_factor"])
    assert list(usual["evidence"]) == ["present"] * 3 + ["undecided"] * 4 + ["absent"] * 3
    assert list(strict["evidence"]) == ["present"] * 2 + ["undecided"] * 6 + ["absent"] * 2
    titles = [x.get_title() for x in ggmsel.plot.evidence_networks(fit, threshold=10)]
    assert [x.split("\n")[0] for x in titles] == ["Present: 2", "Undecided: 6", "Absent: 2"]
    with pytest.raises(ValueError, match="threshold"):
        fit.bayes_factors(threshold=0.1)
