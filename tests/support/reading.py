"""Small files for the readers' tests."""

import numpy as np

from spokewise import Array, Recipe
from spokewise.data.loading import load_instance
from spokewise.registry import installed

ARRAYS = {"flow": Array(2), "distance": Array(2), "revenue": Array(2), "fixed_cost": Array(1), "capacity": Array(1)}
NAMES = ("Köln", "NA", "007", "0E0")
FLOW = np.array([[0, 1200.5, 3, 4], [5, 0, 7, 8], [9, 10, 0, 12], [13, 14, 15000, 0]])
DISTANCE = np.array([[0, 3, 5, 4], [3, 0, 4, 5], [5, 4, 0, 3], [4, 5, 3, 0]])
SITES = "site,x,y\nKöln,0,0\nNA,3,0\n007,3,4\n0E0,0,4\n"
PAIRS = [[a, b, FLOW[i, j].item()] for i, a in enumerate(NAMES) for j, b in enumerate(NAMES) if i != j]
LONG = [["origin", "destination", "amount"], *PAIRS]


def matrix(values, names=NAMES):
    return [["", *names], *([name, *row] for name, row in zip(names, values.tolist(), strict=True))]


def text(rows, delimiter=",", number="{:g}".format):
    return "".join(delimiter.join(c if isinstance(c, str) else number(c) for c in row) + "\n" for row in rows)


def workbook(path, sheets):
    import xlsxwriter

    with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for k, row in enumerate(rows):
                sheet.write_row(k, 0, row)
    return path


def load(arrays=ARRAYS, **data):
    return load_instance(Recipe(data), arrays, installed())


def load_files(folder, files, **data):
    """Write a file for each key, from text or bytes, and read them."""
    for key, content in files.items():
        data[key] = folder / f"{key}.csv"
        data[key].write_bytes(content.encode() if isinstance(content, str) else content)
    return load(**data)


def noted(instance, words):
    return any(words in note for note in instance.notes)
