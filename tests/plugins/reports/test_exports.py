import csv
import json
from xml.etree import ElementTree

import attrs
import numpy as np
import openpyxl
import pytest
from matplotlib.image import imread

from spokewise import InputError, Result
from spokewise.cli import run
from support import reports
from support.reports import MODELS, NAMES, solve, solved, write


def records(path):
    with open(path, newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def test_the_csv_tables_add_up_to_the_objective(tmp_path):
    result, data = solved("hub-median"), reports.instance()
    files = write(result, tmp_path / "plan.csv")
    assert [file.name for file in files] == [f"plan-{name}.csv" for name in ("hubs", "allocation", "links", "routes")]
    hubs, allocation, links, routes = map(records, files)
    written = ["'=1+1" if name == "=1+1" else name for name in NAMES]
    d, cost, carried = data.arrays["distance"], 0, {}
    for route in routes:
        i, j, k, l = (written.index(route[key]) for key in ("origin", "destination", "first hub", "second hub"))
        cost += float(route["flow"]) * (d[i, k] + 0.5 * d[k, l] + d[l, j])
        if k != l:
            carried[written[k], written[l]] = carried.get((written[k], written[l]), 0) + float(route["flow"])
    assert cost == pytest.approx(result.objective)
    assert {(link["from"], link["to"]): float(link["flow"]) for link in links} == pytest.approx(carried)
    assert [NAMES[written.index(hub["hub"])] for hub in hubs] == result.hubs
    assert [row["site"] for row in allocation if row["rank"] == "1"] == written


@pytest.mark.parametrize("model", [*MODELS, "facility"])
def test_the_workbook_holds_the_csv_tables_with_names_as_text(model, tmp_path):
    write(solved(model), tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    for file in write(solved(model), tmp_path / "plan.csv"):
        assert book[file.stem.removeprefix("plan-").capitalize()].max_row == len(records(file)) + 1
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    if model != "facility":
        assert {cell.value for cell in book["Allocation"]["A"][1:]} == set(NAMES)


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr("spokewise_plugins.reports.xlsx.SHEET_ROWS", 10)
    write(solved("hub-median"), tmp_path / "plan.xlsx")
    sheets = [sheet for sheet in openpyxl.load_workbook(tmp_path / "plan.xlsx") if sheet.title.startswith("Routes")]
    assert [sheet.max_row - 1 for sheet in sheets] == [10, 10, 5]


def test_each_point_of_a_front_can_be_written(tmp_path):
    result = solve(reports.recipe("hub-covering", names="ABCDE"))
    assert len(result.front) > 1
    for k, point in enumerate(result.front, 1):
        write(result, tmp_path / "hubs.csv", point=k, table="hubs")
        rows = records(tmp_path / "hubs.csv")
        assert [[row["hub"] for row in rows if row["period"] == t] for t in "12"] == point["hubs"]
        write(result, tmp_path / "routes.csv", point=k, table="routes")
        covered = sum(float(row["flow"]) for row in records(tmp_path / "routes.csv") if row["covered"] == "yes")
        assert covered == pytest.approx(point["objectives"]["covered_flow"])
    write(result, tmp_path / "point.xlsx", point=1)
    assert openpyxl.load_workbook(tmp_path / "point.xlsx")["Summary"]["A1"].value == "Point 1"


@pytest.mark.parametrize("model", MODELS)
def test_geojson_has_each_site_at_its_longitude_and_latitude(model, tmp_path):
    write(solved(model), tmp_path / "network.geojson")
    features = json.loads((tmp_path / "network.geojson").read_text())["features"]
    places = dict(zip(NAMES, map(list, zip(*reversed(reports.PLACES.values()), strict=True)), strict=True))
    hubs = set()
    for geometry, own in ((feature["geometry"], feature["properties"]) for feature in features):
        expected = places[own["name"]] if geometry["type"] == "Point" else [places[own["from"]], places[own["to"]]]
        assert geometry["coordinates"] == expected
        hubs |= {own["name"]} if own["kind"] == "hub" and own.get("period", 1) == 1 else set()
    assert hubs == set(solved(model).hubs[0] if "periods" in solved(model) else solved(model).hubs)


def test_geojson_lines_are_cut_at_the_antimeridian(tmp_path):
    recipe = reports.recipe(names="AB", options={"hubs": 1, "open": ["B"]})
    recipe = attrs.evolve(recipe, data=recipe.data.replace(latitude=[0, 30], longitude=[170, 200]))
    write(solve(recipe), tmp_path / "network.geojson")
    line = json.loads((tmp_path / "network.geojson").read_text())["features"][0]["geometry"]
    assert line["coordinates"] == [[[170, 0], [180, 10]], [[-180, 10], [-160, 30]]]


def test_figures_have_a_panel_for_each_period_and_names_as_text(tmp_path):
    write(solved("hub-covering"), tmp_path / "both.png", dpi=30)
    write(solved("hub-covering"), tmp_path / "one.png", dpi=30, period=2)
    both, one = imread(tmp_path / "both.png"), imread(tmp_path / "one.png")
    assert both.shape[0] == pytest.approx(2 * one.shape[0], abs=2)
    assert one[..., :3].std() > 0.02
    write(solved("hub-median"), tmp_path / "map.svg")
    tags = {element.tag.partition("}")[2] for element in ElementTree.parse(tmp_path / "map.svg").iter()}
    assert "path" in tags
    assert not tags & {"script", "r"}


@pytest.mark.parametrize(
    ("model", "file", "options", "cause"),
    [
        ("hub-median", "plan.docx", {}, "must end in one of .*csv"),
        ("hub-median", "missing/plan.html", {}, "cannot be written"),
        ("hub-median", "plan.csv", {"table": "route"}, 'did you mean "routes"'),
        ("hub-median", "plan.csv", {"tabel": "routes"}, 'did you mean "table"'),
        ("hub-median", "plan.csv", {"point": 1}, "has no front"),
        ("hub-covering", "plan.csv", {"point": 0}, "must be from 1 to"),
        ("hub-covering", "plan.png", {"period": 3}, "must be from 1 to 2"),
        ("facility", "plan.png", {}, "has no hubs to draw"),
    ],
)
def test_what_cannot_be_written_is_refused(model, file, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        write(solved(model), tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_the_commands_write_files_and_spare_the_inputs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flows = "origin,destination,amount\nA,B,1\nB,C,2\n"
    (tmp_path / "plan-links.csv").write_text(flows)
    (tmp_path / "km.csv").write_text(",A,B,C\nA,0,1,2\nB,1,0,1\nC,2,1,0\n")
    solving = ["solve", "--flows", "plan-links.csv", "--distances", "km.csv", "--hubs", "1", "--quiet"]
    assert run([*solving, "--report", "km.csv", "--out", "result.json"]) == 2
    assert not (tmp_path / "result.json").exists()
    assert run([*solving, "--report", "page.html", "--out", "result.json"]) == 0
    assert "1 hub for 3 sites" in reports.Page(tmp_path / "page.html").text
    capsys.readouterr()
    assert run(["export", "result.json", "--out", "a.xlsx", "--out", "a.lp"]) == 0
    assert capsys.readouterr().out.split() == ["a.xlsx", "a.lp"]
    for arguments, cause in [
        (["--out", "plan.csv"], "is one of the inputs"),
        (["--out", "result.json", "--set", "use=html"], "is one of the inputs"),
        (["--out", "a.geojson"], "needs the sites' latitude"),
        (["--out", "a.csv", "--set", "table"], "must set an option"),
    ]:
        assert run(["export", "result.json", *arguments]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "plan-links.csv").read_text() == flows
    (tmp_path / "km.csv").unlink()
    assert run(["export", "result.json", "--out", "hubs.csv", "--set", "table=hubs"]) == 0
    assert run(["export", "result.json", "--out", "a.xlsx"]) == 2
    assert "km.csv: there is no such file" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".html", ".csv", ".geojson"])
@pytest.mark.parametrize("junk", [None, "text", [{}], {"a": [1]}])
def test_a_damaged_result_gives_a_file_or_a_message(suffix, junk, tmp_path):
    result, refused = solved("hub-median"), 0
    for key in (
        "hubs",
        "parts",
        "throughput",
        "allocation",
        "links",
        "history",
        "summary",
        "recipe",
        "inputs",
        "front",
    ):
        try:
            write(Result({**result, key: junk}, "result.json"), tmp_path / f"out{suffix}")
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("model", ["hub-median", "balanced-hub", "profit-network", "profit-capacitated"])
def test_the_lanes_and_spokes_cost_what_the_parts_say(model):
    recipe = reports.recipe(model, options={"collection": 1.3})
    skewed = recipe.data.arrays["distance"] * (1 + 0.2 * np.tri(5))
    result = solve(attrs.evolve(recipe, data=recipe.data.replace(distance=skewed, time=skewed / 50)))
    frames, parts = result.frames(), result.parts
    moving = parts.get("transport_cost") or parts["collection"] + parts["transfer"] + parts["distribution"]
    spokes, links = frames["allocation"].dropna(), frames["links"]
    assert spokes["cost"].sum() + sum(links.get("cost", ())) == pytest.approx(moving)
    assert spokes["sent"].sum() == pytest.approx(spokes["received"].sum())
    ends = [[NAMES.index(name) for name in spokes[key]] for key in ("site", "hub")]
    assert list(spokes["distance"]) == pytest.approx(skewed[*ends]) == list(50 * spokes["time"])


def test_a_model_that_puts_no_price_on_transport_has_no_costs_on_its_lanes():
    assert list(solved("hub-covering").frames(point=1)["links"]) == ["from", "to", "flow", "kind", "period", "distance"]


def test_every_table_is_a_frame_and_the_exported_allocation_can_be_given(tmp_path):
    recipe = reports.recipe(names="ABCDE", options={"allocation": "single"}, units={"money": "€"})
    result = reports.flagged(solve(recipe), "--baseline", "A")
    frames = result.frames()
    assert {"hubs", "hubs_summary", "parts", "routes", "changes", "against_the_baseline"} <= set(frames)
    assert list(frames["changes"].query("change == 'opens'")["site"]) == [hub for hub in result.hubs if hub != "A"]
    (file,) = write(result, tmp_path / "plan.csv", table="allocation")
    assert "cost (€)" in records(file)[0]
    for value in (frames["allocation"], file):
        assert solve(attrs.evolve(recipe, given={"allocation": value})).objective == pytest.approx(result.objective)
