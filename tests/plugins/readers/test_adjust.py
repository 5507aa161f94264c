import json

import numpy as np
import pytest

from spokewise import Array, InputError
from spokewise_plugins.readers._geography import great_circle
from support.reading import ARRAYS, DISTANCE, FLOW, load, load_files, noted


def test_scenarios_are_cut_and_scaled_with_the_rest(tmp_path):
    scenario = {"flow": (3 * FLOW).tolist(), "distance": (2 * DISTANCE).tolist()}
    content = {"format": "spokewise-instance/1", "flow": FLOW.tolist(), "distance": DISTANCE.tolist()}
    files = {"file": json.dumps(content | {"delay": DISTANCE.tolist(), "scenarios": [{}, scenario]})}
    instance = load_files(tmp_path, files, first_nodes=2, normalize_flow=True, distance_scale=10, capacity=7)
    changed = instance.scenarios["scenarios"][1].arrays
    np.testing.assert_allclose(instance.arrays["flow"], FLOW[:2, :2] / 1205.5)
    np.testing.assert_allclose(changed["flow"], 3 * instance.arrays["flow"])
    assert (instance.arrays["distance"][0, 1], changed["distance"][0, 1]) == (30, 60)
    assert (instance.arrays["delay"].shape, instance.arrays["capacity"]) == ((2, 2), 7)


def test_first_nodes_cuts_node_axes_only():
    arrays = ARRAYS | {"origin": Array(0)}
    instance = load(arrays, flow=FLOW, origin=[1, 2, 1, 2], fixed_cost=FLOW, capacity=[1, 2], first_nodes=2)
    assert [instance.arrays[name].shape for name in ("origin", "fixed_cost", "capacity")] == [(4,), (4, 2), (2,)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"first_nodes": 5}, "only 4 nodes"),
        ({"first_nodes": 2, "capacity": [1, 2, 3]}, "fits neither 4 nodes nor the first 2"),
        ({"first_nodes": 1, "normalize_flow": True}, "sum to 0"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        load(flow=FLOW, **data)


def test_coordinates_give_distances():
    instance = load(flow=FLOW, x=[0, 3, 3, 0], y=[0, 0, 4, 4], distance_scale=2)
    np.testing.assert_array_equal(instance.arrays["distance"], 2 * DISTANCE)


def test_swapped_coordinates_are_noticed():
    rng = np.random.default_rng(0)
    north, east = rng.uniform(47, 54, 12), rng.uniform(6, 15, 12)
    distance = great_circle(north, east) * rng.uniform(1.2, 1.3, (12, 12))
    assert load(flow=1, distance=distance, latitude=north, longitude=east).notes == ()
    assert noted(load(flow=1, distance=distance, latitude=east, longitude=north), "fit the coordinates better")
    assert noted(load(flow=1, latitude=east - 88, longitude=north - 15), "polar")
    north[4], east[4] = east[4], north[4]
    assert noted(load(flow=1, latitude=north, longitude=east), 'swapped for "5"')


def test_suspicious_distances_are_noticed():
    assert noted(
        load(flow=FLOW, distance=DISTANCE * (DISTANCE != 5)), '2 pairs of different nodes, such as "1" and "3"'
    )
    assert noted(load(flow=FLOW, distance=DISTANCE + 1), "to itself")
    assert noted(load(flow=0 * FLOW, distance=DISTANCE), "Every flow is 0")
