import numpy as np
import pytest
import xlsxwriter

from spokewise import InputError
from support.reading import DISTANCE, FLOW, LONG, NAMES, load, matrix, noted, workbook


@pytest.fixture
def book(tmp_path):
    sheets = {"Read me": [["Hello"]], "Shipments": LONG, "Distance (km)": matrix(DISTANCE), "#2": matrix(2 * FLOW)}
    return workbook(tmp_path / "my#book.xlsx", sheets)


def test_sheets_are_found_by_their_names(book):
    instance = load(file=book)
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)
    assert noted(instance, 'sheets not read: "Read me", "#2"')
    assert instance.sources["file"].path == str(book.resolve())


def test_a_sheet_is_named_after_a_hash(book):
    instance = load(flows=f"{book}##2", distances=f"{book}#distance (KM)")
    np.testing.assert_array_equal(instance.arrays["flow"], 2 * FLOW)
    with pytest.raises(InputError, match='no sheet "Shipmnts"; did you mean "Shipments"'):
        load(flows=f"{book}#Shipmnts")


def test_sheets_are_found_by_their_headings(tmp_path):
    sites = [["id", "x", "y"], [1, 0, 0], [2, 3, 4]]
    instance = load(file=workbook(tmp_path / "b.xlsx", {"Sheet1": sites, "Sheet2": [LONG[0], ["2", 1, "1,5"]]}))
    assert instance.names == ("1", "2")
    assert (instance.arrays["flow"][1, 0], instance.arrays["distance"][1, 0]) == (1.5, 5)


def test_errors_name_the_sheet(tmp_path):
    path = workbook(tmp_path / "b.xlsx", {"Flow A": [[], *LONG, ["NA", "007", True]], "Flow B": LONG})
    with pytest.raises(InputError, match='any of the sheets "Flow A", "Flow B"'):
        load(flows=path, distance=1)
    with pytest.raises(InputError, match=r'b\.xlsx: sheet "Flow A", row 15, column C: "True" is not a number'):
        load(flows=f"{path}#Flow A", distance=1)


@pytest.mark.parametrize("cell", ["XFD1048576", "CZ400000"])
def test_a_far_cell_does_not_end_the_process(tmp_path, cell):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(cell, 1)
        if cell.startswith("X"):
            sheet.write("A1", 1)
    with pytest.raises(InputError, match="stray cell"):
        load(flows=tmp_path / "b.xlsx")


def test_an_error_cell_is_not_a_blank(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, LONG[0])
        sheet.write_row(1, 0, ["a", "b"])
        sheet.write_formula(1, 2, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match='row 2, column C: "#DIV/0!" is not a number'):
        load(flows=tmp_path / "b.xlsx", distance=1)


def test_a_damaged_workbook(book):
    book.write_bytes(book.read_bytes()[:2000])
    with pytest.raises(InputError, match="is damaged"):
        load(flows=book)


def test_both_turkish_workbooks_hold_the_same_network(data):
    old, new = data / "as-found/Turkish_network.xls", data / "as-found/turkey_data.xlsx"
    one = load(file=old, fixed_cost=old, revenue=f"{old}#Fixed link cost")
    two = load(flows=f"{new}#flow_original", revenue=f"{new}#fixed_link_cost")
    assert one.names == two.names
    assert (one.n, one.names[3], one.arrays["distance"][0, 1]) == (81, "AĞRI", 329)
    for name in one.arrays:
        np.testing.assert_allclose(one.arrays[name], two.arrays[name])


def test_an_error_cell_in_xls_is_not_a_blank(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Flow")
    for k, row in enumerate([*LONG[:2], ["a", "b"]]):
        for column, cell in enumerate(row):
            sheet.write(k, column, cell)
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "b.xls")
    with pytest.raises(InputError, match='row 3, column C: "#DIV/0!" is not a number'):
        load(flows=tmp_path / "b.xls", distance=1)


def test_a_parser_that_does_not_load_is_not_blamed_on_the_workbook(book, monkeypatch):
    (book.parent / "python_calamine.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(book.parent)
    with pytest.raises(InputError, match=r"python-calamine does not load \(DLL load failed\)"):
        load(flows=book)
