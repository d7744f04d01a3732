"""A network that has not converged says so wherever it appears, and no other network does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import ggmsel
from ggmsel.report.folder import write_folder
from ggmsel.results.convergence import UNSETTLED, network_of
from tests.report.samples import saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VIEWS = {
    "edges": "Contemporaneous network",
    "temporal_edges": "Temporal network",
    "between_edges": "Between-person network",
}


def failing_only(network):
    """A short fit of a panel, whose diagnostics of the other networks are made to pass."""
    fit = saved("people", 3)
    checks = [
        x if network_of(x.name) == network else x._replace(value=x.limit)
        for x in fit._inference.checks
    ]
    return ggmsel.Fit(replace(fit._inference, checks=checks), fit._continuation)


def test_each_diagnostic_belongs_to_its_network():
    names = saved("effects", 3).diagnostics["check"]
    owners = {x: set(names[names.map(network_of) == x]) for x in VIEWS}
    assert "largest gap between chains in an edge probability" in owners["edges"]
    assert "R-hat of the sum of the own lags" in owners["temporal_edges"]
    assert "R-hat of the largest variation in a lag" in owners["temporal_edges"]
    assert "R-hat of the number of edges between people" in owners["between_edges"]


@pytest.mark.slow
@pytest.mark.parametrize("network", ["temporal_edges", "between_edges"])
def test_the_view_the_table_and_the_pictures_warn(network, show, tmp_path):
    (folder := tmp_path / "out").mkdir()
    write_folder(failing_only(network), folder, "diary", None, [])
    marks = {x.stem: x.read_text("utf-8").count(UNSETTLED) for x in folder.glob("*.svg")}
    temporal = network == "temporal_edges"
    assert marks == {"network": 0, "temporal_network": temporal, "panel_networks": 1}
    assert not pd.read_csv(folder / f"{network}.csv")["settled"].all()
    tab = show(page := (folder / "report.html").read_text("utf-8"))
    assert "The same for the temporal network" in page
    assert ("temporal network" in tab.inner_text("#alert")) == temporal
    assert tab.locator("#diagnostics tr.unmet").count() > 0
    for name, title in VIEWS.items():
        tab.select_option("#view", label=title)
        with tab.expect_download() as download:
            tab.click("#save")
        found = [
            tab.is_visible("#caution"),
            UNSETTLED in Path(download.value.path()).read_text("utf-8"),
            UNSETTLED in tab.inner_text(f"#about-{name} + *"),
        ]
        assert found == [name == network] * 3


def test_only_the_cluster_that_failed_is_marked(show):
    whole = saved("mixture", 3)
    checks = [
        x._replace(value=np.inf if x.name.endswith("probability in cluster 1") else x.limit)
        for x in whole._inference.checks
    ]
    mixture = ggmsel.Mixture(replace(whole._inference, checks=checks), whole._clustering)
    assert [*map(is_marked, ggmsel.plot.networks(mixture))] == [False, True]
    assert [is_marked(ggmsel.plot.network(x)) for x in mixture.components] == [False, True]
    tab = show(mixture)
    assert "in cluster '1'" in tab.inner_text("#alert")
    assert "in cluster '1'" in tab.inner_text("#about-edges + *")
    for index in 0, 1:
        tab.select_option("#view", index=index)
        assert tab.is_visible("#caution") == index
    tab.set_viewport_size({"width": 390, "height": 700})
    tab.evaluate("scrollTo(0, 0)")
    assert tab.locator("#alert").bounding_box()["y"] < 300


def is_marked(ax):
    return any(UNSETTLED in x.get_text() for x in ax.findobj(Text))


def test_a_graph_taken_from_a_fit_keeps_its_warning():
    assert is_marked(ggmsel.plot.network(failing_only("between_edges").between))
    assert not is_marked(ggmsel.plot.network(failing_only("temporal_edges").between))
    fit = saved("effects", 3)
    assert is_marked(ggmsel.plot.temporal_network(next(iter(fit.people.values()))))
