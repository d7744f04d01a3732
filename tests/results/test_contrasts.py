"""Contrasts and ranks, against the same quantities computed from dense draws."""

import numpy as np
import pytest
from scipy.stats import rankdata

from ggmsel import plot
from tests.fits import NAMES, chain_fit
from tests.report.samples import saved


def dense_draws(graph):
    """(draws, p, p) partial correlations, with a zero diagonal."""
    [(_, precisions)] = graph._draws.precisions(np.arange(len(graph._draws)))
    roots = np.sqrt(np.einsum("dii->di", precisions))
    return -precisions / roots[:, :, None] / roots[:, None] * (1 - np.eye(5))


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    "measure",
    ["edges", "strength", "expected_influence", "bridge_strength", "bridge_expected_influence"],
)
def test_contrasts_are_those_of_the_draws(measure, absolute):
    fit, sides, (i, j) = chain_fit(), np.array(list("aabbb")), np.triu_indices(5, 1)
    partial, names = dense_draws(fit), NAMES
    values = {
        "edges": partial[:, i, j],
        "strength": np.abs(partial).sum(axis=2),
        "expected_influence": partial.sum(axis=2),
        "bridge_strength": np.sum(np.abs(partial) * (sides[:, None] != sides), axis=2),
        "bridge_expected_influence": np.sum(partial * (sides[:, None] != sides), axis=2),
    }[measure]
    values = np.round(np.abs(values) if absolute else values, 12)
    if measure == "edges":
        names = [f"{NAMES[x]} -- {NAMES[y]}" for x, y in zip(i, j, strict=True)]
    best, worst, middle = (rankdata(-values, x, axis=1) for x in ("min", "max", "average"))
    table = fit.contrasts(measure, absolute=absolute, communities=sides, level=0.9)
    assert len(table) == len(names) * (len(names) - 1) / 2
    for row in table.itertuples():
        first, second = names.index(row.first), names.index(row.second)
        gaps = values[:, first] - values[:, second]
        assert row.difference == pytest.approx(gaps.mean())
        assert row.difference >= 0
        assert [row.lower, row.upper] == pytest.approx(np.quantile(gaps, [0.05, 0.95]))
        assert (row.probability_greater, row.probability_less) == pytest.approx(
            (np.mean(gaps > 0), np.mean(gaps < 0))
        )
        assert row.first_rank == np.median(middle[:, first])
        assert row.first_rank_lower == np.quantile(best[:, first], 0.05, method="lower")
        assert row.second_rank_upper == np.quantile(worst[:, second], 0.95, method="higher")


def test_named_edges_keep_their_order_and_their_rank_among_all():
    pairs = [(NAMES[4], NAMES[0]), (NAMES[3], NAMES[2])]
    [row] = chain_fit().contrasts("edges", among=pairs, absolute=True).itertuples()
    assert (row.first, row.second) == ("a -- <b>", "=A1 -- $x_1$")
    assert row.probability_less == 1
    assert row.second_rank_upper <= 4 < row.first_rank_lower < row.first_rank_upper == 10
    assert len(chain_fit().contrasts("edges", count=4)) == 6
    assert len(saved("mixture").components[0].contrasts()) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "betweenness"}, "bridge_strength"),
        ({"among": ["a", "z"]}, "unlike 'z'"),
        ({"among": ["a", "a"]}, "named twice"),
        ({"among": []}, "at least two"),
        ({"measure": "edges", "among": ["a", "=A1"]}, "pairs of two"),
        ({"measure": "edges", "among": [("a", "a"), ("a", "=A1")]}, "pairs of two"),
    ],
)
def test_bad_contrasts_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        chain_fit().contrasts(**options)


def test_the_plot_holds_the_probabilities():
    table, ax = chain_fit().contrasts(), plot.contrasts(chain_fit())
    order, cells = [x.get_text() for x in ax.get_xticklabels()], ax.images[0].get_array()
    for row in table.itertuples():
        first, second = order.index(row.first), order.index(row.second)
        assert cells[first, second] == row.probability_greater
        assert cells[second, first] == row.probability_less
    assert len(ax.collections[0].get_offsets()) == 2 * (table["lower"] > 0).sum() > 0
