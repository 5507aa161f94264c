import numpy as np
import pytest

import spokewise
from spokewise import InputError, Result, Scenario
from support.reading import DISTANCE, FLOW, NAMES, load, matrix, noted, text

MODEL = {"use": "hub-median", "hubs": 1}


def solved(**data):
    data = {"names": list(NAMES), "distance": DISTANCE.tolist(), "flow": FLOW.tolist(), **data}
    return spokewise.solve({"data": data, "model": MODEL, "uncertainty": "expected"}, workers=1)


def test_scenarios_in_a_recipe_take_files_and_weights(tmp_path):
    (tmp_path / "peak.csv").write_text(text(matrix(3 * FLOW[::-1, ::-1], NAMES[::-1])), "utf-8")
    listed = [
        {"label": "normal", "probability": 39},
        {"label": "peak", "probability": 13, "flow": tmp_path / "peak.csv"},
    ]
    result = solved(scenarios=listed)
    assert result.objective == pytest.approx(1.5 * solved(scenarios=[{}]).objective)
    assert [row["scenario"] for row in result.expected["cost"]] == ["normal", "peak"]
    result.save(tmp_path / "r.json")
    assert spokewise.verify(Result.load(tmp_path / "r.json"))
    (tmp_path / "peak.csv").write_text(text(matrix(FLOW)), "utf-8")
    with pytest.raises(spokewise.AuditError, match="has changed"):
        spokewise.verify(tmp_path / "r.json")


def test_scenarios_from_python():
    result = solved(scenarios=[Scenario(0.5, {"flow": FLOW}), Scenario(0.5, {"flow": 2 * FLOW})])
    assert result.objective == pytest.approx(solved(scenarios=[{"flow": 1.5 * FLOW}]).objective)
    assert spokewise.verify(result)
    instance = load(flow=FLOW, first_nodes=2, scenarios=[{"probability": 2, "flow": 2 * FLOW}])
    np.testing.assert_array_equal(instance.scenarios["scenarios"][0].arrays["flow"], 2 * FLOW[:2, :2])
    assert noted(instance, "scaled to sum to 1")


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ([{"flwo": 1}], 'scenarios.1.flwo: unknown array; did you mean "flow"'),
        ([{"probability": 0.5}, {}], "scenarios.2.probability: must be a number"),
        ([{"probability": 0.5}, {"probability": 0.4}], "sum to 0.9"),
        ([{}, 3], "scenarios.2: must be a table"),
        ([{"label": "wet", "flow": -1}], r"scenarios\[wet\].flow: must be a finite number"),
    ],
)
def test_faulty_scenarios(listed, words):
    with pytest.raises(InputError, match=words):
        solved(scenarios=listed)
