"""The options that make a network fit for a paper."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Wedge
from scipy.spatial.distance import pdist

from ggmsel import plot
from tests.fits import NAMES, chain_fit
from tests.report.samples import renamed, saved


def centres(ax):
    return np.array([x.get_extents().get_points().mean(0) for x in ax.collections[0].get_paths()])


def test_given_positions_keep_their_shape_and_are_matched_by_name():
    points = np.array([[0, 0], [30, 0], [30, 40], [10, 25], [-20, 5]]) + 100.0
    table = pd.DataFrame(points, NAMES)
    for layout in points, table[::-1], dict(zip(NAMES, points, strict=True)):
        drawn = centres(plot.network(chain_fit(), layout=layout))
        assert drawn - drawn[0] == pytest.approx((points - points[0]) / 25, abs=1e-6)


def test_a_circle_keeps_groups_together():
    drawn = centres(plot.network(chain_fit(), layout="circle", groups=list("ababa")))
    turns = np.arctan2(*drawn.T) / (2 * np.pi) * 5
    assert np.round(turns) % 5 == pytest.approx([0, 3, 1, 4, 2])


def test_nodes_shrink_to_fit_a_crowded_layout():
    ax = plot.network(chain_fit(), layout=[[0, 0], [1, 0], [8, 0], [8, 8], [16, 16]])
    assert ax.collections[0].get_paths()[0].get_extents().width < pdist(centres(ax)).min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "round"}, "'circle'"),
        ({"layout": np.zeros((4, 2))}, "each of the 5"),
        ({"layout": {"a": (0, 0)}}, "no position for 'p44/42'"),
        ({"layout": [[0, 0], [0, 0], [1, 0], [2, 0], [3, 1]]}, "same spot: 'a'"),
        ({"maximum": 0}, "maximum"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plot.network(chain_fit(), **options)


def test_positions_serve_several_results():
    alone = plot.positions(chain_fit())
    assert centres(plot.network(chain_fit())) == pytest.approx(alone.to_numpy(), abs=1e-6)
    groups = saved("groups")
    pd.testing.assert_frame_equal(plot.positions(*groups.groups.values()), plot.positions(groups))
    with pytest.raises(ValueError, match="same variables"):
        plot.positions(chain_fit(), renamed("vwxyz"))


def test_under_a_common_maximum_width_is_proportional_to_size():
    sizes = np.sort(chain_fit().edges().query("selected")["partial_correlation"].abs())

    def widths(maximum):
        return np.array(plot.network(chain_fit(), maximum=maximum).collections[1].get_linewidths())

    widest = widths(None).max()
    assert widths(0.9) - 0.3 == pytest.approx((widest - 0.3) * sizes / 0.9)
    assert widths(0.01) == pytest.approx(np.full(4, widest))


def test_labels_lie_on_their_edges_and_rings_show_predictability():
    fit = chain_fit()
    ax = plot.network(fit, edge_labels=True, predictability=True)
    points = pd.DataFrame(centres(ax), NAMES)
    labels = [x for x in ax.texts if x.get_text() not in NAMES]
    assert len(labels) == 4
    for edge in fit.edges().query("selected").itertuples():
        middle = points.loc[[edge.source, edge.target]].mean().to_numpy()
        nearest = min(labels, key=lambda x, middle=middle: np.linalg.norm(x.xy - middle))
        assert nearest.get_text() == f"{edge.partial_correlation:.2f}"
    shares = [(x.theta2 - x.theta1) / 360 for x in ax.findobj(Wedge)[1::2]]
    explained = 1 - 1 / np.diagonal(np.linalg.inv(fit.data.corr()))
    assert shares == pytest.approx(explained, abs=0.03)
