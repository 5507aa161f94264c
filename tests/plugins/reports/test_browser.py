"""The pages in headless Chromium: `pytest -m browser`. They need playwright, and chromium on the PATH or at
SPOKEWISE_CHROMIUM, and fail without either."""

import functools
import os
import re
import shutil

import attrs
import numpy as np
import pytest

from spokewise import Recipe
from spokewise.cli import run
from support import reports
from support.reports import MODELS, NAMES, flagged, solve, solved, write

pytestmark = pytest.mark.browser
PHONE = 390
both_widths = pytest.mark.parametrize("width", [1100, PHONE])
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

CUT = """[document.documentElement, ...document.querySelectorAll(".scroll, td, .cards div")]
    .filter((item) => item.scrollWidth > item.clientWidth + 1).map((item) => item.textContent.slice(0, 80))"""
"""The page, and the tables, cells and cards, that are wider than their room."""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("SPOKEWISE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "install Chromium, or set SPOKEWISE_CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def watched(browser, path, width=1100, **settings):
    """A tab with the file open, and the list to which anything that it logs, raises, asks or fetches is added."""
    screen = {"viewport": {"width": width, "height": 900}, "has_touch": width == PHONE}
    tab, faults = browser.new_page(offline=True, **screen, **settings), []
    tab.on("console", lambda message: faults.append(f"console: {message.text}"))
    tab.on("pageerror", lambda error: faults.append(f"error: {error}"))
    tab.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    tab.on("request", lambda request: request.url == path.as_uri() or faults.append(f"request: {request.url}"))
    tab.goto(path.as_uri())
    return tab, faults


@pytest.fixture
def visit(browser, tmp_path):
    opened = []

    def open_page(result, **settings):
        opened.append(watched(browser, write(result, tmp_path / "page.html")[0], **settings))
        return opened[-1][0]

    yield open_page
    for tab, faults in opened:
        assert tab.evaluate(CUT) == []
        tab.close()
        assert faults == []


def hubs_on(tab, within=""):
    return sorted(
        tab.eval_on_selector_all(f"{within} .map:visible .hub", "dots => dots.map((dot) => dot.dataset.site)")
    )


def view_of(tab):
    return [float(side) for side in tab.get_attribute(".map:visible", "viewBox").split()]


def column(tab, title, k):
    table = tab.locator("section:visible", has=tab.locator("h2", has_text=re.compile(title)))
    return table.locator(f"td:nth-child({k})").all_text_contents()


def test_the_watch_notices_errors_and_requests(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png"><script>alert(1); nothing()</script>')
    tab, faults = watched(browser, tmp_path / "bad.html")
    tab.close()
    assert {fault.partition(":")[0] for fault in faults} == {"console", "error", "dialog", "request"}


@pytest.mark.parametrize("model", MODELS)
def test_each_point_and_period_shows_its_own_network(model, visit):
    result = solved(model)
    tab = visit(result)
    for k, point in enumerate(result.get("front") or [result], 1):
        if "front" in result:
            tab.click(f"[data-choose=point-{k}]:visible")
            assert tab.input_value("#design") == f"point-{k}"
            assert column(tab, "^Hubs$", 2) == [", ".join(hubs) for hubs in point["hubs"]]
            assert f"{point['objectives']['covered_flow']:,.0f}" in tab.inner_text(".cards:visible")
        for t, period in enumerate(point.get("periods") or [point]):
            if "periods" in point:
                tab.click(f"[data-period='{t}']")
            assert hubs_on(tab) == sorted(period["hubs"])
            assert sorted(column(tab, "^Lanes", 1)) == sorted(link["from"] for link in period["links"])
    assert all(name in tab.text_content("body") for name in NAMES)
    assert tab.locator("script").count() == 1
    assert tab.evaluate(CUT) == []
    tab.set_viewport_size({"width": PHONE, "height": 700})
    tab.wait_for_selector("[data-level='0']")


def test_pages_without_a_map(visit, tmp_path):
    assert "Proven optimal" in visit(solved("facility")).inner_text("body")
    recipe = reports.recipe()
    infeasible = solve(attrs.evolve(recipe, data=recipe.data.replace(capacity=1.0)))
    assert "no solution" in visit(infeasible).inner_text(".warning")
    result = flagged(solve(reports.on_disk(tmp_path)), "--baseline", "E")
    (tmp_path / "data.json").unlink()
    tab = visit(result)
    tab.select_option("#design", "baseline")
    assert tab.locator(".members:visible dt").all_inner_texts() == ["E"]


@both_widths
def test_the_heading_the_cards_and_the_tables_follow_the_chosen_design(visit, width):
    result = flagged(flagged(solve(reports.with_scenarios()), "--baseline", "=1+1"), "--alternatives", "3")
    tab = visit(result, width=width)
    for key, fields in (("baseline", result.baseline), ("alternative-3", result.alternatives[2]), ("design", result)):
        tab.select_option("#design", key)
        head = tab.inner_text("header:visible")
        assert hubs_on(tab) == sorted(fields["hubs"]) == sorted(column(tab, "^Hubs$", 1))
        assert f"{len(fields['hubs'])} hub" in head and f"{fields['objective']:,.0f}" in head
        assert ("Proven optimal" in head) == (key == "design")
        assert f"The mean is {fields['objective']:,.0f}." in tab.inner_text("article:visible")
        assert tab.evaluate(CUT) == []


@both_widths
def test_two_designs_stand_side_by_side_with_the_sites_that_move(visit, width):
    result = flagged(solve(reports.recipe(options={"allocation": "single"})), "--baseline", [NAMES[0], NAMES[4]])
    tab = visit(result, width=width)
    tab.select_option("#other", "baseline")
    moved = sorted(site for site in NAMES if result.allocation[site] != result.baseline["allocation"][site])
    assert hubs_on(tab, ".second") == sorted(result.baseline["hubs"])
    assert column(tab, "another hub$", 1) == moved != []
    assert column(tab, "another hub$", 3) == [result.baseline["allocation"][site][0] for site in moved]
    assert tab.locator(".moved").count() == 2 * len(moved)
    first, second = (one.bounding_box() for one in tab.locator(".map:visible").all())
    assert first["y" if width == PHONE else "x"] + 100 < second["y" if width == PHONE else "x"]
    tab.select_option("#design", "baseline")
    assert tab.locator(".map:visible").count() == 1 and not tab.is_visible("#moves")


@functools.cache
def crowded():
    rng, names = np.random.default_rng(1), [f"Depot {k}" for k in range(400)]
    data = reports.instance(names=names, latitude=rng.normal(48, 3, 400), longitude=rng.normal(10, 6, 400))
    data = data.replace(flow=1e4 * data.arrays["flow"], time=data.arrays["distance"] / 60)
    return solve(Recipe(data, {"use": "hub-median", "hubs": 8, "transfer": 0.5}, given={"hubs": names[:8]}))


@both_widths
def test_400_sites_are_legible_at_each_zoom(visit, width):
    tab = visit(crowded(), width=width)
    measure = """() => [...document.querySelectorAll(".map text")].map((text) => text.getBoundingClientRect())
        .filter((box) => box.width).map((box) => [box.left, box.top, box.right, box.bottom])"""
    counts = []
    for _ in range(4):
        boxes = np.array(tab.evaluate(measure))
        assert (boxes[:, 3] - boxes[:, 1] >= 10).all()
        assert (boxes[:, 3] - boxes[:, 1] <= 24).all()
        low, high = boxes[:, :2] + 2, boxes[:, 2:] - 2
        assert ((low[:, None] < high) & (low < high[:, None])).all(2).sum() == len(boxes)
        counts.append(len(boxes))
        tab.click("#closer")
    assert (5 if width == PHONE else 50) < counts[0] < counts[1] < counts[2] < counts[3]
    before = view_of(tab)
    tab.drag_and_drop(".map", ".map", source_position={"x": 200, "y": 100}, target_position={"x": 300, "y": 100})
    assert view_of(tab)[0] < before[0] and tab.inner_text("#picked") == ""
    spokes = tab.locator("section", has=tab.locator("h2", has_text="Spokes"))
    assert spokes.locator("tbody tr:visible").count() == 12
    spokes.locator("button").click()
    assert spokes.locator("tbody tr:visible").count() == 300
    assert (spokes.locator(".stacked").count() == 1) == (width == PHONE)


@both_widths
def test_a_tap_near_a_site_shows_its_hubs(visit, width):
    result = solved("hub-median")
    tab, site = visit(result, width=width), next(name for name in NAMES if name not in result.hubs)
    tab.locator(".map").scroll_into_view_if_needed()
    box = tab.locator(".site", has_text=f"{site} uses").bounding_box()
    (tab.touchscreen.tap if width == PHONE else tab.mouse.click)(box["x"] - 6, box["y"])
    assert tab.inner_text("#picked").startswith(f"{site} uses {result.allocation[site][0]} (")
    assert tab.input_value("#site") == site and tab.locator(".picked").count() == 1


@both_widths
def test_the_keyboard_reaches_every_control_and_moves_the_map(visit, width):
    tab, reached = visit(flagged(solved("hub-covering"), "--baseline", "=1+1"), width=width), []
    while "map" not in reached and len(reached) < 20:
        tab.keyboard.press("Tab")
        reached.append(
            tab.evaluate("(e => e.id || e.dataset.period || e.getAttribute('class'))(document.activeElement)")
        )
    assert reached == ["design", "0", "1", "other", "site", "closer", "farther", "map"]
    whole = view_of(tab)
    tab.keyboard.press("+")
    x, y, across, _ = view_of(tab)
    for key in ("ArrowRight", "ArrowUp"):
        tab.keyboard.press(key)
    assert across == whole[2] / 2 and view_of(tab)[0] > x and view_of(tab)[1] < y
    tab.keyboard.press("0")
    assert view_of(tab) == whole
    tab.press("#site", "ArrowDown")
    assert tab.inner_text("#picked").startswith(tab.input_value("#site")) and tab.input_value("#site") in NAMES
    tab.press("[data-period='1']", "Enter")
    assert tab.get_attribute("figure:visible", "data-of-period") == "1"


@both_widths
def test_the_page_of_a_comparison_shows_each_case(browser, tmp_path, width):
    path, page = reports.on_disk(tmp_path), tmp_path / "cases.html"
    path.write_text(path.read_text() + "[cases.three]\nmodel.hubs = 3\n[cases.few]\ndata.first_nodes = 4\n")
    assert run(["compare", str(path), "--report", str(page), "--workers", "1", "--quiet"]) == 0
    tab, faults = watched(browser, page, width)
    for k, hubs in enumerate(column(tab, "^Designs", 2), 1):
        tab.select_option("#design", f"{k}-design")
        assert hubs_on(tab) == hubs.split(", ")
    assert (k, tab.locator(".map:visible [data-site]").count(), tab.evaluate(CUT), faults) == (3, 4, [], [])
    tab.close()


def test_print_has_every_period_and_no_controls(visit):
    tab = visit(solved("hub-covering"))
    tab.emulate_media(media="print")
    assert tab.locator(".map:visible").count() == 2
    assert tab.locator("button:visible, select:visible").count() == 0


def test_the_first_design_shows_without_scripts(browser, tmp_path):
    result = solved("hub-median")
    tab, faults = watched(browser, write(result, tmp_path / "page.html")[0], java_script_enabled=False)
    assert hubs_on(tab) == sorted(result.hubs)
    tab.close()
    assert faults == []
