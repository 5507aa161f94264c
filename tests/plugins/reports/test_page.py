import itertools
from pathlib import Path

import attrs
import numpy as np
import pytest
from matplotlib.path import Path as Outline

from spokewise import Instance, Result
from spokewise.cli import run
from spokewise_plugins.reports._maps.drawing import ZOOMS, Painter, colours_of
from spokewise_plugins.reports._maps.layout import WIDTH, Layout
from spokewise_plugins.reports._networks import Network
from spokewise_plugins.reports.html import charts
from support import reports
from support.reports import MODELS, NAMES, Page, solve, solved, write


def page_of(result, folder, **options):
    return Page(write(result, folder / "page.html", **options)[0])


@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_a_map_and_names_stay_text(model, tmp_path):
    result = solved(model)
    page = page_of(result, tmp_path, title="<b>Ours</b>")
    periods = [one for point in result.get("front") or [result] for one in point.get("periods") or [point]]
    assert len(page.having("class", "map")) == len(periods)
    assert len(page.having("class", "hub")) == sum(len(one["hubs"]) for one in periods)
    assert page.having("class", "land")
    assert all(name in page.text for name in (*NAMES, "<b>Ours</b>", charts.brief(result.objective)))
    assert all(table.title in page.texts for table in result.tables if table.title != "Links")
    spokes = [any(set(used) - {site} for site, used in one["allocation"].items()) for one in periods]
    assert sum(text.startswith("Spokes") for text in page.texts) == sum(spokes)
    tags = [tag for tag, _ in page.elements]
    assert (tags.count("script"), tags.count("r"), tags.count("b")) == (1, 0, 0)
    assert {found["href"] for found in page.having("href")} == {"data:,", "#sheet"}
    assert not page.having("src")


def test_a_model_without_hubs_has_its_tables_and_no_map(tmp_path):
    page = page_of(solved("facility"), tmp_path)
    heading = f"The chosen design: cost {solved('facility').objective:,.0f}"
    assert {heading, "Model: facility", "Design", "Convergence", "Proven optimal"} <= set(page.texts)
    assert not page.having("class", "map")


def test_a_result_without_a_solution_says_why(tmp_path, capsys):
    solving = ["solve", str(reports.on_disk(tmp_path, capacity=np.ones(5))), "--quiet", "--alternatives", "2"]
    out = tmp_path / "result.json"
    assert run([*solving, "--out", str(out), "--baseline", "A", "--report", str(tmp_path / "page.html")]) == 1
    page = Page(tmp_path / "page.html")
    assert {"No solution", f"There is no solution to show: {Result.load(out).reason}."} <= set(page.texts)
    assert run([*solving, "--report", str(tmp_path / "plan.xlsx")]) == 1
    assert "is not written" in capsys.readouterr().err
    assert run(["export", str(out), "--out", str(tmp_path / "plan.xlsx")]) == 2


@pytest.mark.parametrize("change", ["gone", "changed"])
def test_without_its_data_the_page_has_a_note_and_all_but_the_map(change, tmp_path):
    result = solve(reports.on_disk(tmp_path))
    assert str(tmp_path) not in page_of(result, tmp_path).text
    (tmp_path / "data.json").unlink() if change == "gone" else reports.on_disk(tmp_path, "VWXYZ")
    page = page_of(result, tmp_path)
    assert "This page has no map, as the data could not be read again" in page.text
    assert ("no such file" if change == "gone" else "has changed") in page.text
    assert {"Hub loads", "Parts", "Convergence", *result.hubs} <= set(page.texts)
    assert not page.having("class", "map")


def test_the_spread_is_that_of_the_scenarios(tmp_path):
    cost, page = solved("hub-median").objective, page_of(solve(reports.with_scenarios()), tmp_path)
    mean, least, most = (f"{factor * cost:,.0f}" for factor in (1.625, 0.5, 2))
    assert f"Over 2 scenarios the least is {least} and the most {most}." in page.text
    assert f"The mean is {mean}." in page.text and "whereas" not in page.text
    assert [text.rpartition(": ")[2] for text in page.texts if " to " in text and text.endswith("%")] == ["25%", "75%"]


def test_independent_failures_have_a_spread_whose_mean_is_the_objective(tmp_path):
    tables = {"random": {"available": {"distribution": "bernoulli", "p": 0.8}}, "uncertainty": [{"use": "expected"}]}
    result = solve(reports.recipe(options={"unserved_cost": 300}, **tables))
    text = page_of(result, tmp_path).text
    assert "Over 4 scenarios" in text and f"The mean is {result.objective:,.0f}." in text


def test_a_long_front_is_thinned_but_keeps_the_chosen_point(tmp_path, monkeypatch):
    monkeypatch.setattr("spokewise_plugins.reports.html.designs.MOST_DOTS", 100)
    result = solved("hub-covering")
    page = page_of(Result({**result, "front": result.front[-1:] * 9}), tmp_path, point=4)
    shown = {found["data-design"]: "hidden" not in found for found in page.having("data-design")}
    assert [key for key, visible in shown.items() if visible] == ["point-4"]
    assert list(shown) == ["point-1", "point-4", "point-9"]
    assert {found["data-choose"] for found in page.having("data-choose")} == set(shown)
    assert "6 designs are not drawn" in page.text


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-3, 8], [1e-9, 3e-9], [8e9, 8.0001e9], [-2e17, 1e18], [0.2, 0.23]])
def test_an_axis_has_several_distinct_ticks(values):
    ticks = charts.Axis.over("", values, 0, 100).ticks
    assert 2 <= len({text for _, text in ticks}) == len({at for at, _ in ticks}) == len(ticks) <= 7


def on_land(layout):
    return (sum(Outline(ring).contains_points(layout.places) for ring in layout.coasts) % 2 == 1).tolist()


def test_land_lies_under_cities_on_both_sides_of_the_antimeridian():
    """Canberra, Anadyr's hinterland, Fairbanks, Denver, and two places in the Pacific."""
    places = {"latitude": [-35.3, 67, 64.8, 39.7, 0, 30], "longitude": [149.1, -177, -147.7, -105, 180, -140]}
    layout = Layout.of(Instance("ABCDEF", places))
    assert on_land(layout) == [True] * 4 + [False] * 2
    assert (layout.places[:, 0].argmin(), layout.places[:, 0].argmax(), layout.places[:, 1].argmin()) == (0, 3, 1)


@pytest.mark.parametrize("n", [12, 600])
def test_without_coordinates_the_layout_keeps_the_distances(n):
    data = reports.instance(names=range(n))
    places, distance = Layout.of(data).places, data.arrays["distance"]
    drawn = np.linalg.norm(places[:, None] - places, axis=2)
    assert np.allclose(drawn / drawn.max(), distance / distance.max())


@pytest.mark.parametrize(
    ("n", "arrays"),
    [
        (1, {"latitude": [90], "longitude": [0]}),
        (3, {"latitude": [51.5, 51.5001, 51.5], "longitude": [-0.1, -0.1, -0.1001]}),
        (3, {"x": [1, 1, 1], "y": [2, 2, 2]}),
        (3, {"x": [0, 1e12, 2e12], "y": [0, 0, 0]}),
        (3, {"distance": np.zeros((3, 3))}),
        (3, {"distance": [[0, 1, np.inf], [1, 0, 2], [np.inf, 2, 0]]}),
        (2, {}),
    ],
)
def test_odd_places_stay_on_the_sheet(n, arrays):
    layout = Layout.of(Instance(range(n), arrays))
    assert ((layout.places > 0) & (layout.places < [WIDTH, layout.height])).all()


def test_at_400_sites_every_hub_is_named_and_zooming_names_the_rest():
    rng, names = np.random.default_rng(0), [f"Site {k}" for k in range(400)]
    layout = Layout.of(Instance(names, {"x": rng.normal(size=400), "y": rng.normal(size=400)}))
    network = Network(None, names[:8], {name: [names[k % 8]] for k, name in enumerate(names)}, [], [], {})
    dots = Painter(layout).draw(network, colours_of(network.hubs)).dots
    assert all(dot.label.zoom == ZOOMS[0] for dot in dots if dot.hub)
    assert sum(dot.label is not None for dot in dots) > 390
    spots = [(d.x + d.label.dx, d.y + d.label.dy) for d in dots if d.label and d.label.zoom <= 1 and not d.hub]
    assert all(abs(a[0] - b[0]) > 35 or abs(a[1] - b[1]) > 10 for a, b in itertools.combinations(spots, 2))


def test_a_hub_keeps_its_colour_and_no_two_share_one():
    usual, other = colours_of("ABC"), colours_of("XCY", "ABC")
    assert other["C"] == usual["C"]
    assert len({*usual.values(), *other.values()}) == 5


def test_a_design_with_no_hub_open_is_drawn(tmp_path):
    recipe = reports.recipe("profit-network")
    page = page_of(solve(attrs.evolve(recipe, data=recipe.data.replace(fixed_cost=1e9))), tmp_path)
    assert "0 hubs for 5 sites" in page.texts
    assert len(page.having("class", "site")) == 5


@pytest.mark.parametrize(
    ("flag", "file", "sites"),
    [
        ("--data", "Turkish_network.xls", 81),
        ("--flows", "turkey_data.xlsx#flow_original", 81),
        ("--data", "okelly.txt", 25),
    ],
)
def test_files_as_found_go_to_a_proven_design_and_a_page(data, flag, file, sites, tmp_path):
    arguments = [flag, str(data / "as-found" / file), "--hubs", "2", "--set", "model.transfer=0.6", "--workers", "1"]
    assert run(["solve", *arguments, "--quiet", "--report", str(tmp_path / "page.html")]) == 0
    page = Page(tmp_path / "page.html")
    assert {"Proven optimal", f"2 hubs for {sites} sites"} <= set(page.texts)
    assert len(page.having("class", "site")) == sites - 2


def test_a_remote_site_is_drawn_at_the_edge_with_an_arrow():
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 40))
    assert not Layout.of(Instance(range(40), {"x": x, "y": y})).arrows
    layout = Layout.of(Instance([*range(40), "Far"], {"x": [*x, -20], "y": [*y, 0.5]}))
    assert layout.arrows == {40: "←"}
    assert "far beyond it: Far." in layout.caption
    assert 0 < layout.places[40, 0] < 20
    assert np.ptp(layout.places[:40], axis=0).min() > 500


def test_a_given_design_is_not_called_optimal(tmp_path):
    page = page_of(solve(reports.recipe(names="ABC", given={"hubs": "A,B"})), tmp_path)
    assert {"Given design", "The given design has hubs at A and B"} <= set(page.texts)
    assert "Proven optimal" not in page.texts


def test_the_page_opens_with_the_decision_in_the_recipe_s_units(tmp_path):
    recipe = reports.recipe(names="ABCDE", units={"money": "€", "flow": "parcel", "period": "year", "distance": "km"})
    result = reports.flagged(solve(recipe), "--baseline", "A=E,B=E,C=E,D=E")
    texts = [text for text in page_of(result, tmp_path).texts if text]
    opened, cost, flow = [hub for hub in result.hubs if hub != "E"], result.objective, recipe.data.arrays["flow"].sum()
    wanted = [f"€{cost:,.0f}", "saving", f"€{result.baseline['gain']:,.0f}", "cost a parcel", f"€{cost / flow:.2f}"]
    wanted += ["mean route", "Lanes", "Spokes", "distance (km)", "How it was solved", "method"]
    places = [texts.index(text, texts.index("Spokes") if "km" in text else 0) for text in wanted]
    assert places == sorted(places)
    assert texts[texts.index("2 hubs for 5 sites") + 1].startswith(f"Open {' and '.join(opened)}")


@pytest.mark.parametrize(
    ("handlers", "words"),
    [
        ([{"use": "worst-case"}], "That is the mean over the scenarios, whereas the {} at the top is the worst-case"),
        ([{"use": "budget", "on": "flow", "gamma": 2, "deviation": 0.5}], "for the data as given, whereas the {} at"),
        (
            [{"use": "saa", "samples": 3, "replications": 2, "reference": 30, "exact": False}],
            "the mean over the first 3 reference scenarios, whereas the {} at the top is the estimate from 30",
        ),
    ],
)
def test_parts_that_differ_from_the_headline_say_why(handlers, words, tmp_path):
    result = solve(attrs.evolve(reports.with_scenarios(), uncertainty=handlers))
    text = page_of(result, tmp_path).text
    assert f"They add up to {sum(result.parts.values()):,.0f}. That is" in text
    assert words.format(f"{result.objective:,.0f}") in text


def test_the_value_of_information_of_a_traded_objective_is_not_called_this_design_s(tmp_path):
    handlers = [{"use": "expected", "objective": "cost", "vss": True}, {"use": "regret", "objective": "risk"}]
    texts = page_of(solve(reports.recipe("risk-hub", names="ABC", uncertainty=handlers)), tmp_path).texts
    assert "the best for it alone" in texts and "this design" not in texts


def test_periods_go_by_their_labels(tmp_path):
    recipe = reports.recipe("hub-covering", names="ABCD", objectives={})
    result = solve(attrs.evolve(recipe, data=attrs.evolve(recipe.data, axes={"flow": {"period": [2031, 2032]}})))
    assert {"2031", "Lanes in 2032", "Hub loads in 2031"} <= set(page_of(result, tmp_path).texts)
    assert set(result.frames()["links"]["period"]) == {"2031", "2032"}


def test_results_of_the_first_release_give_a_page(tmp_path):
    saved = [
        path for path in (Path(__file__).parents[2] / "fixtures").rglob("*.json") if "result/1" in path.read_text()
    ]
    assert len(saved) > 1
    for path in saved:
        page = page_of(Result.load(path), tmp_path)
        assert "How it was solved" in page.texts and bool(page.having("class", "map")) == ("hubs" in Result.load(path))


def test_a_notebook_shows_the_page_in_a_frame(tmp_path):
    (tmp_path / "cell.html").write_text(solved("hub-median")._repr_html_(), "utf-8")
    ((tag, frame),) = Page(tmp_path / "cell.html").elements
    assert (tag, frame["sandbox"]) == ("iframe", "allow-scripts") and 'class="map"' in frame["srcdoc"]


def test_the_heading_names_no_period_where_the_hubs_never_change(tmp_path):
    recipe = reports.recipe("hub-covering", names="ABCD", options={"hubs": 4}, objectives={})
    texts = page_of(solve(recipe), tmp_path).texts
    assert {"Open hubs at A, B, C and D", "The hubs stay the same in every period."} <= set(texts)
