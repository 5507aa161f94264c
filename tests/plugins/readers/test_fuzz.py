"""Any input gives an instance or an InputError."""

import json
import random
from collections import Counter

import pytest

from spokewise import InputError
from support.fuzzing import damaged
from support.reading import ARRAYS, DISTANCE, FLOW, LONG, NAMES, SITES, load, load_files, matrix, text, workbook

pytestmark = pytest.mark.filterwarnings("error")
TABLES = [
    text(LONG),
    "Title\n\n" + text(LONG, ";").replace(".", ",") + "Total;;5\n",
    text(matrix(FLOW), "\t"),
    text([["", "", 1, 2, 3, 4], *([k or "", *row] for k, row in enumerate(matrix(DISTANCE)))]),
    "scenario,probability,period,from,to,kg,km\na,0.5,1,NA,007,4,1\nb,0.5,2,007,NA,8,1\n",
    "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 4\n<END OF METADATA>\nOrigin 1\n 2 : 4.0;\n",
]
SITE_TABLES = [SITES, text([["Id", "City", "Lat", "Lon", "Capacity"], *([k, s, k, 9, 5] for k, s in enumerate(NAMES))])]
FILES = [
    "3\n0 0\n3000 0\n3000 4000\n1 2 3\n4 5 6\n7 8 9\n2\n3.0\n0.75\n2.0\n",
    "4\n" + text([*FLOW.tolist(), *DISTANCE.tolist()], " "),
    "Prose\nparam: W C :=\n1 1 0 0\n1 2 3 4\n2 1 5 4\n2 2 0 0\n",
    json.dumps({"format": "spokewise-instance/1", "names": ["a", "b"], "flow": [[0, 1], [2, 0]], "s": [{"flow": 2}]}),
]
ROLES = {
    "file": (FILES + TABLES[:1], {}, {"first_nodes": 2, "normalize_flow": True}),
    "flows": (TABLES, {"sites": SITES}, {}),
    "flow": (TABLES + FILES, {}, {}),
    "distances": (TABLES, {"flows": text(LONG)}, {}),
    "sites": (SITE_TABLES, {"flows": text(LONG)}, {}),
    "capacity": ([*SITE_TABLES, "1\n2\n3\n4\n", "[1, 2, 3, 4]", FILES[3]], {"flows": text(LONG), "sites": SITES}, {}),
}


def outcome(read, *arguments, **data):
    try:
        instance = read(*arguments, **data)
    except InputError as error:
        assert error.cause and (error.file or error.place)
        return "refused"
    assert instance.n == len(set(instance.names)) > 0 and all(instance.names)
    return "read"


@pytest.mark.parametrize("key", ROLES)
def test_damaged_text(tmp_path, key):
    samples, others, data = ROLES[key]
    contents = damaged([sample.encode() for sample in samples], 200)
    counts = Counter(outcome(load_files, tmp_path, {**others, key: content}, **data) for content in contents)
    assert min(counts["read"], counts["refused"]) > 10


def test_damaged_workbooks(tmp_path):
    path = workbook(tmp_path / "book.xlsx", {"flows": LONG, "km": matrix(DISTANCE)})
    counts = Counter()
    for content in damaged([path.read_bytes()], 10):
        path.write_bytes(content)
        counts[outcome(load, file=path)] += 1
    assert counts["refused"]


def test_odd_values_in_the_data_table():
    rng, counts = random.Random(0), Counter()
    keys = [*ARRAYS, "file", "names", "flows", "sites", "distances", "columns", "layout", "first_nodes", "x", "y"]
    values = [0, -1, 2, 10**400, 1e308, True, "", "\0", "x" * 5000, [], [[]], {}, {"a": {}}, {"a": []}, {1: 2}, [None]]
    values += [[{}], [[1, "a"]], [1, 2, 3, 4], FLOW, FLOW[:0], FLOW[None], FLOW * 1j, LONG, list(NAMES), b"x", object()]
    for _ in range(1000):
        data = {rng.choice(keys): rng.choice(values) for _ in range(rng.randint(1, 2))}
        counts[outcome(load, **{"flow": FLOW, **data})] += 1
    assert min(counts["read"], counts["refused"]) > 10
