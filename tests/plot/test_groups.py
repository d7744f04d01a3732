import numpy as np
import pytest

from ggmsel.plot.groups import differences, edge_path
from tests.fits import NAMES
from tests.results.test_groups import cut_fit


@pytest.mark.slow
def test_only_the_group_that_departs_is_marked():
    axes = differences(cut_fit())
    assert [len(ax.collections[-1].get_segments()) for ax in axes] == [0, 0, 1]
    axes[0].figure.canvas.draw()


def test_an_edges_path_shows_its_values_and_its_change():
    result = cut_fit()
    ax = edge_path(result, NAMES[1], NAMES[0])
    expected = [x.partial_correlation.iloc[0, 1] for x in result.groups.values()]
    assert np.allclose(ax.lines[-1].get_ydata(), expected)
    assert [x.get_position()[0] for x in ax.texts] == [1.5]
    ax.figure.canvas.draw()
    with pytest.raises(ValueError, match="two different variables"):
        edge_path(result, "a", "a")
    with pytest.raises(TypeError, match="fit_groups"):
        edge_path(result.groups["x"], *NAMES[:2])
