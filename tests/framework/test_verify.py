"""`verify` refuses an edit to anything that a reader sees, or says that it did not look."""

import copy
import math
from pathlib import Path

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import AuditError, Instance, Recipe, Result, Scenario, Stopped, cli
from spokewise.running import recording

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-1" / "results"


def recipe(kind):
    rng = np.random.default_rng(1)
    flow, distance = rng.uniform(1, 9, (5, 5)), rng.uniform(1, 9, (5, 5)) * (1 - np.eye(5))
    cases = [Scenario(0.5, {"flow": flow * rng.lognormal(0, 1, (5, 1))}) for _ in range(2)]
    data, model = Instance("ABCDE", {"flow": flow, "distance": distance}), {"use": "hub-median", "transfer": 0.4}
    saa, noise = {"use": "saa", "samples": 3, "replications": 3, "reference": 20}, {"distribution": "normal", "cv": 0.4}
    two, listed = Recipe(data, model | {"hubs": 2}), data.with_scenarios("scenarios", cases)
    return {
        "plain": two,
        "infeasible": attrs.evolve(two, data=data.replace(capacity=np.full(5, 10.0))),
        "regret": attrs.evolve(two, data=listed, uncertainty=["regret"]),
        "vss": attrs.evolve(two, data=listed, uncertainty=[{"use": "expected", "vss": True}]),
        "saa": attrs.evolve(two, uncertainty=[saa], random={"flow": noise}),
        "saa-cvar": attrs.evolve(two, uncertainty=[saa, {"use": "cvar", "alpha": 0.5}], random={"flow": noise}),
        "front": Recipe(data, model, objectives="epsilon-constraint"),
        "sum": Recipe(data, model, objectives="weighted-sum"),
    }[kind]


@pytest.fixture(scope="module")
def solved():
    known = {}

    def result(kind):
        known[kind] = known.get(kind) or spokewise.solve(recipe(kind), workers=1)
        return Result(copy.deepcopy(known[kind].fields))

    return result


def edited(result, path, value):
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    place = result.fields
    for step in steps:
        place = place[step]
    if value is KeyError:
        del place[last]
    else:
        place[last] = value(place[last]) if callable(value) else value
    return result


def summarised(result):
    """With the summary that fits the other keys, as a careful forger would leave it."""
    return Result({**result, "summary": recording.summary(spokewise.running.reopen(result)[0], result)})


@pytest.mark.parametrize(
    ("kind", "path", "value", "words"),
    [
        ("plain", "objective", math.inf, "objective must be a finite number"),
        ("plain", "objective", math.nan, "objective must be a finite number"),
        ("plain", "bound", math.nan, "bound must be a finite number"),
        ("plain", "bound", -math.inf, "bound must be a finite number"),
        ("plain", "bound", None, "the bound does not reach"),
        ("plain", "gap", 0.25, "the gap is not"),
        ("plain", "gap", None, "the gap is not"),
        ("plain", "status", "perfect", "status must be optimal or feasible"),
        ("plain", "status", "infeasible", "status must be optimal or feasible"),
        ("plain", "seed", 5, '"seed"'),
        ("plain", "throughput", KeyError, '"throughput"'),
        ("plain", "parts.transfer", KeyError, '"parts"'),
        ("plain", "hubs", lambda hubs: [*hubs, "Atlantis"], '"hubs"'),
        ("plain", "summary.0.rows.0.0", "Atlantis", 'the table "Hubs"'),
        ("plain", "summary.0.note", "Open Atlantis too.", 'the table "Hubs"'),
        ("plain", "summary.0", KeyError, 'the table "Hubs"'),
        ("plain", "summary", lambda tables: [*tables, tables[0]], 'the table "Hubs" twice'),
        ("saa", "status", "optimal", "status must be estimated"),
        ("saa", "objective_interval.1", lambda end: end - 1, '"objective_interval"'),
        ("saa", "bound_interval.0", lambda end: end + 1, '"bound_interval"'),
        ("saa", "saa.gap_interval", [0.0, 0.0], '"saa"'),
        ("saa", "saa.replications.0.bound", 1.0, '"bound'),
        ("saa", "exact_objective", 1.0, '"exact_objective"'),
        ("saa-cvar", "objective_interval.1", lambda end: end - 1, '"objective_interval"'),
        ("front", "front", lambda points: [points[0], *points], "is as good as point"),
        ("front", "front", lambda points: points[:-1], "own solution is not the point"),
        ("front", "front.0.proven", False, '"proven"'),
        ("sum", "nadir.hub_count", 9.0, '"nadir"'),
        ("sum", "weights.hub_count", 0.9, '"weights"'),
        ("plain", "tolerance", 50.0, "the tolerance is not"),
        ("plain", "tolerance", KeyError, "the tolerance is not"),
        ("front", "axes.0.sense", "max", '"axes"'),
    ],
)
def test_an_edit_is_refused(solved, kind, path, value, words):
    assert spokewise.verify(solved(kind))
    with pytest.raises(AuditError, match=words):
        spokewise.verify(edited(solved(kind), path, value))


def poor_point(kind="front"):
    """A point with two hubs, which are not the best two."""
    point = spokewise.evaluate(recipe(kind), {"hubs": ["A", "B"]}, workers=1)
    return point.front[0] if kind == "front" else point


def test_a_dominated_point_is_refused(solved):
    with pytest.raises(AuditError, match="point 3 of the front is as good as point 1"):
        spokewise.verify(summarised(edited(solved("front"), "front", lambda points: [poor_point(), *points])))


@pytest.mark.parametrize("path", ["summary.0.rows.0.0", "hubs.0"])
def test_an_invented_hub_is_refused_in_a_result_of_an_older_release(path):
    with pytest.raises(AuditError, match=r"(?i)hubs"):
        spokewise.verify(edited(Result.load(RELEASED / "hub-median-capacity.json"), path, "Atlantis"))


def test_what_is_not_checked_is_named(solved):
    result = solved("vss").adding(spokewise.Table("Savings", ["amount"], [[1e9]]), saving=1e9)
    bound, taken, records = spokewise.verify(result)[-3:]
    assert bound.startswith("Not checked: that the bound holds")
    assert taken == 'Not checked (taken as saved): vss, saving, the table "Savings".'
    assert "seconds" in records and "history" in records
    assert "facts" in "".join(spokewise.verify(solved("regret")))


@pytest.mark.parametrize("kind", ["plain", "infeasible", "regret", "saa", "front", "sum"])
def test_a_true_result_is_proven_again_by_another_method(solved, kind):
    result = solved(kind)
    (line,) = (line for line in spokewise.verify(result, prove=True, workers=1) if " again, by " in line)
    assert result.get("method", "?") not in line and "as before" not in line


def test_prove_refutes_a_false_optimum(solved):
    forged = Result({**poor_point("plain"), "recipe": solved("plain").recipe})
    assert forged.status == "optimal" and spokewise.verify(forged)
    with pytest.raises(AuditError, match="beats the bound"):
        spokewise.verify(forged, prove=True, workers=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda points: [points[0], *points[2:]], "the front lacks the point with .* hub_count 2"),
        (lambda points: [points[0], poor_point(), *points[2:]], "point 2 of the front is beaten"),
    ],
)
def test_prove_refutes_a_false_front(solved, change, words):
    forged = summarised(edited(solved("front"), "front", change))
    assert spokewise.verify(forged)
    with pytest.raises(AuditError, match=words):
        spokewise.verify(forged, prove=True, workers=1)


def test_prove_refutes_a_false_infeasibility(solved):
    with pytest.raises(AuditError, match="has a solution"):
        spokewise.verify(Result({**solved("infeasible"), "instance": solved("plain").instance}), prove=True, workers=1)


def test_prove_without_the_time_for_it_does_not_pass(solved, tmp_path, capsys):
    with pytest.raises(Stopped, match="without proving"):
        spokewise.verify(solved("front"), prove=True, time_limit=0)
    solved("front").save(path := str(tmp_path / "result.json"))
    assert cli.run(["verify", path, "--prove", "--time-limit", "0"]) == 1
    assert cli.run(["verify", path, "--prove", "--workers", "1"]) == 0
    assert "The front is proven again" in capsys.readouterr().out


def test_a_large_objective_is_written_out_as_in_the_summary(tmp_path, capsys):
    data = Instance("AB", {"flow": [[0, 4e10], [0, 0]], "distance": [[0, 1], [1, 0]]})
    spokewise.solve(Recipe(data, {"use": "hub-median", "hubs": 1}), workers=1, out=tmp_path / "result.json")
    assert cli.run(["verify", str(tmp_path / "result.json")]) == 0
    assert "The objective is 40,000,000,000," in capsys.readouterr().out
