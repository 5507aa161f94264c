import numpy as np
import pytest

from spokewise import InputError
from support.reading import load, load_files, noted, text

AP = "3\n0 0\n3000 0\n3000 4000\n1 2 3\n4 5 6\n7 8 9\n2\n3.0\n0.75\n2.0\n"


def network(n=12, seed=0):
    rng = np.random.default_rng(seed)
    points, flow = rng.random((n, 2)), np.triu(rng.lognormal(3, 1.5, (n, n)), 1)
    return flow + flow.T, 100 * np.linalg.norm(points[:, None] - points, axis=2)


def cab(*parts):
    return f"{len(parts[0])}\n\n" + "\n".join(text(np.atleast_2d(part).tolist(), " ", repr) for part in parts)


@pytest.mark.parametrize(
    "content",
    [AP, AP.replace("\n", "\r\n").encode("utf-16"), AP.replace("\n", " "), "A title\n\n" + AP, AP + "# the end\n\x1a"],
)
def test_ap(tmp_path, content):
    instance = load_files(tmp_path, {"file": content})
    assert instance.names == ("1", "2", "3")
    assert instance.hints == {"hubs": 2, "collection": 3, "transfer": 0.75, "distribution": 2}
    assert instance.arrays["distance"].tolist() == [[0, 3, 5], [3, 0, 4], [5, 4, 0]]
    assert instance.arrays["flow"].tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    assert instance.arrays["y"].tolist() == [0, 0, 4000]


@pytest.mark.parametrize("n", [2, 3, 4, 5, 8, 12, 60])
def test_the_order_of_the_matrices_is_never_misread_in_silence(tmp_path, n):
    for seed in range(10):
        flow, distance = network(n, seed)
        np.testing.assert_array_equal(load_files(tmp_path, {"file": cab(flow, distance)}).arrays["flow"], flow)
        try:
            instance = load_files(tmp_path, {"file": cab(distance, flow)})
        except InputError as error:
            assert n < 12 and "layout" in str(error)
            continue
        swapped = np.array_equal(instance.arrays["flow"], flow)
        assert noted(instance, "distances stand before the flows" if swapped else "either matrix")
        assert swapped or n < 8


def test_appended_numbers_need_a_layout(tmp_path):
    flow, distance = network()
    files = {"file": cab(distance, flow, np.arange(12.0), np.ones(12))}
    with pytest.raises(InputError, match=r'layout = \["flow", "distance", "fixed_cost", "capacity"\]'):
        load_files(tmp_path, files)
    instance = load_files(tmp_path, files, layout=["distance", "flow", "capacity", "fixed_cost"])
    np.testing.assert_array_equal(instance.arrays["flow"], flow)
    assert instance.arrays["capacity"].tolist() == list(range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AP[:-20], "may be cut short"),
        (AP.replace("5", "five", 1), "line 6: 'five' is not a finite number"),
        (AP.replace("5", "nan", 1), "line 6: 'nan'"),
        (AP.replace("\n2\n", "\n7\n"), "number of hubs"),
        ("2.5\n1 2\n", "line 1: must begin with the number of nodes"),
        ("1000000000\n1 2\n", "the limit is 5,000"),
        ("param: W C :=\n1 1 0 0\n1 2 3 4\n2 2 0 0\n", "0 rows for the pair 2, 1"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_files(tmp_path, {"file": content})


def test_an_ampl_table_below_prose(tmp_path):
    content = "Sent in 1996\n\n25\n\nparam: W C :=\n2 1 5. 4\n1 1 0. 0\n1 2 3. 4\n2 2 0. 0\n;\n"
    instance = load_files(tmp_path, {"file": content})
    assert (instance.arrays["flow"].tolist(), instance.arrays["distance"][0, 1]) == ([[0, 3], [5, 0]], 4)


@pytest.mark.parametrize(
    ("key", "content", "expected"),
    [
        ("fixed_cost", "2\n5\n6\n", [2, 5, 6]),
        ("fixed_cost", "3\n4 5 6\n", [4, 5, 6]),
        ("fixed_cost", "cost\n4\n5\n6\n", [4, 5, 6]),
        ("fixed_cost", "[4, 5, 6]", [4, 5, 6]),
        ("fixed_cost", "1 2 3\n4 5 6\n", [[1, 2, 3], [4, 5, 6]]),
        ("fixed_cost", "site\tcost\n3\t6\n1\t4\n2\t5\n", [4, 5, 6]),
        ("revenue", "1 2 3\n4 5 6\n7 8 9\n", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    ],
)
def test_an_array_from_its_own_file(tmp_path, key, content, expected):
    assert load_files(tmp_path, {"file": AP, key: content}).arrays[key].tolist() == expected


def test_okelly_is_cab25(data):
    one, two = load(file=data / "as-found/okelly.txt"), load(file=data / "cab/CAB25.txt")
    assert (one.names, one.notes, two.notes) == (two.names, (), ())
    np.testing.assert_array_equal(one.arrays["flow"], two.arrays["flow"])
    np.testing.assert_allclose(one.arrays["distance"], two.arrays["distance"], rtol=1e-6)


def test_usa423_has_zero_distances(data):
    instance = load(file=data / "usa423/USA423.txt")
    assert instance.arrays["flow"][0, 1] == 21
    assert len(instance.notes) == 1 and noted(instance, "The distance is 0 between")
