import csv
import itertools
from typing import ClassVar

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import (
    DesignBuilder,
    InputError,
    Instance,
    Model,
    Objective,
    OnDesign,
    Problem,
    Recipe,
    Rows,
    Stopped,
)
from spokewise.cli import run
from spokewise.files import write_json
from spokewise.running import interrupt
from spokewise.testing import check_objectives
from support.covering import FRONT, assert_front, draw, front, front_in, points, recipe, solve

CASE = draw(10, 6)
BEST = front(points(*CASE))


@attrs.frozen
class Items(Model):
    """Pick half of the items. Each row of "values" is an objective, and the second is maximised."""

    name: ClassVar[str] = "items"
    whole: bool = True

    def formulate(self, instance):
        builder = DesignBuilder()
        x = builder.variables("x", instance.n, integer=self.whole)
        builder.add(Rows.of(x, lower=instance.n // 2, upper=instance.n // 2))
        terms = [OnDesign.of(x, row) for row in instance.arrays["values"]]
        goals = [Objective.maximise(term) if k == 1 else Objective(term) for k, term in enumerate(terms)]
        return Problem(builder.design(), dict(zip("abc", goals, strict=False)))


def items(values, objectives=FRONT, decomposer="enumerate", **options):
    instance = Instance(range(len(values[0])), {"values": values})
    return spokewise.solve(Recipe(instance, Items(**options), objectives=objectives, decomposer=decomposer), workers=1)


def undominated(losses):
    losses = np.unique(np.round(losses, 9), axis=0)
    return np.array([row for row in losses if (losses <= row).all(1).sum() == 1])


def median(seed, allocation):
    """A hub median, and the fixed cost, transport cost and hub count of each design."""
    rng, n = np.random.default_rng(seed), 5
    flow, d = rng.integers(0, 3, (n, n)), rng.integers(1, 4, (n, n)) * (1 - np.eye(n))
    fixed = [rng.integers(1, 3, n), rng.integers(1, 30, n) / 100, rng.random(n)][seed % 3]
    route, nodes, rows = d[:, None, :, None] + 0.5 * d[None, None] + d.T[None, :, None, :], np.arange(n), []
    for hubs in (list(s) for size in nodes for s in itertools.combinations(nodes, size + 1)):
        to = np.array(list(itertools.product(*([i] if i in hubs else hubs for i in nodes))))
        single = route[nodes[:, None], nodes, to[:, :, None], to[:, None, :]]
        cost = single if allocation == "single" else route[:, :, hubs][:, :, :, hubs].min((2, 3))[None]
        rows.append([fixed[hubs].sum(), (cost * flow).sum((1, 2)).min(), len(hubs)])
    model = {"use": "hub-median", "allocation": allocation, "transfer": 0.5}
    return {"flow": flow, "distance": d, "fixed_cost": fixed}, model, np.array(rows)


@pytest.mark.parametrize("allocation", ["single", "multiple"])
@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_hub_median_fronts_match_exhaustive_search(seed, allocation):
    arrays, model, rows = median(seed, allocation)
    tables, names = {"decomposer": "direct"} if seed == 2 else {}, ["fixed_cost", "transport_cost"]
    assert_front(solve(arrays, model, FRONT | {"names": names}, **tables), undominated(rows[:, :2]), names)
    assert_front(solve(arrays, model, **tables), undominated(rows[:, :0:-1]), ["hub_count", "transport_cost"])


@pytest.mark.parametrize("seed", range(12))
def test_fronts_of_two_and_three_objectives_with_ties_and_negative_values(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-2, 3, (2 + seed % 2, 6)) * [1, 0.01, np.pi][seed % 3]
    signs = np.array([1, -1, 1])[: len(values)]
    expected = undominated([signs * values[:, list(s)].sum(1) for s in itertools.combinations(range(6), 3)])
    result = items(values)
    assert result.status == "optimal"
    assert len(result.front) == len(expected)
    np.testing.assert_allclose(undominated(signs * front_in(result, "abc"[: len(values)])), expected, atol=1e-8)


@pytest.mark.parametrize("decomposer", ["enumerate", "direct"])
def test_points_a_hundred_millionth_apart_are_both_listed(decomposer):
    result = items([[1, 2], [np.pi, np.pi * (1 + 1e-8)]], decomposer=decomposer)
    assert (result.status, len(result.front)) == ("optimal", 2)


def test_a_continuous_front_asks_for_a_sample():
    result = items([[1, 2], [1, 3]], decomposer="direct", whole=False)
    assert result.status == "feasible"
    assert "points = N" in result.reason
    sample = items([[1, 2], [1, 3]], FRONT | {"points": 3}, "direct", whole=False)
    assert_front(sample, [[1, 1], [1.5, 2], [2, 3]], "ab")


@pytest.mark.parametrize("tables", [{}, {"executor": "local"}])
def test_a_sample_has_the_best_point_at_each_even_level(tables):
    levels = np.linspace(BEST[0, 0], BEST[-1, 0], 4) + 1e-6
    expected = BEST[np.unique(np.searchsorted(BEST[:, 0], levels) - 1)]
    assert 2 < len(expected) < len(BEST)
    assert_front(solve(*CASE, FRONT | {"points": 4}, **tables), expected)


def test_limits_trim_the_front():
    limits = {"cost": BEST[-2, 0] + 1e-6, "covered_flow": BEST[1, 1] - 1e-3}
    assert_front(solve(*CASE, FRONT | {"limits": limits}), BEST[1:-1])


@pytest.mark.parametrize("method", ["lexicographic", "weighted-sum", FRONT, FRONT | {"points": 3}])
def test_each_method_meets_the_contract(method):
    check_objectives(method, recipe(*median(1, "multiple")[:2]), whole=method is FRONT)


@pytest.mark.parametrize("weight", [0, 0.3, 0.5, 0.8, 1])
def test_the_weighted_sum_is_measured_between_ideal_and_nadir(weight):
    result = solve(*CASE, {"use": "weighted-sum", "weights": {"cost": weight, "covered_flow": 1 - weight}})
    ideal, nadir = np.array([BEST[0, 0], BEST[-1, 1]]), np.array([BEST[-1, 0], BEST[0, 1]])
    sums = (BEST - ideal) / (nadir - ideal) @ [weight, 1 - weight]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sums.min(), abs=1e-7)
    for key, expected in ("ideal", ideal), ("nadir", nadir), ("objectives", BEST[sums.argmin()]):
        assert [result[key]["cost"], result[key]["covered_flow"]] == pytest.approx(expected)
    assert spokewise.verify(result)


def test_a_given_design_is_measured_on_the_scale_of_the_whole_problem():
    arrays, model = draw(2, 6)
    given = ",".join(str(k + 1) for k in range(model["hubs"][0]))
    free, fixed = solve(arrays, model, "weighted-sum"), solve(arrays, model, "weighted-sum", given={"hubs": given})
    assert (fixed.ideal, fixed.nadir) == (free.ideal, free.nadir)
    assert fixed.objective > free.objective


def test_a_given_scale_is_used_and_ends_that_coincide_give_zero():
    scale = {"ideal": {"a": 0, "b": 10}, "nadir": {"a": 4, "b": 0}}
    assert items([[1, 2], [1, 6]], {"use": "weighted-sum", **scale}).objective == pytest.approx((2 / 4 + 4 / 10) / 2)
    result = items([[1, 2], [6, 1]], "weighted-sum")
    assert (result.status, result.objective, result.objectives) == ("optimal", 0, {"a": 1, "b": 6})


def test_an_unproven_scale_is_never_optimal(monkeypatch):
    solve_once = spokewise.Decomposer.solve

    def unproven(self, problem, context, start=()):
        outcome = solve_once(self, problem, context, start)
        return attrs.evolve(outcome, status="feasible") if "a" in problem.objectives else outcome

    monkeypatch.setattr(spokewise.Decomposer, "solve", unproven)
    result = items([[1, 2], [1, 6]], "weighted-sum")
    assert result.status == "feasible"
    assert "ideal and nadir" in result.reason
    assert result.bound == pytest.approx(0.5)


@pytest.mark.parametrize("objectives", [FRONT, FRONT | {"points": 12}])
def test_an_interrupted_front_keeps_its_points_and_resumes(objectives, tmp_path):
    out, saves = tmp_path / "result.json", itertools.count()

    def listener(event, fields):
        if event == "checkpoint" and next(saves) == 4:
            interrupt()

    whole, study = solve(*CASE, objectives), recipe(*CASE, objectives)
    short = spokewise.solve(study, workers=1, out=out, listeners=[listener])
    assert short.status == "feasible"
    assert "cut short" in short.reason and "interrupted" in short.reason
    proven = front_in(short)[[point["proven"] for point in short.front]]
    assert 0 < len(proven) < len(whole.front)
    assert all(np.isclose(BEST, point).all(1).any() for point in proven)
    resumed = spokewise.solve(study, workers=1, out=out, resume=True)
    assert_front(resumed, front_in(whole))
    assert resumed.counts["solves"] <= whole.counts["solves"] - 3


def test_a_point_that_may_be_weakly_dominated_is_not_marked_proven(monkeypatch):
    run_once, calls = spokewise.Search.offer, []

    def offer(self, x, plans=None):
        calls.append(self) if self not in calls else None
        if len(calls) > 2:
            raise Stopped("stopped")
        return run_once(self, x, plans)

    monkeypatch.setattr(spokewise.Search, "offer", offer)
    result = items([[1, 1, 5], [2, 1, 9]])
    assert result.status == "feasible"
    assert [point["proven"] for point in result.front] == [False, False]


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        (FRONT | {"names": ["a"]}, "needs two objectives"),
        (FRONT | {"points": 1}, "objectives.points: must be at least 2"),
        (FRONT | {"points": 10**7}, "objectives.points: would take"),
        (FRONT | {"limits": {"z": 1}}, 'objectives.limits: "z" is not among'),
        ({"use": "lexicographic", "order": ["a", "b"], "names": ["a"]}, "objectives.order: must hold the same"),
        ({"use": "weighted-sum", "weights": {"a": 0, "b": 0}}, "objectives.weights: at least one"),
        ({"use": "weighted-sum", "weights": {"a": 1, "b": -1}}, "objectives.weights: must be at least 0"),
        ({"use": "weighted-sum", "weights": {"a": 1}}, 'no weight for "b"'),
        ({"use": "weighted-sum", "nadir": {"b": 99}}, "objectives.nadir.b: the nadir, 99, is better"),
    ],
)
def test_bad_options_are_named(objectives, message):
    with pytest.raises(InputError, match=message):
        items([[1, 2], [1, 6]], objectives)


def test_the_front_as_csv_and_plot_keeps_names_as_text(tmp_path, capsys):
    arrays, model, rows = median(0, "multiple")
    write_json(tmp_path / "data.json", Instance([f"=$x_{k}$" for k in range(5)], arrays).to_json())
    command = ["solve", "--workers=1", f"--set=data.file={tmp_path / 'data.json'}"]
    command += [f"--set=model.{key}={value}" for key, value in model.items()]
    assert run([*command, f"--front={tmp_path / 'front.csv'}"]) == 0
    with open(tmp_path / "front.csv", encoding="utf-8-sig", newline="") as stream:
        lines = list(csv.DictReader(stream))
    assert [float(line["transport_cost"]) for line in lines] == undominated(rows[:, :0:-1])[:, 1].tolist()
    assert all(line["hubs"].startswith("'=") and line["proven"] == "yes" for line in lines)
    assert run([*command, f"--front={tmp_path / 'front.svg'}"]) == 0
    assert f"Front of {len(lines)} points" in (tmp_path / "front.svg").read_text()
    assert run([*command, f"--front={tmp_path / 'front.txt'}"]) == 2
    assert "must end in .csv" in capsys.readouterr().err
