"""Chains in different modes are told from chains that are only slow."""

from dataclasses import replace

import numpy as np
import pytest

import ggmsel
from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Thinned
from ggmsel.results import findings, standoffs
from tests.fits import chain_fit


def with_gap(gap, draws=1024):
    """The first chain alone has the edge between the first and the last column."""
    inference = chain_fit()._inference
    [graph] = inference.graphs
    by_chain = graph.edges.by_chain.copy()
    by_chain[:, 3] = gap * (np.arange(len(by_chain)) == 0)
    graphs = (graph._replace(edges=graph.edges._replace(by_chain=by_chain)),)
    changes = {"checks": [Check("gap", gap, 0.4, 0.3)], "graphs": graphs}
    return ggmsel.Fit(replace(inference, settings=inference.settings | {"draws": draws}, **changes))


def test_stuck_chains_name_their_columns_and_count_what_is_settled():
    fit = with_gap(0.99)
    assert fit.edges()["settled"].sum() == 9
    for text in fit._notices()[0][0], findings.chains(fit).text, str(fit.summary()):
        text = " ".join(text.split())
        assert "More draws are unlikely to help" in text
        assert "1 of the 10 pairs, which involve the columns 'a', '<b>'" in text
        assert "the 9 pairs that are marked as settled" in text
        assert "Run longer" not in text
        assert "Run again" not in text


@pytest.mark.parametrize(("gap", "draws"), [(0.6, 1024), (0.99, 20)])
def test_slow_chains_and_short_runs_are_told_to_run_longer(gap, draws):
    assert "Run longer" in with_gap(gap, draws)._notices()[0][0]


def test_rival_partitions_name_the_clusters_that_differ():
    reported, rival = np.repeat([0, 1, 2], [30, 20, 10]), np.repeat([2, 0, 1], [30, 12, 18])

    def told(*partitions):
        store = Thinned(None, joined={"labels": np.repeat(np.array(partitions)[:, None], 9, 1)})
        return standoffs.on_clusters(chain_fit()._inference, ClusterDraws(store, 3, True), reported)

    assert "put 8 rows in different clusters" in told(reported, rival)
    assert "numbered 1, 2, and agree on the other 52" in told(reported, rival)
    assert not told(reported, 2 - reported)
