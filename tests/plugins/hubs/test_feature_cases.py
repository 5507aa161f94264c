"""The acceptance cases of the route and design features that solve quickly."""

import json

import pytest

import spokewise

ROUTES = (
    "access all-routes centre direct emissions handling on-time promise promise-by-pair promise-direct-capacity "
    "promise-worst-case throughput throughput-expected time-front"
)
DESIGN = "everything one-new periods periods-sizes rules sizes sizes-throughput today trucks trucks-expected"
NAMES = [("carrier-routes", name) for name in ROUTES.split()] + [("carrier-design", name) for name in DESIGN.split()]
CASES = [(folder, f"{name}-{allocation}") for folder, name in NAMES for allocation in ("multiple", "single")]
SLOW = {"everything-multiple", "everything-single", "trucks-single", "trucks-expected-single"}
"""These take over a second."""


@pytest.mark.parametrize(
    ("folder", "name"), [case for case in (*CASES, ("carrier-design", "assigned-single")) if case[1] not in SLOW]
)
def test_acceptance_case(cases, folder, name):
    expected = json.loads((cases / folder / "expected.json").read_text())[name]
    result = spokewise.solve(cases / folder / f"{name}.toml", workers=1)
    assert result.status == "optimal"
    if "front" in expected:
        front = sorted((point["objectives"] for point in result["front"]), key=lambda point: point["worst_time"])
        assert front == [pytest.approx(point, rel=1e-6) for point in expected["front"]]
    else:
        key = "objective" if "objective" in expected else "objectives"
        assert result[key] == pytest.approx(expected[key], rel=1e-6)
