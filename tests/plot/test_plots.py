import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from ggmsel import plot
from ggmsel.plot import layout
from tests.fits import NAMES, chain_fit, mixture_fit


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "name",
    ["network", "edge_probability", "partial_correlation", "edge_intervals", "chain_agreement"],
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
    [lines] = ax.collections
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
