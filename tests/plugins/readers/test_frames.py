import subprocess
import sys

import numpy as np
import pytest

from spokewise import InputError, solve, verify
from support.reading import DISTANCE, FLOW, LONG, NAMES, PAIRS, load

pd = pytest.importorskip("pandas")
ROWS = pd.DataFrame(PAIRS, columns=LONG[0])
SQUARE = pd.DataFrame(FLOW, NAMES, NAMES)
SITES = pd.DataFrame({"site": NAMES, "x": [0, 3, 3, 0], "y": [0, 0, 4, 4]})
FORMS = {
    "rows": ROWS,
    "shuffled rows": ROWS.sample(frac=1, random_state=0),
    "nullable": ROWS.convert_dtypes(),
    "grouped": ROWS.groupby(["origin", "destination"])["amount"].sum(),
    "square": SQUARE.iloc[::-1, [2, 0, 1, 3]],
    "pivot": ROWS.pivot_table("amount", "origin", "destination", "sum", margins=True),
    "records": ROWS.to_dict("records"),
    "columns": ROWS.to_dict("list"),
    "structured": ROWS.to_records(index=False),
    "lists": LONG,
    "array": FLOW,
    "frame without labels": pd.DataFrame(FLOW),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sites", [SITES, SITES.set_index("site")])
def test_tables_in_memory(form, sites):
    instance = load(flows=FORMS[form], sites=sites)
    assert instance.names == NAMES
    np.testing.assert_array_equal(instance.arrays["flow"], FLOW)
    np.testing.assert_array_equal(instance.arrays["distance"], DISTANCE)


def test_labelled_arrays_are_matched_and_bare_ones_are_not():
    costs = pd.Series([4, 3, 2, 1], NAMES[::-1])
    instance = load(flow=SQUARE, distance=DISTANCE, fixed_cost=costs, capacity=pd.Series([4, 3, 2, 1]))
    assert instance.names == NAMES
    assert instance.arrays["fixed_cost"].tolist() == [1, 2, 3, 4]
    assert instance.arrays["capacity"].tolist() == [4, 3, 2, 1]
    assert load(flow=SQUARE, capacity=dict(costs)).arrays["capacity"].tolist() == [1, 2, 3, 4]


def test_whole_numbers_as_labels():
    instance = load(flow=pd.DataFrame([[0, 1], [2, 0]], [20, 10], [20, 10]), capacity=pd.Series({10: 5, 20: 6}))
    assert (instance.names, instance.arrays["capacity"].tolist()) == (("20", "10"), [6, 5])


def test_errors_name_the_key():
    with pytest.raises(InputError, match=r"data\.flows, row 2, column A: the origin is missing"):
        load(flows=ROWS.replace({"Köln": None}), sites=SITES)


def test_a_result_from_frames_verifies(tmp_path):
    recipe = {"data": {"flows": ROWS, "sites": SITES}, "model": {"use": "hub-median", "hubs": 1}}
    result = solve(recipe, workers=1, out=tmp_path / "result.json")
    assert result.objective == pytest.approx((FLOW.sum(1) @ DISTANCE + FLOW.sum(0) @ DISTANCE).min())
    assert verify(tmp_path / "result.json")


def test_bare_numbers_import_no_table_library():
    code = (
        "import sys; from spokewise import Array, Recipe, Registry\n"
        "from spokewise.data.loading import load_instance\n"
        "load_instance(Recipe({'flow': [[0]]}), {'flow': Array(2)}, Registry())\n"
        "print([m for m in sys.modules if any(w in m for w in ('pandas', 'calamine', 'charset_n', '._tables'))])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
