"""The report in Chromium."""

from xml.etree import ElementTree

import numpy as np
import pytest

from ggmsel.plot import layout, routes
from ggmsel.results.notebook import as_html
from ggmsel.tables.layout.names import safe_name
from tests.report.samples import AWKWARD, centre, renamed, saved, synthetic

ALONG = """(path, share) => {
  const { x, y } = path.getPointAtLength(share * path.getTotalLength());
  const point = new DOMPoint(x, y).matrixTransform(path.getScreenCTM());
  return [point.x, point.y];
}"""


def count(tab):
    return tab.locator(".edge").count()


def test_sliders_hover_neighbours_and_sorting(show):
    tab, edges = show(saved("fit")), saved("fit").edges()
    assert count(tab) == edges["selected"].sum() > 0
    assert "if the model suits the table" in tab.inner_text("#status")

    strongest = edges.loc[edges["partial_correlation"].abs().idxmax()]
    tab.mouse.move(*tab.locator(".edge path").last.evaluate(ALONG, 0.3))
    tip = tab.inner_text("#tip")
    assert f"{strongest.source} — {strongest.target}" in tip
    assert f"{strongest.lower:.3f} to {strongest.upper:.3f}" in tip

    tab.fill("#probability", "0.05")
    assert count(tab) == (edges["probability"] >= 0.05).sum() > edges["selected"].sum()
    tab.fill("#size", "0.4")
    assert count(tab) == (edges["partial_correlation"].abs() >= 0.4).sum() > 0
    tab.click("#reset")

    graph = saved("fit").graph()
    tab.mouse.click(*centre(tab, 1)[0])
    assert set(tab.locator("aside button").all_inner_texts()) == set(graph.index[graph.iloc[1]])
    tab.fill("#search", graph.index[2].lower())
    assert set(tab.locator("aside button").all_inner_texts()) == set(graph.index[graph.iloc[2]])
    assert count(tab) == graph.iloc[2].sum()
    tab.fill("#search", "nothing like it")
    assert "No variable" in tab.inner_text("aside")

    for descending in False, True:
        tab.click("#edges th:nth-child(4) button")
        shown = list(map(float, tab.locator("#edges td:nth-child(4)").all_inner_texts()))
        expected = sorted(edges["partial_correlation"], reverse=descending)
        assert shown == pytest.approx(expected, abs=6e-4)
    assert min(tab.evaluate("[...document.images].map(x => x.naturalWidth)")) > 300


def test_an_edge_bends_as_in_the_plots_around_a_node_dragged_into_its_way(show):
    tab = show(synthetic([[-1.0, 0], [1, 0], [0, 0.8]], ([0], [1], [1.0], [0.5])))
    path, (left, radius), (right, _) = tab.locator(".edge path"), centre(tab, 0), centre(tab, 1)
    middle = (left + right) / 2
    assert path.evaluate(ALONG, 0.5) == pytest.approx(middle, abs=1)
    assert path.evaluate(ALONG, 0)[0] == pytest.approx(left[0] + radius, abs=1)
    goal = middle - [0, 0.3 * radius]
    tab.mouse.move(*centre(tab, 2)[0])
    tab.mouse.down()
    tab.mouse.move(*goal, steps=3)
    tab.mouse.up()
    assert centre(tab, 2)[0] == pytest.approx(goal, abs=1)
    size, scale = layout.radius(3), (right - left)[0] / 2
    [curve] = routes.curves(np.array([[-1, 0], [1, 0], [0, 0.3 * size]]), np.array([[0, 1]]), size)
    assert curve[12, 1] < -size
    assert path.evaluate(ALONG, 0.5) == pytest.approx(middle - scale * curve[12], abs=1)


def test_the_temporal_network_has_arrows(show):
    edges = [0, 1, 1], [1, 0, 1], [1.0, 0.9, 0.8], [0.5, -0.2, 0.3]
    tab = show(synthetic([[-1.0, 0], [1, 0]], edges, temporal=True))
    tab.select_option("#view", label="Temporal network")
    assert tab.locator(".edge polygon").count() == 3
    tab.mouse.move(*tab.locator(".edge path").first.evaluate(ALONG, 0.5))
    assert "gene 1 → gene 0" in tab.inner_text("#tip")


def test_groups_switch_and_names_stay_text_in_the_page_and_its_svg(show):
    result, names = renamed(AWKWARD), list(map(safe_name, AWKWARD))
    tab = show(result, title=AWKWARD[0], groups=AWKWARD, command=AWKWARD[1])
    for index, fit in reversed(list(enumerate(result.groups.values()))):
        tab.select_option("#view", index=index)
        assert count(tab) == fit.edges()["selected"].sum()
    assert tab.locator("#view option").first.text_content() == "<i>a (35 rows)"
    for index, name in enumerate(names):
        tab.mouse.click(*centre(tab, index)[0])
        assert tab.text_content("aside strong") == name
        assert tab.text_content("#tip").startswith(name)
    assert set(tab.locator("#variables td:nth-child(2)").all_text_contents()) == set(names)
    assert (tab.text_content("h1"), tab.text_content("#command")) == AWKWARD[:2]
    assert tab.evaluate("[window.broken, document.scripts.length]") == [None, 2]
    assert tab.locator("i, img[src=x]").count() == 0
    assert min(tab.evaluate("[...document.images].map(x => x.naturalWidth)")) > 300

    with tab.expect_download() as download:
        tab.click("#save")
    picture = ElementTree.parse(download.value.path())
    assert len(picture.findall(".//{*}g[@class='edge']")) == count(tab) > 0
    assert names[3] in [x.text for x in picture.findall(".//{*}tspan")]

    tab = show(f"<meta charset=utf-8>{as_html(result)}")
    assert set(tab.locator("td:nth-child(-n+2)").all_text_contents()) == set(names)
    assert tab.locator("i, img, script").count() == 0


@pytest.mark.slow
def test_a_thousand_variables(show):
    rng, (source, target) = np.random.default_rng(0), np.triu_indices(1000, 1)
    probability = np.where(rng.random(len(source)) < 0.006, 0.99, rng.uniform(0, 0.3, len(source)))
    points = np.stack(np.divmod(np.arange(1000), 32), axis=1) / 15.5 - 1
    text = synthetic(
        points, (source, target, probability, probability * rng.normal(0, 0.1, len(source)))
    )
    assert len(text) < 2e6
    tab, selected = show(text), probability > 0.5
    assert count(tab) == selected.sum()
    assert tab.locator("#edges tbody tr").count() == 1000
    assert "first 1,000 of 499,500 rows" in tab.inner_text("body")
    visible = tab.locator("#graph text[display=inline]")
    assert visible.count() == 0
    tab.fill("#search", "gene 77")
    assert count(tab) == np.sum(selected & ((source == 77) | (target == 77))) == visible.count() - 1
    tab.click("#reset")
    tab.click("#zoom-in", click_count=2)
    assert visible.count() == 1000
    # The slider stops where the page no longer holds every edge.
    floor = tab.get_attribute("#probability", "min")
    tab.fill("#probability", floor)
    held = np.sum(probability.round(3) >= float(floor))
    assert f"Edges: {held:,}." in tab.inner_text("#status")
