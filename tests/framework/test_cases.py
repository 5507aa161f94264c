import json

import attrs
import numpy as np
import openpyxl
import pytest

import spokewise
from spokewise import InputError, Recipe, Result, Scenario, Units
from spokewise.cli import run
from spokewise.running import Run
from support import reports

NAMES = "ABCDE"
DATA = reports.recipe(names=NAMES).data
FLOW, DISTANCE = DATA.arrays["flow"], DATA.arrays["distance"]
ENDS = np.isin(np.arange(5), [0, 1])
CASES = {
    "usual": {"weight": 40},
    "peak": {"weight": 8, "flow": {"times": 1.2}},
    "west": {
        "weight": 4,
        "flow": [{"times": 3, "sites": ["A", "b"]}, {"value": 0, "origins": "C", "destinations": "D"}],
    },
}
WEST = np.where(ENDS[:, None] | ENDS, 3, 1) * FLOW
WEST[2, 3] = 0
SHEET = [
    ["Case", "Weight", "Change", "Site", "Origin", "Destination", "Times", "Value"],
    ["usual", 40],
    ["peak", 8, "flow", "", "", "", 1.2],
    ["west", 4, "flow", "A", "", "", 3],
    ["", "", "flow", "b", "", "", 3],
    ["west", "", "flow", "", "C", "D", "", 0],
    ["other", 0, "closed", "A"],
    ["", "", "closed", "", "B", "C"],
    ["", "", "model.hubs", "", "", "", "", 3],
]


def recipe(cases=CASES, model="hub-median", **tables):
    return reports.recipe(model, names=NAMES, cases=cases, **tables)


def plain(options=None, **arrays):
    return reports.solve(attrs.evolve(reports.recipe(names=NAMES, options=options), data=DATA.replace(**arrays)))


@pytest.mark.parametrize(("case", "flow"), [("base", FLOW), ("usual", FLOW), ("PEAK", 1.2 * FLOW), ("west", WEST)])
def test_a_case_alone_is_the_changed_data(case, flow):
    result = reports.solve(recipe(case=case, uncertainty=["regret"]))
    assert result.objective == pytest.approx(plain(flow=flow).objective)
    assert f"Case       {case.lower()}" in result.text()
    assert spokewise.verify(result)


@pytest.mark.parametrize("handler", ["expected", "worst-case", "regret", "cvar", "saa"])
def test_the_cases_are_weighted_scenarios_under_any_handler(handler):
    spec = {"use": handler, **({"samples": 4, "replications": 2, "reference": 20} if handler == "saa" else {})}
    listed = [Scenario(w / 52, {"flow": flow}) for w, flow in ((40, FLOW), (8, 1.2 * FLOW), (4, WEST))]
    by_hand = attrs.evolve(recipe({}, uncertainty=[spec]), data=DATA.with_scenarios("scenarios", listed))
    result = reports.solve(recipe(uncertainty=[spec]))
    assert result.objective == pytest.approx(reports.solve(by_hand).objective)
    assert handler == "saa" or "peak" in result.text()
    assert spokewise.verify(result)


def test_a_closed_hub_is_not_opened_alone_and_has_failed_as_a_scenario():
    hub = plain().hubs[0]
    cases = {"usual": {}, "shut": {"closed": [hub]}}
    assert reports.solve(recipe(cases, case="shut")).objective == pytest.approx(plain({"closed": [hub]}).objective)
    result = reports.solve(recipe(cases, uncertainty=["expected"]))
    left = [NAMES.index(name) for name in result.hubs if name != hub]
    assert result.expected["cost"][1]["value"] == pytest.approx(reports.median_cost(DATA, left))
    with pytest.raises(InputError, match="single allocation"):
        reports.solve(recipe(cases, uncertainty=["expected"], options={"allocation": "single"}))


def test_traffic_goes_round_a_closed_road():
    changed = Run(recipe({"bridge": {"closed_roads": [["A", "B"]]}}, case="bridge")).study.instance.arrays["distance"]
    expected = DISTANCE.copy()
    expected[0, 1] = expected[1, 0] = min(DISTANCE[0, k] + DISTANCE[k, 1] for k in (2, 3, 4))
    assert changed == pytest.approx(expected)


def test_a_case_picks_periods_by_label_and_changes_the_data_s_own_scenarios():
    one = recipe({"late": {"flow": {"times": 2, "periods": [2032]}}}, "hub-covering", case="late")
    flow = one.data.arrays["flow"]
    data = attrs.evolve(one.data, axes={"flow": {"period": [2031, 2032]}})
    instance = Run(attrs.evolve(one, data=data.with_scenarios("s", [Scenario(1, {"flow": 5 * flow})]))).study.instance
    assert instance.arrays["flow"] == pytest.approx(flow * [[[1]], [[2]]])
    assert instance.scenarios["s"][0].arrays["flow"] == pytest.approx(flow * [[[5]], [[10]]])


@pytest.mark.parametrize("kind", ["csv", "semicolons", "xlsx"])
def test_a_sheet_of_cases_is_read_and_saved_with_the_result(kind, tmp_path):
    path, out = tmp_path / f"cases.{'xlsx' if kind == 'xlsx' else 'csv'}", str(tmp_path / "result.json")
    if kind == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["something else"])
        sheet = book.create_sheet("Cases")
        for row in SHEET:
            sheet.append(row)
        book.save(path)
    else:
        text = "\n".join(",".join(map(str, row)) for row in SHEET)
        path.write_text(text if kind == "csv" else text.replace(",", ";").replace("1.2", "1,2"))
    by_sheet, by_table = (reports.solve(recipe(cases, uncertainty=["expected"])) for cases in (str(path), CASES))
    assert by_sheet.expected == by_table.expected
    arguments = ["--cases", str(path), "--case", "other", "--out", out, "--workers", "1", "--quiet"]
    assert run(["solve", str(reports.on_disk(tmp_path)), *arguments]) == 0
    path.unlink()
    assert len(Result.load(out).hubs) == 3 and "A" not in Result.load(out).hubs
    assert spokewise.verify(out)


@pytest.mark.parametrize(
    ("cases", "tables", "cause"),
    [
        (CASES, {"case": "peek"}, 'no case "peek"; did you mean "peak"'),
        ({"x": {"flwo": {"times": 2}}}, {"case": "x"}, 'cases.x.flwo: unknown key; did you mean "flow"'),
        ({"x": {"flow": 1.2}}, {}, "cases.x.flow: must be a table such as"),
        ({"x": {"flow": {"times": 2, "value": 1}}}, {}, "either times or value"),
        ({"x": {"flow": {"times": 2, "sites": ["Z"]}}}, {"case": "x"}, 'cases.x.flow.sites: there is no node "Z"'),
        ({"x": {"closed": ["Z"]}}, {"case": "x"}, 'cases.x.closed: there is no node "Z"'),
        ({"x": {"capacity": {"times": 2}}}, {"case": "x"}, 'no array "capacity"'),
        ({"x": {"flow": {"times": 2, "periods": [1]}}}, {"case": "x"}, "has no period axis"),
        ({"x": {"model": {"hubs": 3}}}, {"uncertainty": ["expected"]}, "sets model.hubs, but all scenarios share"),
        ({"x": {"weight": 0}}, {"uncertainty": ["expected"]}, "a weight above 0"),
        ([["case", "change", "times"], ["x", "flow", "1,200"]], {}, "row 2, column C: .* both ways"),
        ([["case", "change", "times"], ["x", "flow", "n/a"]], {}, "row 2, column C: must be a number"),
        ([["case", "weight"], ["x", 2], ["Source: sales"]], {}, "row 3: .* no change and no weight"),
        ({"x": {"weight": 40}, "y": {}}, {"uncertainty": ["expected"]}, "cases.y: needs a weight"),
        ([["case", "chnage"], ["x", "flow"]], {}, 'did you mean "change"'),
        ([["case", "times"], ["x", 2]], {}, "needs what to change"),
    ],
)
def test_a_fault_in_a_case_is_named(cases, tables, cause):
    with pytest.raises(InputError, match=cause):
        reports.solve(recipe(cases, **tables))


def test_cases_that_play_no_part_or_lack_the_base_get_a_note():
    assert "play no part" in reports.solve(recipe()).notes[0]
    assert "unchanged data" in reports.solve(recipe({"peak": CASES["peak"]}, uncertainty=["expected"])).notes[0]


def test_a_limit_may_be_a_share():
    def solved(limit):
        objectives = {"use": "lexicographic", "order": ["cost", "covered_flow"], "limits": {"covered_flow": limit}}
        return reports.solve(recipe({}, "hub-covering", objectives=objectives))

    total = (recipe({}, "hub-covering").data.arrays["flow"] * (1 - np.eye(5))).sum()
    share = np.floor(100 * solved(0).objectives["covered_flow"] / total) + 1
    result = solved(f"{share:.0f}%")
    assert result.objectives == solved(share / 100 * total).objectives != solved(0).objectives
    assert spokewise.verify(result)
    for limits, cause in (({"covered_flow": "190%"}, "or a share"), ({"cost": "9%"}, "no total")):
        with pytest.raises(InputError, match=cause):
            reports.solve(recipe({}, "hub-covering", objectives={"use": "lexicographic", "limits": limits}))


def test_units_are_in_the_summary():
    result = reports.solve(recipe({}, units={"money": "€", "flow": "parcel", "period": "year"}))
    assert f"(€{result.objective:,.0f} a year)" in result.text()
    assert "throughput (parcels)" in result.text() and "amount (€)" in result.text()
    with pytest.raises(InputError, match=r'units.mony: unknown option; did you mean "money"'):
        Recipe(units={"mony": "€"})


@pytest.mark.parametrize(
    ("units", "said"),
    [
        ({"money": "TRY", "flow": "kg", "period": "day"}, ["−2.50 m TRY a day", "0.80 TRY per kg"]),
        ({"money": "US$", "flow": "items", "period": "hour"}, ["−US$2.50 m an hour", "US$0.80 an item"]),
        ({"flow": ("person", "people")}, ["−2.50 m", "0.80 a person"]),
    ],
)
def test_figures_are_said_as_people_say_them(units, said):
    assert [Units(**units).total(-2.5e6, "money"), Units(**units).per_unit(0.8)] == said


def test_no_output_replaces_a_sheet_of_cases_or_an_allocation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path, book = str(reports.on_disk(tmp_path)), openpyxl.Workbook()
    for name, rows in (("Cases", SHEET[:3]), ("Today", [["A", "B"], ["C", "D"]])):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    content, quiet = (tmp_path / "book.xlsx").read_bytes(), ["--workers", "1", "--quiet"]
    assert run(["solve", path, "--set", "cases='book.xlsx#Cases'", "--out", "cases.json", *quiet]) == 0
    assert run(["solve", path, "--out", "plain.json", *quiet]) == 0
    for arguments in (
        ["solve", path, "--cases", "book.xlsx#Cases", "--report", "book.xlsx", *quiet],
        ["solve", path, "--baseline", "book.xlsx#Today", "--out", "book.xlsx", *quiet],
        ["compare", path, "--cases", "book.xlsx", "--report", "book.xlsx", *quiet],
        ["export", "cases.json", "--out", "book.xlsx"],
        ["export", "plain.json", "--baseline", "book.xlsx#Today", "--out", "book.xlsx"],
    ):
        assert run(arguments) == 2
        assert "input" in capsys.readouterr().err
    assert (tmp_path / "book.xlsx").read_bytes() == content


def test_out_of_sample_draws_from_the_cases(tmp_path, capsys):
    out, table = str(tmp_path / "result.json"), tmp_path / "table.json"
    result = spokewise.solve(recipe(uncertainty=["expected"]), workers=1, out=out)
    assert run(["out-of-sample", out, "--samples", "100", "--out", str(table)]) == 0
    drawn = sorted({round(value, 3) for value in json.loads(table.read_text())["results"][0]["values"]})
    assert drawn == pytest.approx(sorted(row["value"] for row in result.expected["cost"]))
