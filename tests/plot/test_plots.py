import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from ggmsel import plot
from ggmsel.plot import layout
from tests.fits import NAMES, chain_fit, mixture_fit


@pytest.mark.parametrize(
    "name",
    [
        "network",
        "edge_probability",
        "partial_correlation",
        "edge_intervals",
        "chain_agreement",
        "centrality",
    ],
)
def test_a_plot_draws_on_the_given_axes_and_names_stay_text(name):
    figure, ax = plt.subplots()
    assert getattr(plot, name)(chain_fit(), ax=ax) is ax
    figure.canvas.draw()
    formulas = [x for x in figure.findobj(plt.Text) if "$x_1$" in x.get_text()]
    assert formulas or name == "chain_agreement"
    assert not any(text.get_parse_math() for text in formulas)
    assert plt.get_fignums() == [figure.number]


def test_the_network_shows_the_selected_edges_with_their_sign():
    ax = plot.network(chain_fit(), groups=dict(zip(NAMES, "aabbb", strict=True)))
    _, lines = ax.collections
    assert len(lines.get_segments()) == 4
    assert lines.get_linestyle()[0][1] is not None  # negative, so dashed
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["positive", "negative", "a", "b"]
    with pytest.raises(ValueError, match="groups"):
        plot.network(chain_fit(), groups=["a"])


def test_heat_maps_hold_the_results():
    image = plot.partial_correlation(chain_fit()).images[0].get_array()
    assert np.array_equal(image[0, 1:], chain_fit().partial_correlation.iloc[0, 1:])
    blocks = plot.coclustering(mixture_fit()).images[0].get_array()
    assert blocks[:35, :35].mean() > 0.9 > 0.1 > blocks[:35, 35:].mean()
    assert plot.cluster_heatmap(mixture_fit()).images[0].get_array().mask.sum() == 2


def test_clusters_share_one_layout():
    first, second = plot.networks(mixture_fit())
    assert [x.xy[0] for x in first.texts] == [x.xy[0] for x in second.texts]
    assert second.get_title() == "Cluster 1 (25 rows)"
    with pytest.raises(TypeError, match="components"):
        plot.network(mixture_fit())


@pytest.mark.parametrize("size", [2, 9, 60])
def test_the_layout_keeps_variables_apart_and_communities_together(size):
    together = np.arange(size)[:, None] % 3 == np.arange(size) % 3
    linked = squareform(together, checks=False)
    distances = pdist(layout.positions(squareform(0.2 * linked)))
    assert distances.min() > 1 / np.sqrt(size + 8)
    assert size == 2 or distances[linked].mean() < 0.6 * distances[~linked].mean()


def test_given_communities_gather_even_without_edges():
    labels = np.arange(30) % 3
    together = squareform(labels[:, None] == labels, checks=False)
    distances = pdist(layout.positions(np.zeros((30, 30)), labels))
    assert distances[together].mean() < 0.6 * distances[~together].mean()


def test_centrality_shows_the_leaders_with_their_intervals():
    table = chain_fit().centrality().nlargest(3, "strength")[::-1]
    ax = plot.centrality(chain_fit(), count=3)
    assert [x.get_text() for x in ax.get_yticklabels()] == list(table.index)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(table[["strength_lower", "strength_upper"]].to_numpy())
    assert "3 of 5" in ax.get_xlabel()
    with pytest.raises(ValueError, match="bridge_strength"):
        plot.centrality(chain_fit(), "betweenness")


def test_evidence_tells_absent_from_undecided(monkeypatch):
    verdicts = ["present", "absent", "undecided", "absent"]
    table = pd.DataFrame({"source": NAMES[0], "target": NAMES[1:], "evidence": verdicts})
    monkeypatch.setattr(type(chain_fit()), "bayes_factors", lambda self, threshold: table)
    ax = plot.evidence(chain_fit())
    cells, legend = np.asarray(ax.images[0].get_array()), ax.get_legend()
    colours = {
        text.get_text(): patch.get_facecolor()[:3]
        for text, patch in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    assert len(set(colours.values())) == 3
    for column, label in enumerate(["present (1)", "absent (2)", "undecided (1)"], 1):
        assert tuple(cells[0, column]) == tuple(cells[column, 0]) == colours[label]
    with pytest.raises(TypeError, match="Mixture"):
        plot.evidence(mixture_fit())


def test_a_temporal_network_needs_time():
    with pytest.raises(ValueError, match="time="):
        plot.temporal_network(chain_fit())
