import csv
import io
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from spokewise import InputError
from support.reading import DISTANCE, FLOW, LONG, NAMES, PAIRS, SITES, load, load_files, matrix, noted, text

CLEAN, GRID = text(LONG), matrix(FLOW)
HEAD = "origin,destination,amount\n"
AIRPORTS = Path(__file__).parents[3] / "examples" / "airports"


def german(value):
    return f"{value:,.1f}".translate(str.maketrans(",.", ".,"))


def totalled(name):
    rows = [[*GRID[0], name], *([*row, sum(row[1:])] for row in GRID[1:])]
    return text([*rows, [name, *FLOW.sum(0).tolist(), FLOW.sum()]], number=str)


SAME_FLOWS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text(LONG, "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "dos": CLEAN.encode("cp850") + b"\x1a",
    "decimal commas": text(LONG, ";", german),
    "stated separator": "sep=;\n" + text(LONG, ";", german),
    "thousands": text(LONG, number=lambda v: f'"{v:,.2f}"'),
    "spaces in numbers": text(LONG, ";", lambda v: german(v).replace(".", "\u202f")),
    "swiss": text(LONG, ";", lambda v: f"{v:,.1f}".replace(",", "'")),
    "currency": text(LONG, "|", lambda v: f"{v} €"),
    "aligned": text(LONG, "    "),
    "title": "Shipments, from 2020 to 2024\n\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "margin": text([["", *row, ""] for row in LONG]),
    "total": CLEAN + "Grand Total,,16300.5\n",
    "unlabelled total": CLEAN + f",,{FLOW.sum()}\n",
    "subtotal": text([*LONG[:4], ["Köln Total", "", 1207.5], *LONG[4:], ["Total", "Total", 1.0]]),
    "footer": CLEAN + "\nSource: the warehouse system\n",
    "repeated header": text([*LONG[:5], LONG[0], *LONG[5:]]),
    "spaces and case": CLEAN.upper().replace(",", " ,\xa0"),
    "quotes and spaces": text([[f' "{cell}" ' for cell in row] for row in LONG]),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no accents": CLEAN.replace("ö", "o"),
    "other headings": text([["Weight (kg)", "To", "Note", "FromSite"], *([v, b, "x", a] for a, b, v in PAIRS)]),
    "unknown amount": CLEAN.replace("amount", "widgets"),
    "no header": text(PAIRS),
    "reversed rows": text([LONG[0], *PAIRS[::-1]]),
    "repeated pair": CLEAN.replace("NA,007,7", "NA,007,3\nna,007,4"),
    "matrix": text(GRID),
    "matrix with tabs": text(GRID, "\t"),
    "matrix with a corner": "From / to" + text(GRID, ";", german),
    "matrix without a corner": text(GRID)[1:],
    "matrix in another order": text([[row[k] for k in (0, 3, 1, 4, 2)] for row in [GRID[0], *GRID[:0:-1]]]),
    "matrix with a title and margin": "Flows,2024\n\n" + text([["", *row] for row in GRID]) + "\nSource: us\n",
    "matrix with a crossed diagonal": text(GRID, number=lambda v: f"{v or 'x'}"),
    "matrix with a blank diagonal": text(GRID, number=lambda v: f"{v or ''}"),
    "matrix with totals": totalled("Total"),
    "matrix with margins": totalled("All"),
    "matrix with unlabelled totals": totalled(""),
    "numbers above names": text([["", "", 1, 2, 3, 4], *([k or "", *row] for k, row in enumerate(GRID))]),
    "names above numbers": text(
        [["", *GRID[0]], ["Name", "ID", 1, 2, 3, 4], *([r[0], k, *r[1:]] for k, r in enumerate(GRID[1:], 1))]
    ),
    "matrix with remarks": text([[*row, "checked" if k else "Remark"] for k, row in enumerate(GRID)]),
    "title like a header": "From 2020,To 2024\n" + CLEAN,
    "matrix with a subtotal": text([*GRID[:3], ["North Total", *FLOW[:2].sum(0).tolist()], *GRID[3:]]),
    "order numbers": text([["Shipments ID", *LONG[0][:2], "Mass"], *([k, *row] for k, row in enumerate(PAIRS))]),
    "two label columns": text([[k or "No", *row] for k, row in enumerate(GRID)]),
}


@pytest.mark.parametrize("form", SAME_FLOWS)
def test_flows_as_people_save_them(tmp_path, form):
    instance = load_files(tmp_path, {"flows": SAME_FLOWS[form], "sites": SITES})
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("windows", "read as cp1252"),
        ("title", "a title: row 1"),
        ("total", "totals: row 14"),
        ("footer", "text: row 15"),
        ("no accents", '"Koln" is taken for "Köln"'),
        ("unknown amount", '"widgets"'),
        ("no header", "no header"),
        ("repeated pair", "summed"),
        ("matrix with totals", "totals: column F"),
    ],
)
def test_nothing_is_dropped_or_guessed_in_silence(tmp_path, form, note):
    assert noted(load_files(tmp_path, {"flows": SAME_FLOWS[form], "sites": SITES}), note)


@pytest.mark.parametrize("form", ["clean", "matrix", "decimal commas", "byte-order mark"])
def test_clean_files_have_no_notes(tmp_path, form):
    assert load_files(tmp_path, {"flows": SAME_FLOWS[form], "sites": SITES}).notes == ()


@pytest.mark.parametrize(
    "sites",
    [
        "Our depots\n\n" + SITES.replace(",", ";") + "\nAs of May\n",
        SITES + "NA,3,0\nTotal,6,8\n",
        "No.,Y (km),Name,Region,X (km)\n1,0,Köln,W,0\n2,0,NA,W,3\n3,4,007,E,3\n4,4,0E0,E,0\n",
        SITES + "Sum,6,8\n",
        SITES.replace("site", "Filiale"),
        SITES.replace("site", ""),
    ],
)
def test_sites_as_people_save_them(tmp_path, sites):
    instance = load_files(tmp_path, {"flows": CLEAN, "sites": sites})
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"flows": HEAD + "Köln,NA,1\nKöllen,NA,2\n"}, 'row 3, column A: "Köllen" is not in sites.csv; did you mean'),
        ({"flows": HEAD + "Köln,7,1\n"}, 'row 2, column B: "7" is not in'),
        ({"flows": HEAD + "Köln,NA,lots\n"}, 'row 2, column C: "lots" is not a number'),
        ({"flows": HEAD + "Köln,NA,1\nNA,007,nan\n"}, '"nan" is not a number'),
        ({"flows": HEAD + "Köln,NA,1e999\n"}, "is too large"),
        ({"flows": HEAD + "Köln,NA,-1\n"}, "row 2, column C: .* cannot be negative"),
        ({"flows": HEAD + "Köln,NA,1\n,007,2\nNA,007,1\n"}, "row 3, column A: the origin is missing"),
        ({"flows": CLEAN + "Köln"}, "row 14, column B: the destination is missing"),
        ({"flows": CLEAN + ",,5\n"}, "row 14, column A: the origin is missing"),
        ({"flows": HEAD + "Köln,NA,1,200\n"}, "row 2: has more cells than the header"),
        ({"flows": HEAD + 'Köln,NA,"1\nNA,007,2\n'}, "row 2: a quotation mark is not closed"),
        ({"flows": HEAD}, "no rows of data"),
        ({"flows": "from;to;kg\nKöln;NA;1.200\n"}, "row 2, column C: .* may be 1.2 or 1200; set decimal"),
        ({"flows": "from;to;kg\nKöln;NA;1.5\nNA;007;2,5\n"}, "row 3, column C: .* has a decimal comma, but"),
        ({"flows": "from,to,kg,pallets\nKöln,NA,1,2\n"}, 'any of "kg", "pallets" could be the flow'),
        ({"flows": "a,b,c\nKöln,NA,1\n"}, "needs columns for origin and destination"),
        ({"flows": "0,1,2\n1,0,3\n2,3,0\n"}, "a matrix with the sites' names"),
        ({"flows": text([*GRID, GRID[1]])}, 'row 6, column A: "Köln" is in the matrix twice'),
        ({"flows": text([*GRID, ["", 1, 1, 1, 1]])}, "row 6: has numbers, but no label"),
        ({"sites": SITES + "NA,9,9\n"}, 'row 6, column A: "NA" is also in row 3'),
        ({"sites": SITES.replace("3,0", "3,")}, "row 3, column C: the y is missing"),
        ({"sites": SITES.replace("x,y", "lat,lon").replace("3,0", "120,40")}, "row 3, column B: .* swapped"),
        ({"sites": SITES.replace("x,y", "lat,other")}, "none for longitude"),
        ({"sites": SITES.replace("x,y", "a,b")}, "has no distances"),
        ({"distances": "from,to,km\nKöln,NA,3\n"}, 'has no distance for "Köln" to "007"'),
        ({"distances": "from,to,km\nKöln,NA,3\nKöln,NA,4\n"}, "row 3, column C: .* is 4 here, but 3 earlier"),
        ({"flows": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"}, "is not text"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load_files(tmp_path, {"flows": CLEAN, "sites": SITES, **files})


@pytest.mark.parametrize(("decimal", "amount"), [(".", 1.2), (",", 1200)])
def test_the_recipe_settles_the_decimal_mark(tmp_path, decimal, amount):
    instance = load_files(tmp_path, {"flows": "from;to;kg\nKöln;NA;1.200\n", "sites": SITES}, decimal=decimal)
    assert instance.arrays["flow"].sum() == amount


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1254", ("AĞRI", "İZMİR")),
        ("cp1250", ("Łódź", "Gdańsk")),
        ("cp1252", ("São Paulo", "Besançon")),
        ("cp1251", ("Москва", "Новосибирск")),
    ],
)
def test_code_pages(tmp_path, page, names):
    files = {key: text(matrix(FLOW[:2, :2], names)).encode(page) for key in ("flows", "distances")}
    assert load_files(tmp_path, files).names == names
    assert load_files(tmp_path, files, encoding=page).names == names


def test_columns_named_in_the_recipe(tmp_path):
    files = {"flows": text([["a", "b", "c", "flow"], *([*row, 1] for row in PAIRS)]), "sites": SITES}
    columns = {"origin": "B", "destination": "a", "amount": "c"}
    instance = load_files(tmp_path, files, columns=columns)
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW.T)
    assert noted(instance, 'not used: column "flow"')
    with pytest.raises(InputError, match=r'columns.capacity: no table has a column "size"'):
        load_files(tmp_path, files, columns={**columns, "capacity": "size"})
    with pytest.raises(InputError, match='did you mean "origin"'):
        load_files(tmp_path, files, columns={"orign": "a"})


@pytest.mark.parametrize(
    "names",
    [("<script>x", "=1+1", 'a "b", c'), ("SUM", "ALL", "TOT"), ("O", "D", "I"), ("Adana", "Van", "To Kwa Wan"), "123"],
)
@pytest.mark.parametrize("shape", ["matrix", "long"])
def test_odd_names_stay_names(tmp_path, names, shape):
    rows = matrix(DISTANCE[:3, :3], names)
    if shape == "long":
        rows = [
            ["from", "to", "n"],
            *([a, b, DISTANCE[i, j]] for i, a in enumerate(names) for j, b in enumerate(names)),
        ]
    csv.writer(stream := io.StringIO()).writerows(rows)
    instance = load_files(tmp_path, dict.fromkeys(["flows", "distances"], stream.getvalue()))
    assert instance.names == tuple(names)
    np.testing.assert_array_equal(instance.arrays["flow"], DISTANCE[:3, :3])


def test_sites_that_differ_only_by_an_accent_stay_apart(tmp_path):
    files = {"flows": HEAD + "Munster,Münster,2\n", "sites": "site,x,y\nMünster,0,0\nMunster,1,0\n"}
    assert load_files(tmp_path, files).arrays["flow"].tolist() == [[0, 0], [2, 0]]
    with pytest.raises(InputError, match="MUNSTER"):
        load_files(tmp_path, {**files, "flows": HEAD + "MUNSTER,Münster,2\n"})


def test_sites_bring_costs_and_may_have_no_flow(tmp_path):
    sites = "Id,City,Lat,Lon,Fixed Hub Cost,Capacity\n1,Quito,0,10,5,50\n2,Pole,90,0,6,60\n3,Idle,0,-170,7,70\n"
    instance = load_files(tmp_path, {"flows": HEAD + "2,1,4\n", "sites": sites})
    assert instance.names == ("Quito", "Pole", "Idle")
    assert instance.arrays["flow"][1, 0] == instance.arrays["flow"].sum() == 4
    assert (instance.arrays["fixed_cost"].tolist(), instance.arrays["capacity"].tolist()) == ([5, 6, 7], [50, 60, 70])
    np.testing.assert_allclose(instance.arrays["distance"][0], [0, 10007.557, 20015.114], rtol=1e-6)


def test_distances_given_one_way_serve_both(tmp_path):
    lower = text(matrix(np.tril(DISTANCE)), number=lambda v: f"{v or ''}")
    instance = load_files(tmp_path, {"flows": CLEAN, "distances": lower})
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)
    assert noted(instance, "6 pairs given one way")


def test_distances_beside_the_flows(tmp_path):
    rows = [[*LONG[0], "km"], *([a, b, v, DISTANCE[NAMES.index(a), NAMES.index(b)]] for a, b, v in PAIRS)]
    np.testing.assert_array_equal(load_files(tmp_path, {"flows": text(rows)}).arrays["distance"], DISTANCE)


def test_arrays_from_their_own_tables_are_matched_by_label(tmp_path):
    files = {"flows": CLEAN, "sites": SITES, "capacity": "site;t\n0E0;4\nNA;2\nSpare;9\n007;3\nKöln;1,5\n"}
    instance = load_files(tmp_path, {**files, "revenue": SAME_FLOWS["matrix in another order"]})
    assert instance.arrays["capacity"].tolist() == [1.5, 2, 3, 4]
    np.testing.assert_array_equal(instance.arrays["revenue"], FLOW)
    assert noted(instance, '"Spare"')


def test_periods_and_classes_are_leading_axes(tmp_path):
    flows = "period,class,from,to,kg\n10,slow,Köln,NA,1\n2,fast,Köln,NA,2\n2,slow,NA,Köln,4\n"
    files = {"flows": flows, "sites": SITES}
    flow = load_files(tmp_path, files).arrays["flow"]
    assert flow.shape == (2, 2, 4, 4)
    assert (flow[1, 0, 0, 1], flow[0, 1, 0, 1], flow[0, 0, 1, 0], flow.sum()) == (1, 2, 4, 7)
    summed = load_files(tmp_path, files, columns={"period": "", "class": ""}).arrays["flow"]
    np.testing.assert_array_equal(summed, flow.sum((0, 1)))


def test_values_by_site_and_period(tmp_path):
    costs = text([["site", "period", "cost"], *([s, t, 10 * t + k] for t in (2, 1) for k, s in enumerate(NAMES))])
    instance = load_files(tmp_path, {"flows": CLEAN, "sites": SITES, "fixed_cost": costs})
    assert instance.arrays["fixed_cost"].tolist() == [[10, 11, 12, 13], [20, 21, 22, 23]]


def test_scenarios(tmp_path):
    flows = "scenario,probability,from,to,kg\nlow,0.75,Köln,NA,4\nhigh,0.25,Köln,NA,8\nhigh,0.25,NA,007,4\n"
    instance = load_files(tmp_path, {"flows": flows, "sites": SITES})
    assert [(s.label, s.probability, s.arrays["flow"].sum()) for s in instance.scenarios["scenarios"]] == [
        ("low", 0.75, 4),
        ("high", 0.25, 12),
    ]
    assert instance.arrays["flow"].sum() == 6
    with pytest.raises(InputError, match=r'row 4: the scenario "high" needs one probability'):
        load_files(tmp_path, {"flows": flows.replace("0.25,NA", "0.5,NA"), "sites": SITES})


TRIPS = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 9.5\n<END OF METADATA>\n\n~ a comment\nOrigin 1\n 2 : 4.0; 3 : 2.5;\n"


def test_tntp(tmp_path):
    (tmp_path / "node.tntp").write_text("Node\tX\tY\t;\n3\t0\t4\t;\n1\t0\t0\t;\n2\t3\t0\t;\n")
    instance = load_files(tmp_path, {"flows": TRIPS + "Origin\t3\n1 : 3;\n"}, sites=tmp_path / "node.tntp")
    assert (instance.names, instance.notes) == (("3", "1", "2"), ())
    assert instance.arrays["flow"].tolist() == [[0, 3, 0], [2.5, 0, 4], [0, 0, 0]]
    assert noted(load_files(tmp_path, {"flows": TRIPS}, distance=1), "cut short")
    with pytest.raises(InputError, match="row 8: there is no zone 4"):
        load_files(tmp_path, {"flows": TRIPS + "4 : 1;"}, distance=1)


def test_too_many_sites_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit is 5,000"):
        load_files(tmp_path, {"flows": HEAD + "".join(f"a{k},b{k},1\n" for k in range(3000))}, distance=1)


def test_a_long_table_is_refused_from_its_start(tmp_path):
    flows = HEAD + "".join(f"a{k},b{k},1\n" for k in range(150_000)) + '"never reached'
    with pytest.raises(InputError, match="limit is 5,000"):
        load_files(tmp_path, {"flows": flows}, distance=1)


def test_order_numbers_are_no_amounts(tmp_path):
    files = {"flows": "Order ID,from,to\n1001,NA,007\n1002,NA,007\n", "sites": SITES}
    with pytest.raises(InputError, match="count the rows"):
        load_files(tmp_path, files)
    assert load_files(tmp_path, files, columns={"amount": ""}).arrays["flow"][1, 2] == 2


def test_one_period_with_a_name(tmp_path):
    flows = "period,from,to,kg\nspring,Köln,NA,1\n"
    with pytest.raises(InputError, match=r"flows\.csv, with a period axis .* 1 × 4 × 4"):
        load_files(tmp_path, {"flows": flows, "sites": SITES}).array("flow", (4, 4))


def test_the_airports_come_busiest_first():
    instance = load(flows=AIRPORTS / "flows.csv", sites=AIRPORTS / "sites.csv", first_nodes=20)
    assert instance.names[:3] == ("ATL", "ORD", "DFW")
    assert instance.notes == ()
    lax, jfk = instance.nodes(["LAX", "JFK"], "")
    assert instance.arrays["distance"][lax, jfk] == pytest.approx(3974, abs=5)
