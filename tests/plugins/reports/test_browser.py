"""The pages in headless Chromium: `pytest -m browser`. They need playwright, and chromium on the PATH or at
SPOKEWISE_CHROMIUM, and fail without either."""

import os
import shutil

import attrs
import numpy as np
import pytest

from spokewise import Recipe
from support import reports
from support.reports import MODELS, NAMES, flagged, solve, solved, write

pytestmark = pytest.mark.browser
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("SPOKEWISE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "install Chromium, or set SPOKEWISE_CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def watched(browser, path, **settings):
    """A tab with the file open, and the list to which anything that it logs, raises, asks or fetches is added."""
    tab, faults = browser.new_page(viewport={"width": 1100, "height": 900}, offline=True, **settings), []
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
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        tab.close()
        assert faults == []


def hubs_on(tab):
    titles = tab.locator(".map:visible .hub title").all_text_contents()
    return sorted(title.removesuffix(", a hub") for title in titles)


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
            tab.click(f"[data-choose=point-{k}]")
            assert tab.input_value("#design") == f"point-{k}"
        for t, period in enumerate(point.get("periods") or [point]):
            if "periods" in point:
                tab.click(f"[data-period='{t}']")
            assert hubs_on(tab) == sorted(period["hubs"])
    assert all(name in tab.text_content("body") for name in NAMES)
    assert tab.locator("script").count() == 1
    tab.set_viewport_size({"width": 380, "height": 700})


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


def test_the_baseline_and_the_alternatives_can_be_chosen(visit):
    result = flagged(flagged(solve(reports.with_scenarios()), "--baseline", "=1+1"), "--alternatives", "3")
    tab = visit(result)
    for key, hubs in (
        ("baseline", ["=1+1"]),
        ("alternative-3", result.alternatives[2]["hubs"]),
        ("design", result.hubs),
    ):
        tab.select_option("#design", key)
        assert hubs_on(tab) == sorted(hubs)


def test_400_sites_are_legible_at_each_zoom(visit):
    rng, names = np.random.default_rng(1), [f"Depot {k}" for k in range(400)]
    data = reports.instance(names=names, latitude=rng.normal(48, 3, 400), longitude=rng.normal(10, 6, 400))
    tab = visit(solve(Recipe(data, {"use": "hub-median", "hubs": 8, "transfer": 0.5}, given={"hubs": names[:8]})))
    measure = """() => [...document.querySelectorAll(".map text")].map((text) => text.getBoundingClientRect())
        .filter((box) => box.width).map((box) => [box.left, box.top, box.right, box.bottom])"""
    counts = []
    for _ in range(3):
        boxes = np.array(tab.evaluate(measure))
        assert (boxes[:, 3] - boxes[:, 1] >= 10).all()
        assert (boxes[:, 3] - boxes[:, 1] <= 24).all()
        low, high = boxes[:, :2] + 2, boxes[:, 2:] - 2
        assert ((low[:, None] < high) & (low < high[:, None])).all(2).sum() == len(boxes)
        counts.append(len(boxes))
        tab.click("#closer")
    assert 50 < counts[0] < counts[1] < counts[2]
    before = tab.get_attribute(".map", "viewBox")
    tab.drag_and_drop(".map", ".map", source_position={"x": 300, "y": 200}, target_position={"x": 400, "y": 200})
    assert float(tab.get_attribute(".map", "viewBox").split()[0]) < float(before.split()[0])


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
