"""No edge seems to end at a node that it passes, and every name can be read."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from ggmsel.plot import drawing, fonts, layout, routes, style
from ggmsel.plot.scene import Scene


def scene_of(names, groups=None):
    return Scene(pd.Index(names), layout.positions(np.zeros((len(names),) * 2)), groups, {})


def nearest_passed(points, ends, paths):
    """The distance from each path to the nearest node that is not one of its ends."""
    steps = np.linspace(0, 1, 8)[:, None, None]
    fine = [(x[:-1] + steps * np.diff(x, axis=0)).reshape(-1, 2) for x in paths]
    pairs = zip(fine, ends, strict=True)
    return np.array([cdist(path, np.delete(points, own, axis=0)).min() for path, own in pairs])


def test_an_edge_goes_around_a_node_in_its_way_and_stops_at_its_own_rims():
    points, ends = np.array([[-1.0, 0], [0, 0], [1, 0]]), np.array([[0, 2], [0, 1]])
    around, straight = paths = routes.curves(points, ends, 0.1)
    assert nearest_passed(points, ends, paths)[0] > 0.145
    assert np.linalg.norm(around[[0, -1]] - points[[0, 2]], axis=1) == pytest.approx(0.1, 0.01)
    assert straight[[0, 12, -1]] == pytest.approx(np.array([[-0.9, 0], [-0.5, 0], [-0.1, 0]]))


@pytest.mark.parametrize("seed", range(3))
def test_in_a_crowded_graph_edges_avoid_the_nodes_that_straight_ones_cross(seed):
    block = np.arange(24) // 8
    linked = np.random.default_rng(seed).random((24, 24)) < np.where(
        block[:, None] == block, 0.8, 0.1
    )
    ends, radius = np.argwhere(np.triu(linked, 1)), layout.radius(24)
    points = layout.positions(np.triu(linked, 1) + np.triu(linked, 1).T + 0.0)
    straight = np.linspace(*points[ends.T], 25, axis=1)
    assert np.mean(nearest_passed(points, ends, straight) < radius) > 0.1
    assert (
        np.mean(nearest_passed(points, ends, routes.curves(points, ends, radius)) < radius) < 0.03
    )


def test_an_edge_that_must_cross_a_node_lies_above_it():
    scene, ax = scene_of(list("abc")), plt.subplot()
    drawing.draw_nodes(ax, scene)
    drawing.draw_edges(ax, scene, 1 - np.eye(3), 1)
    nodes, edges = ax.collections
    assert edges.get_zorder() > nodes.get_zorder()


def test_arrows_point_at_their_targets_and_opposite_ones_part():
    scene, ax = scene_of(list("abc")), plt.subplot()
    weights = np.array([[0, 0.1, 0], [0.2, 0, 0], [0, 0, 0.3]])
    drawing.draw_edges(ax, scene, weights, 1, directed=True)
    tips = np.array([x.vertices[0] for x in ax.collections[0].get_paths()])
    assert np.linalg.norm(tips - scene.points[[1, 0, 2]], axis=1) == pytest.approx(
        scene.radius, 0.02
    )
    there, back, _ = ax.collections[1].get_segments()
    assert np.linalg.norm(there[12] - back[12]) > 0.9 * scene.radius


def test_long_names_are_whole_in_a_key_that_fits_the_figure():
    names = [
        f"During the past two weeks, how often did you feel {x} most of the day?" for x in "abc"
    ]
    scene = scene_of(names)
    [ax] = drawing.new_axes(scene, 1)
    drawing.draw_nodes(ax, scene)
    drawing.draw_key(ax, scene)
    ax.figure.canvas.draw()
    *numbers, key = ax.texts
    assert [x.get_text() for x in numbers] == ["1", "2", "3"]
    assert " ".join(key.get_text().split()) == " ".join(f"{i} {x}" for i, x in enumerate(names, 1))
    assert all(ax.figure.bbox.contains(*corner) for corner in key.get_window_extent().corners())


def test_shortened_names_stay_apart():
    names = [f"{'x' * 30}{middle}{'y' * 30}" for middle in "ab"]
    assert len(set(style.distinct(names))) == 2
    assert style.distinct(["a\x00b", "c\nd"]) == [r"a\x00b", "c d"]


def test_no_two_groups_share_a_colour_unless_the_legend_says_so():
    scene = scene_of(range(20), np.array([*"abcdefghijklmnopq", "_z", "_z", "_z"]))
    codes, colours = scene.colours()
    assert len({colour for _, colour in colours}) == len(colours) == codes.max() + 1
    drawing.draw_legend(ax := plt.subplot(), scene, "size", 1)
    labels = [x.get_text() for x in ax.get_legend().get_texts()]
    assert (labels[2], labels[-1]) == ("_z", "7 more")


def test_another_font_is_found_for_a_character_that_the_usual_one_lacks():
    text = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in STIX, which comes with matplotlib
    plt.subplot().set_title(text, **style.as_text([text]))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        plt.gcf().canvas.draw()
        plt.title(text, fontfamily="DejaVu Sans")
        with pytest.raises(UserWarning, match="missing"):
            plt.gcf().canvas.draw()


def test_a_missing_font_is_named(monkeypatch):
    monkeypatch.setattr(fonts, "_fallbacks", lambda wanted: ([], wanted))
    with pytest.warns(UserWarning, match="'不安', 'नींद'.*Noto Sans CJK and Noto Sans Devanagari"):
        fonts.families(["sleep", "Тревога", "不安", "नींद"])
