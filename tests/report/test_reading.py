"""What a reader does with the report in a browser: on a phone, by keyboard, on paper."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.results.assumptions import ADVICE
from tests.report.samples import centre, renamed, saved, synthetic

PHONE = {"width": 390, "height": 800}
# The names of the nodes whose centre is on the screen, and not behind the legend.
IN_SIGHT = """() => [...document.querySelectorAll(".node")].flatMap((node, index) => {
  const { x, y, width } = node.getBoundingClientRect();
  const top = document.elementFromPoint(x + width / 2, y + width / 2);
  return top?.closest("#graph > g:first-child") ? [index] : [];
})"""
NAME_PIXELS = """() => [...document.querySelectorAll("#graph text")]
  .filter(text => text.getClientRects().length)
  .map(text => [text.textContent,
    parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a])"""


def grid(side=10):
    """Genes in a square, each linked to the next."""
    places = np.arange(side**2)
    points = np.stack(np.divmod(places, side), axis=1) / (side - 1) * 2 - 1
    ones = np.ones(side**2 - 1)
    return synthetic(points, (places[:-1], places[1:], ones, ones / 2))


def drag(tab, start, end):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=3)
    tab.mouse.up()


@pytest.mark.parametrize("change", ["zoom", "drag"])
def test_the_saved_svg_holds_every_visible_node(show, change):
    tab = show(grid())
    tab.set_viewport_size({"width": 1200, "height": 700})  # leaves room beside the viewBox
    tab.evaluate("document.getElementById('explorer').scrollIntoView()")
    if change == "zoom":
        tab.click("#zoom-in")
    else:
        drag(tab, centre(tab, 5)[0], [tab.locator("#graph").bounding_box()["x"] + 5, 300])
    visible = tab.evaluate(IN_SIGHT)
    assert len(visible) > 40
    assert change == "zoom" or 5 in visible
    with tab.expect_download() as download:
        tab.click("#save")
    picture = download.value.path().read_text("utf-8")
    ElementTree.fromstring(picture)
    tab.set_viewport_size({"width": 1600, "height": 1600})
    tab = show(picture.replace("<svg", '<svg style="display:block"', 1))
    assert set(visible) <= set(tab.evaluate(IN_SIGHT))
    frame = tab.locator("svg").bounding_box()
    for node in visible:
        (x, y), radius = centre(tab, node)
        assert frame["x"] <= x - radius < x + radius <= frame["x"] + frame["width"]
        assert frame["y"] <= y - radius


def test_going_back_shows_the_group_that_is_named(show):
    tab = show(saved("groups"))
    tab.select_option("#view", index=1)
    tab.goto("about:blank")
    tab.go_back()
    tab.wait_for_timeout(100)  # the browser restores forms after loading
    assert f"{tab.input_value('#view')}:" in tab.locator("#graph text").all_text_contents()


def test_a_finger_drags_all_the_way_and_scrolling_hides_the_tip(show):
    tab = show(grid(3))
    start, touch = centre(tab, 4)[0], tab.context.new_cdp_session(tab)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
        points = [{"x": start[0], "y": start[1] - 20 * step}] * (kind != "touchEnd")
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert centre(tab, 4)[0] == pytest.approx(start - [0, 120], abs=1)
    tab.touchscreen.tap(*centre(tab, 0)[0])
    assert tab.inner_text("#tip") == "gene 0"
    tab.evaluate("scrollBy(0, -50)")
    tab.wait_for_selector("#tip", state="hidden", timeout=5000)


def test_names_stay_in_view_and_every_column_is_printed(show):
    tab = show(saved("study", 2))
    tab.click("#variables th:has-text('hub score upper') button")
    box, name = (tab.locator(x).first.bounding_box() for x in ("#variables", "#variables td"))
    assert tab.evaluate("variables.scrollLeft") > 0
    assert name["x"] == pytest.approx(box["x"], abs=2)
    tab.set_viewport_size({"width": 700, "height": 1000})  # the printed width of A4
    tab.emulate_media(media="print")
    assert tab.locator("#variables th").count() >= 20
    rights = "[...document.querySelectorAll('table')].map(x => x.getBoundingClientRect().right)"
    assert max(tab.evaluate(rights)) <= 700


def test_a_neighbours_value_is_that_of_the_edge_table(show):
    tab = show(synthetic([[-1.0, 0], [1, 0]], ([0], [1], [0.9], [0.12346])))  # 0.1235, then 0.124
    tab.fill("#search", "gene 0")
    shown = re.findall(r"\d\.\d+", tab.inner_text("aside li"))
    assert sorted(shown) == sorted(tab.locator("#edges td.number").all_inner_texts())
    assert "0.123" in shown


def test_no_name_on_a_phone_is_too_small_to_read(show):
    tab = show(grid())
    tab.set_viewport_size(PHONE)
    tab.reload()
    assert min(size for _, size in tab.evaluate(NAME_PIXELS)) > 9.5
    tab.fill("#search", "gene 55")
    sizes = dict(tab.evaluate(NAME_PIXELS))
    assert min(sizes.values()) > 9.5
    assert min(sizes[f"gene {x}"] for x in (54, 55, 56)) > 11.5


def test_a_small_network_keeps_its_names_on_a_phone(show):
    tab = show(grid(4))
    tab.set_viewport_size(PHONE)
    tab.reload()
    sizes = dict(tab.evaluate(NAME_PIXELS))
    assert min(sizes[f"gene {x}"] for x in range(16)) > 9.5


def test_a_failed_check_is_not_headed_by_praise(show, monkeypatch):
    checks = saved("fit").assumptions.assign(passed=lambda x: ~x["check"].isin(ADVICE))
    monkeypatch.setattr(ggmsel.Fit, "assumptions", checks)
    verdict = show(saved("fit"), title="Advised").inner_text("#verdict")
    assert "not every check passed" in verdict
    assert "The model suits the table" not in verdict


def test_the_findings_name_hubs_and_the_pair_that_differs(show):
    pair = {"source": ["gene 0"], "target": ["gene 1"], "probability": 1.0}
    hubs = pd.DataFrame({"variable": ["gene 1", "gene 2"], "strength": 1.0, "hub_score": [3, 1.2]})
    tables = {
        "variables": hubs.assign(hub_score_lower=[1.5, 0.8]),
        "common_edges": pd.DataFrame(pair).assign(probability_unequal=0.9),
    }
    page = synthetic([[-1.0, 0], [1, 0], [0, 1]], ([0], [1], [0.9], [0.5]), **tables)
    found = show(page).inner_text("#found")
    assert "Hubs, whose score is credibly above 1: gene 1." in found
    assert "most likely to differ: gene 0 and gene 1." in found


def test_a_fixed_number_of_clusters_is_no_finding(show):
    text = show(saved("mixture", 2)).text_content("body")
    assert "Number of clusters: 2, fixed in advance" in text
    assert "numbered from 0" in text


def test_tables_say_what_they_count_and_any_row_can_be_found(show):
    assert "whether or not it is selected" in show(saved("study", 2)).inner_text("body")
    source, target = np.triu_indices(64, 1)
    probability = np.linspace(0.6, 0, len(source))
    points = np.stack(np.divmod(np.arange(64), 8), axis=1) / 3.5 - 1
    tab = show(synthetic(points, (source, target, probability, probability / 2)))
    assert tab.locator("#edges tbody tr").count() == 1000
    tab.fill("#find-edges", "Gene 63 , gene 61")
    tab.wait_for_selector("text=Rows: 1")
    assert tab.locator("#edges td").all_inner_texts()[:2] == ["gene 61", "gene 63"]
    tab.fill("#find-edges", "")
    tab.click("#edges th:nth-child(3) button")
    assert tab.locator("#edges td").all_inner_texts()[:3] == ["gene 62", "gene 63", "0.000"]


def test_a_search_forgives_spaces_and_brings_its_node_into_view(show):
    tab = show(grid())
    between = (centre(tab, 0)[0] + centre(tab, 11)[0]) / 2
    drag(tab, between, between + np.array([500, 0]))
    assert 99 not in tab.evaluate(IN_SIGHT)
    tab.fill("#search", "gene 99 ")
    assert tab.inner_text("aside strong") == "gene 99"
    assert 99 in tab.evaluate(IN_SIGHT)


def test_the_sliders_have_names_and_the_keyboard_moves_the_picture(show):
    tab = show(grid(3))
    tree = tab.context.new_cdp_session(tab).send("Accessibility.getFullAXTree")["nodes"]
    names = [x["name"]["value"] for x in tree if x.get("role", {}).get("value") == "slider"]
    assert [name.split(" at least")[0] for name in names] == ["Probability", "Size"]
    before, radius = centre(tab, 4)
    tab.focus("#save")
    for key in "Tab", "ArrowRight", "ArrowUp", "+":
        tab.keyboard.press(key)
    after, larger = centre(tab, 4)
    assert list(np.sign(after - before)) == [-1, 1]
    assert larger == pytest.approx(1.6 * radius, rel=0.05)


def test_contents_lead_to_each_heading_and_text_can_be_copied(show):
    tab = show(saved("fit"))
    assert tab.locator("nav a").all_inner_texts() == tab.locator("h2").all_inner_texts()
    tab.click("nav >> text=Variables")
    assert tab.locator("h2:text-is('Variables')").bounding_box()["y"] == pytest.approx(0, abs=2)
    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    for name in "methods", "command":
        tab.click(f"[data-copy={name}]")
        tab.wait_for_selector(f"[data-copy={name}] + output:text('Copied')")
        assert tab.evaluate("navigator.clipboard.readText()") == tab.text_content(f"#{name}")


def touch(tab, *moments):
    """Put fingers down at the first list of points, move them through the others, and lift them."""
    session = tab.context.new_cdp_session(tab)
    kinds = ["touchStart", *["touchMove"] * (len(moments) - 1), "touchEnd"]
    for kind, points in zip(kinds, [*moments, []], strict=True):
        points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(points)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def on_a_phone(show, page):
    tab = show(page)
    tab.set_viewport_size(PHONE)
    tab.reload()
    tab.evaluate("graph.scrollIntoView(), new Promise(x => setTimeout(x, 100))")
    return tab


def test_a_pinch_zooms_about_the_fingers_and_a_tip_stays_by_its_node(show):
    tab = on_a_phone(show, grid(3))
    place = centre(tab, 4)[0]
    tab.touchscreen.tap(*place)
    tip = tab.locator("#tip").bounding_box()
    assert [tip["x"], tip["y"]] == pytest.approx(place + 14, abs=2)
    radius = centre(tab, 4)[1]
    touch(tab, *([place - [x, 0], place + np.array([x, 0])] for x in (40, 60, 80)))
    after, larger = centre(tab, 4)
    assert after == pytest.approx(place, abs=2)
    assert larger == pytest.approx(2 * radius, rel=0.05)


@pytest.mark.parametrize("offset", [(0, 600), (-700, 0), (0, -600)])
def test_a_dragged_node_stays_in_sight(show, offset):
    tab = show(grid(3))
    drag(tab, start := centre(tab, 4)[0], start + offset)
    assert np.dot(centre(tab, 4)[0] - start, offset) > 0
    assert 4 in tab.evaluate(IN_SIGHT)


def test_a_phone_shows_both_ends_of_a_difference_and_networks_at_full_size(show):
    tab = on_a_phone(show, saved("linked", 2))
    tab.evaluate("differences.scrollLeft = 5000")
    box = tab.locator("#differences").bounding_box()
    source, target = (
        tab.locator(f"#differences th:has-text('{x}')").bounding_box() for x in ("source", "target")
    )
    assert box["x"] <= source["x"] <= target["x"] - source["width"] + 1
    assert target["x"] + target["width"] < 0.75 * PHONE["width"]
    assert "Probability only one is" in tab.inner_text("body")
    width = tab.locator("img[alt^='A yellow band']").bounding_box()["width"]
    assert width / len(saved("linked", 2).groups) > 300
    assert tab.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_a_whole_name_finds_only_its_own_rows(show):
    tab = show(grid())
    for query, count in {"gene 5": 2, "ene 5": 13, "gene 5-gene 6": 1, "GENE 6 gene 5": 1}.items():
        tab.fill("#find-edges", query)
        tab.wait_for_selector(f"#find-edges + output:text-is('Rows: {count}')", timeout=5000)


def test_the_size_filter_and_the_menu_survive_a_change_of_view(show):
    tab = show(saved("people", 3))
    tab.fill("#size", most := tab.get_attribute("#size", "max"))
    for index in range(3):
        tab.select_option("#view", index=index)
        assert (tab.input_value("#size"), tab.get_attribute("#size", "max")) == (most, most)
    natural = "x => { x = document.body.appendChild(x.cloneNode(true)); return x.offsetWidth }"
    assert tab.locator("#view").bounding_box()["width"] >= tab.locator("#view").evaluate(natural)


def test_names_break_only_between_words(show):
    names = "hypersensitivityreaction score", "interleukin_six_receptor", "a b", "c", "d"
    lines = show(renamed(names)).locator("#graph tspan").all_text_contents()
    assert lines[:5] == ["hypersensitivityreaction", "score", "interleukin_six_", "receptor", "a b"]


def test_the_network_marks_the_edges_that_differ(show):
    result = saved("linked", 2)
    tab = show(result)
    for index, name in enumerate(result.groups):
        tab.select_option("#view", index=index)
        tables = [result.differences(name, x) for x in result.groups if x != name]
        pairs = pd.concat(tables).query("selected").drop_duplicates(["source", "target"])
        assert tab.locator(".band").count() == len(pairs) > 0
    assert "probably differs" in tab.text_content("#graph")
