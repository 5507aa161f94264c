"""The forms that planners' files take, and those that used to be misread in silence."""

import json
import zipfile

import numpy as np
import pytest
import xlsxwriter

import spokewise
from spokewise import Array, InputError, Recipe
from spokewise.data.loading import load_instance
from spokewise.registry import installed
from support.reading import DISTANCE, FLOW, LONG, NAMES, PAIRS, SITES, load, load_files, matrix, noted, text, workbook

CLEAN = text(LONG)
HEAD = ["origin", "destination"]


def flows_of(folder, rows, **data):
    return load_files(folder, {"flows": text(rows, number=str), "sites": SITES}, **data)


def split(*parts):
    return [[*HEAD, "mode", "tonnes"], *([a, b, mode, share * v] for mode, share in parts for a, b, v in PAIRS)]


@pytest.mark.parametrize(
    "totals", [["Total"], ["Total 2031-2032"], ["All modes"], ["GESAMT"], [""], ["Subtotal", "Grand total"]]
)
def test_totals_in_a_third_column_are_left_out(tmp_path, totals):
    instance = flows_of(tmp_path, split(("road", 0.25), ("rail", 0.75), *((name, 1) for name in totals)))
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
    assert noted(instance, 'totals, by the column "mode"')


def test_totals_of_two_columns_and_of_periods(tmp_path):
    years, modes = {"2031": 0.25, "2032": 0.75, "Total": 1}, {"road": 0.5, "rail": 0.5, "All": 1}
    rows = [[a, b, t, m, years[t] * modes[m] * v] for t in years for m in modes for a, b, v in PAIRS]
    instance = flows_of(tmp_path, [[*HEAD, "period", "mode", "kg"], *rows])
    assert instance.labels("period", 2) == ("2031", "2032")
    np.testing.assert_array_equal(instance.arrays["flow"], [0.25 * FLOW, 0.75 * FLOW])


def test_what_only_looks_like_a_total_is_counted(tmp_path):
    customer = flows_of(tmp_path, split(("Shell", 0.75), ("Total", 0.25)))
    unnamed = flows_of(tmp_path, split(("a", 0.5), ("b", 0.125), ("c", 0.375)))
    for instance, note in ((customer, "is counted"), (unnamed, "equal the sum of the others")):
        np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
        assert noted(instance, note)
    with pytest.raises(InputError, match=r"row 14, column C: .* more than its parts"):
        flows_of(tmp_path, split(("road", 0.4), ("Total", 1)))


@pytest.mark.parametrize("heading", ["AIRCRAFT_TYPE", "Equipment", "ServiceClass", "price", "km", "acft"])
def test_codes_are_no_amounts(tmp_path, heading):
    rows = [[*HEAD, heading], *([a, b, code] for a, b, _ in PAIRS for code in (612, 905, 217))]
    with pytest.raises(InputError, match=f"no column is clearly the flow, among .*{heading}"):
        flows_of(tmp_path, rows)
    assert flows_of(tmp_path, rows, columns={"amount": heading}).arrays["flow"][0, 1] == 1734


def with_formulas(path, value, rows=LONG):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(rows):
            sheet.write_row(k, 0, row)
        sheet.write_formula(2, 2, "=1+2", None, value)
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w") as book:
        for name, content in parts.items():
            book.writestr(name, content.replace(old, new))
    return path


@pytest.mark.parametrize("saved", [b"<v>0</v>", b"<v></v>", b"<v />", b""])
def test_a_formula_without_a_value_is_refused(tmp_path, saved):
    path = rewritten(with_formulas(tmp_path / "b.xlsx", 0), b"</f><v>0</v>", b"</f>" + saved)
    with pytest.raises(InputError, match="row 3, column C: is a formula that was never calculated"):
        load(flows=path, distance=1)


def test_calculated_formulas_are_read_even_if_they_give_0(tmp_path):
    np.testing.assert_array_equal(load(flows=with_formulas(tmp_path / "a.xlsx", 3), distance=1).arrays["flow"], FLOW)
    path = rewritten(with_formulas(tmp_path / "b.xlsx", 0), b' fullCalcOnLoad="1"', b"")
    assert load(flows=path, distance=1).arrays["flow"][0, 2] == 0


def test_totals_need_no_value(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([*matrix(FLOW), ["Total", *["=SUM(B2:B5)"] * 4]]):
            sheet.write_row(k, 0, row)
    np.testing.assert_array_equal(load(flows=tmp_path / "b.xlsx", distance=1).arrays["flow"], FLOW)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ('<table:table-cell table:formula="of:=1+2"/>', "is a formula that was never calculated"),
        (
            '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
            'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>',
            '"#DIV/0!" is not a number',
        ),
    ],
)
def test_formulas_in_ods(tmp_path, cell, cause):
    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = ["".join(map(word, LONG[0])), word("a") + word("b") + cell]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "b.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<office:body><table:table table:name="S">{table}</table:table></office:body>')
    with pytest.raises(InputError, match=f"row 2, column C: {cause}"):
        load(flows=tmp_path / "b.ods", distance=1)


@pytest.mark.parametrize(
    ("x", "y", "warned"),
    [
        ([-96.77, -96.71, -96.73, -96.8], [43.61, 43.6, 43.57, 43.5], True),
        ([52.52, 48.14, 50.94, 53.55], [13.4, 11.58, 6.96, 9.99], True),
        ([-96770419, -96711251, -96774303, -96747168], [43612828, 43605813, 43572961, 43563653], True),
        ([3.5, 71.2, 40.8, 99.1], [80.3, 2.2, 45.6, 17.9], False),
        ([40, 45, 50, 42], [60, 62, 68, 61], False),
    ],
)
def test_degrees_under_x_and_y(tmp_path, x, y, warned):
    sites = text([["site", "x", "y"], *zip(NAMES, x, y, strict=True)], number=str)
    assert noted(load_files(tmp_path, {"flows": CLEAN, "sites": sites}), "longitude") == warned


@pytest.mark.parametrize(("far", "warned"), [(2147483647, True), (999, True), (1e20, True), (60, False)])
def test_a_number_for_no_route(far, warned):
    distance = DISTANCE.astype(float)
    distance[0, 3] = far
    assert noted(load(flow=FLOW, distance=distance, names=NAMES), '"Köln" to "0E0"') == warned


@pytest.mark.parametrize("word", ["inf", "No road", "∞"])
def test_no_road_is_infinity(tmp_path, word):
    rows = matrix(DISTANCE)
    rows[1][2:] = [word] * 3
    for table in (rows, [row[1:] for row in rows[1:]]):
        distance = load_files(tmp_path, {"flows": CLEAN, "distance": text(table)}, names=NAMES).arrays["distance"]
        assert distance[0].tolist() == [0, np.inf, np.inf, np.inf]
        np.testing.assert_array_equal(distance[1:], DISTANCE[1:])
    with pytest.raises(InputError, match=r"is not a number|is too large"):
        load_files(tmp_path, {"flows": text(rows), "sites": SITES})


def test_the_order_of_columns_does_not_choose_the_names(tmp_path):
    columns = [["Code", *NAMES], ["Name", *"ABCD"], ["City", *"EFGH"], ["No", *"1234"], ["x", *"0330"], ["y", *"0044"]]
    for k in range(len(columns)):
        for order in (columns[k:] + columns[:k], (columns[k:] + columns[:k])[::-1]):
            instance = load_files(tmp_path, {"flows": CLEAN, "sites": text(zip(*order, strict=True))})
            assert instance.names == NAMES
            assert instance.nodes(["koln", "b", "G"], "").tolist() == [0, 1, 2]


@pytest.mark.parametrize("word", ["NA", "n/a", "NULL"])
def test_na_is_no_flow(tmp_path, word):
    instance = flows_of(tmp_path, [LONG[0], ["Köln", "NA", word], *PAIRS])
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
    assert noted(instance, "no flow is taken for 1 blank cell")


@pytest.mark.parametrize(
    "rows",
    [
        FLOW.tolist(),
        [["Flows of 2031"], [], *(["", *row] for row in FLOW.tolist()), ["Source: us"]],
        [[4], *FLOW.tolist()],
        [[v or "" for v in row] for row in FLOW.tolist()],
        [NAMES, *FLOW.tolist()],
        matrix(FLOW)[1:],
    ],
)
def test_matrices_without_labels(tmp_path, rows):
    np.testing.assert_array_equal(flows_of(tmp_path, rows).arrays["flow"], FLOW)


def test_a_symmetric_matrix_is_not_labelled_by_its_first_row(tmp_path):
    distances = text(DISTANCE.tolist(), number=lambda v: f"{v or ''}")
    instance = load_files(tmp_path, {"flows": CLEAN, "distances": distances}, names=NAMES)
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)


def test_a_symmetric_matrix_with_a_blank_diagonal_has_one_header(tmp_path):
    table = text(matrix(DISTANCE), number=lambda v: f"{v or ''}")
    instance = load_files(tmp_path, {"flows": table, "distances": table})
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)


def test_a_workbook_without_any_label(tmp_path):
    sheets = {"Flow": FLOW.tolist(), "Coordinates": [[0, 0], [3, 0], [3, 4], [0, 4]], "Cap": [[9, 8, 7, 6]]}
    book = workbook(tmp_path / "b.xlsx", sheets | {"f": [["Kosten"], [1], [2], [3], [4]]})
    instance = load(file=book, fixed_cost=f"{book}#f", capacity=f"{book}#Cap")
    assert instance.names == ("1", "2", "3", "4")
    for name, values in {
        "flow": FLOW,
        "distance": DISTANCE,
        "fixed_cost": [1, 2, 3, 4],
        "capacity": [9, 8, 7, 6],
    }.items():
        np.testing.assert_array_equal(instance.arrays[name], values)


def test_a_matrix_without_labels_needs_an_order(tmp_path):
    bare = text(DISTANCE.tolist())
    with pytest.raises(InputError, match="gives the sites no order"):
        load_files(tmp_path, {"flows": CLEAN, "distances": bare})
    with pytest.raises(InputError, match=r"values for 3 sites, where sites.csv has 4"):
        load_files(tmp_path, {"flows": CLEAN, "sites": SITES, "distances": text(DISTANCE[:3, :3].tolist())})
    numbered = load_files(tmp_path, {"flows": "from,to,kg\n3,1,5\n", "distances": bare})
    assert (numbered.names, numbered.arrays["flow"][2, 0]) == (("1", "2", "3", "4"), 5)
    assert noted(load_files(tmp_path, {"flows": text(matrix(FLOW)), "distances": bare}), "in the order of flows.csv")


@pytest.mark.parametrize("form", ["flow first", "distance first", "with pairs", "with pairs and no n"])
def test_flow_and_distance_side_by_side(tmp_path, form):
    rng = np.random.default_rng(1)
    points, flow = rng.random((7, 2)), rng.integers(1, 900, (7, 7))
    distance = np.round(100 * np.hypot(*(points[:, None] - points).T))
    cells = [(i + 1, j + 1, flow[i, j], distance[i, j]) for i in range(7) for j in range(7)]
    rows = [cell if "pairs" in form else cell[2:] if form == "flow first" else cell[:1:-1] for cell in cells]
    instance = load_files(tmp_path, {"file": "7\n" * ("no n" not in form) + text(rows, " ")})
    np.testing.assert_array_equal(instance.arrays["flow"], flow)
    np.testing.assert_array_equal(instance.arrays["distance"], distance)


def test_a_padded_tntp_node_file(tmp_path):
    sites = "Node \tX \tY \t;\n" + "".join(line.replace(",", "  \t \t") + " \t \t; \n" for line in SITES.split()[1:])
    np.testing.assert_array_equal(load_files(tmp_path, {"flows": CLEAN, "sites": sites}).arrays["distance"], DISTANCE)


@pytest.mark.parametrize(
    ("more", "data"),
    [
        ("Far,,\n", {"names": NAMES}),
        ("Far,1,1\n", {"used_sites_only": True}),
        ("A,,\nB,1,1\nB,2,2\nC,?,3\n", {}),
        ("".join(f"s{k},1,1\n" for k in range(10_100)), {}),
    ],
    ids=["names", "on request", "faulty", "too many"],
)
def test_a_master_list_of_sites(tmp_path, more, data):
    instance = load_files(tmp_path, {"flows": CLEAN, "sites": SITES + more}, **data)
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)
    assert noted(instance, "not among the nodes")


def test_a_sound_list_of_sites_is_kept_whole(tmp_path):
    instance = load_files(tmp_path, {"flows": CLEAN, "sites": SITES + "".join(f"s{k},{k},9\n" for k in range(20))})
    assert instance.n == 24
    assert noted(instance, "used_sites_only")


def test_sites_across_the_columns(tmp_path):
    sites = "Depots\n" + text([["Code", *NAMES], ["x", *"0330"], ["y", *"0044"], ["Fixed cost", *"5678"]])
    instance = load_files(tmp_path, {"flows": CLEAN, "sites": sites, "capacity": text([NAMES[::-1], "4321"])})
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)
    assert (instance.arrays["fixed_cost"].tolist(), instance.arrays["capacity"].tolist()) == (
        [5, 6, 7, 8],
        [1, 2, 3, 4],
    )
    with pytest.raises(InputError, match='row 4, column D: "four" is not a number'):
        load_files(tmp_path, {"flows": CLEAN, "sites": sites.replace("y,0,0,4", "y,0,0,four")})


def scenarios_of(instance):
    return [(s.label, s.probability, s.arrays["flow"].sum() / FLOW.sum()) for s in instance.scenarios["scenarios"]]


@pytest.mark.parametrize(
    ("heading", "weights"),
    [("probability", (39, 13)), ("Weeks", (39, 13)), ("weight", (3, 1)), ("prob", ("75%", "25%"))],
)
def test_weights_of_scenarios_are_scaled(tmp_path, heading, weights):
    rows = [[a, b, s, weights[k], (k + 1) * v] for k, s in enumerate(("normal", "peak")) for a, b, v in PAIRS]
    instance = flows_of(tmp_path, [[*HEAD, "scenario", heading, "parcels"], *rows])
    assert scenarios_of(instance) == [("normal", 0.75, 1), ("peak", 0.25, 2)]
    assert noted(instance, "scaled to sum to 1")


def test_a_column_for_each_scenario_or_period(tmp_path):
    rows = [[a, b, v, 2 * v] for a, b, v in PAIRS]
    assert scenarios_of(flows_of(tmp_path, [[*HEAD, "Low", "High"], *rows])) == [("Low", 0.5, 1), ("High", 0.5, 2)]
    weighted = [("dry", 0.75, 1), ("wet", 0.25, 2)]
    assert scenarios_of(flows_of(tmp_path, [[*HEAD, "dry", "wet"], ["Weeks", "", 39, 13], *rows])) == weighted
    table = [[*HEAD, "dry", "wet"], *rows]
    assert scenarios_of(flows_of(tmp_path, table, columns={"scenario": {"dry": 3, "wet": 1}})) == weighted
    with pytest.raises(InputError, match=r'columns.scenario = \["dry", "wet"\]'):
        flows_of(tmp_path, table)
    years = flows_of(tmp_path, [[*HEAD, "2032", "2031"], *rows])
    assert years.axes == {"flow": {"period": ("2031", "2032")}}
    np.testing.assert_array_equal(years.arrays["flow"], [2 * FLOW, FLOW])


def by(kind, labels, heading):
    return text([[*HEAD, kind, heading], *([a, b, name, v] for name, v in labels.items() for a, b, _ in PAIRS)])


def test_classes_are_matched_by_label(tmp_path):
    files = {"flows": by("class", {"express": 1, "standard": 2}, "kg"), "sites": SITES}
    instance = load_files(tmp_path, {**files, "revenue": by("class", {"bulk": 1, "Standard": 5, "express": 9}, "eur")})
    assert instance.arrays["revenue"][:, 0, 1].tolist() == [9, 5]
    assert (instance.kinds("revenue"), instance.labels("class", 2)) == (("class",), ("express", "standard"))
    assert noted(instance, '"bulk" is left out')
    assert instance.error("revenue", "", (1, 0, 1)).place == "revenue[standard, Köln, NA]"
    with pytest.raises(InputError, match="has a class axis, where this model takes only a period axis"):
        instance.check_kinds("flow", "period")
    with pytest.raises(InputError, match='lacks the class "standard", which the flow has'):
        load_files(tmp_path, {**files, "revenue": by("class", {"express": 9, "economy": 5}, "eur")})


def test_labels_pass_through_instance_json(tmp_path):
    instance = load_files(tmp_path, {"flows": by("period", {"spring": 1, "autumn": 2}, "kg"), "sites": SITES})
    assert load_files(tmp_path, {"file": json.dumps(instance.to_json())}).labels("period", 2) == ("spring", "autumn")


def test_a_random_parameter_from_the_sites_table(tmp_path):
    (tmp_path / "s.csv").write_text("site,x,y,Uptime\nKöln,0,0,0.9\nNA,3,0,0.8\n007,3,4,1\n0E0,0,4,0.5\n", "utf-8")
    random = {"available": {"distribution": "bernoulli", "p": "uptime"}}
    instance = load_instance(Recipe({"sites": tmp_path / "s.csv"}, random=random), {"available": Array(1)}, installed())
    assert instance.arrays["uptime"].tolist() == [0.9, 0.8, 1, 0.5]


CARRIER = {"flow": Array(2), "distance": Array(2), "time": Array(2), "promise": Array(2, on_request=True)}
CARRIER |= dict.fromkeys(["fixed_cost", "handling_time", "open_cost", "close_cost"], Array(1))
CARRIER |= {"handling_cost": Array(1, on_request=True)}


@pytest.fixture
def carrier(tmp_path):
    headings = ["site", "Opening cost", "Open cost", "Closing cost", "Sorting time (min)", "Handling cost"]
    sites = [headings, *([name, 1, 2, 3 if k else "", 4, 5] for k, name in enumerate(NAMES))]
    sheets = {
        "Sites": sites,
        "Flow": LONG,
        "Distance (km)": matrix(DISTANCE),
        "Travel time (min)": matrix(2 * DISTANCE),
    }
    return workbook(tmp_path / "b.xlsx", sheets | {"Promise (h)": [[*HEAD, "hours"], ["Köln", "NA", 24]]})


def test_a_carriers_arrays_under_their_usual_headings(carrier):
    instance = load(CARRIER, file=carrier)
    by_site = {name: values.tolist() for name, values in instance.arrays.items() if values.ndim == 1}
    assert by_site == {
        "fixed_cost": [1] * 4,
        "open_cost": [2] * 4,
        "close_cost": [0, 3, 3, 3],
        "handling_time": [4] * 4,
    }
    np.testing.assert_array_equal(instance.arrays["time"], 2 * DISTANCE)
    assert instance.unread == {"handling_cost": f"{carrier}#Sites", "promise": f"{carrier}#Promise (h)"}
    assert noted(instance, 'add promise = "b.xlsx#Promise (h)" under [data]')

    asked = load(CARRIER, file=carrier, **instance.unread)
    assert (asked.unread, asked.arrays["handling_cost"].tolist()) == ({}, [5] * 4)
    assert asked.arrays["promise"][0].tolist() == [np.inf, 24, np.inf, np.inf]
    assert noted(asked, "promise in hours")
    assert not noted(asked, "not used")


def test_an_array_on_request_is_dropped_from_instance_json(tmp_path):
    (path := tmp_path / "i.json").write_text('{"format": "spokewise-instance/1", "flow": [[1]], "promise": 4}')
    assert ("promise" in load(CARRIER, file=path), "promise" in load(CARRIER, file=path, promise=path)) == (False, True)


def test_faulty_times_do_not_stop_a_recipe_that_never_asked_for_them(tmp_path):
    book = workbook(tmp_path / "b.xlsx", {"Flow": LONG, "Distance": matrix(DISTANCE), "Time": [["to do"]]})
    assert noted(load(CARRIER, file=book), "the time is not used")
    with pytest.raises(InputError, match='sheet "Time"'):
        load(CARRIER, file=book, time=book)


def test_a_result_that_names_its_sites_by_another_column_still_verifies(tmp_path):
    (tmp_path / "s.csv").write_text("name,code,x,y\nAachen,A,0,0\nBonn,B,3,0\nCelle,C,3,4\n")
    data = {"sites": str(tmp_path / "s.csv"), "flow": 1, "columns": {"site": "name"}}
    fields = spokewise.solve({"data": data, "model": {"use": "hub-median", "hubs": 1}}, workers=1).fields
    assert fields["hubs"] == ["Bonn"]
    del fields["recipe"]["data"]["columns"]
    fields["versions"]["spokewise"] = "0.1.0"
    assert spokewise.verify(spokewise.Result(fields))


def test_saa_says_why_a_sample_has_no_solution():
    recipe = Recipe(
        {"flow": FLOW, "distance": DISTANCE, "capacity": 1.01 * FLOW.sum()},
        {"use": "hub-median", "hubs": 1},
        random={"flow": {"distribution": "normal", "cv": 0.5}},
        uncertainty={"use": "saa", "samples": 10, "replications": 2, "reference": 10},
    )
    result = spokewise.solve(recipe, workers=1)
    assert result.status == "infeasible"
    assert "holds at most" in result.reason


def test_sites_with_names_like_headings_do_not_turn_a_table(tmp_path):
    names = ["Long Beach", "Da Lat", "X"]
    instance = load_files(
        tmp_path, {"capacity": text(zip(names, "567", strict=True))}, names=names[::-1], flow=1, distance=1
    )
    assert instance.arrays["capacity"].tolist() == [7, 6, 5]
    sites = text([["City", *names], ["Capacity", *"567"]])
    assert load_files(tmp_path, {"sites": sites}, flow=1, distance=1).arrays["capacity"].tolist() == [5, 6, 7]


@pytest.mark.parametrize("turned", [False, True])
def test_a_site_that_is_the_sum_of_the_others_is_pointed_out(tmp_path, turned):
    totals = [[name, "World", amount] for name, amount in zip(NAMES, FLOW.sum(1).tolist(), strict=True)]
    rows = [LONG[0], *([b, a, v] if turned else [a, b, v] for a, b, v in [*PAIRS, *totals])]
    instance = load_files(tmp_path, {"flows": text(rows, number=str)}, distance=1)
    assert noted(instance, f'"World" {"sends to" if turned else "receives from"} each site as much as all the others')
    assert not noted(load_files(tmp_path, {"flows": CLEAN}, distance=1), "all the others")


def test_a_table_in_the_place_of_a_recipe_or_of_the_scenarios_is_told_where_it_belongs(tmp_path):
    with pytest.raises(InputError, match=r"data\.scenarios: must be a list.*named as data\.flows"):
        load_files(tmp_path, {"flows": CLEAN, "scenarios": CLEAN}, distance=1)
    with pytest.raises(InputError, match="If it is data, name it in a recipe or with --data"):
        spokewise.solve(tmp_path / "flows.csv")
