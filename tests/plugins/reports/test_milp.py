import attrs
import highspy
import mip
import numpy as np
import pytest

from spokewise import INF, Program, Refusal, Rows
from spokewise.cli import run
from spokewise_plugins.reports._programs import lp_lines, mps_lines
from support import reports
from support.reports import MODELS, solve, solved, write

formats = pytest.mark.parametrize("suffix", [".lp", ".mps"])


def by_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 1e-9)
    solver.setOptionValue("threads", 1)
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))
    return solver.getInfo().objective_function_value, values


def by_cbc(path):
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    model.read(str(path))
    assert model.optimize() == mip.OptimizationStatus.OPTIMAL
    return model.objective_value


@formats
@pytest.mark.parametrize("model", [*MODELS, "facility"])
def test_another_solver_finds_the_same_optimum(model, suffix, tmp_path):
    (path,) = write(solved(model), tmp_path / f"model{suffix}")
    sign = -1 if model.startswith("profit") or model == "hub-covering" else 1
    assert sign * by_highs(path)[0] == pytest.approx(solved(model).objective, rel=1e-6)
    assert ("negated" in path.read_text()) == (sign < 0)


@formats
def test_variables_are_named_by_position_and_names_stay_in_comments(suffix, tmp_path):
    names = (*reports.NAMES[:3], "two\nlines", "Köln")
    result = solve(reports.recipe(names=names, options={"allocation": "single"}))
    (path,) = write(result, tmp_path / f"model{suffix}")
    values = by_highs(path)[1]
    assert [name for k, name in enumerate(names, 1) if values[f"allocation_{k}_{k}"] > 0.5] == result.hubs
    assert by_cbc(path) == pytest.approx(result.objective)


@pytest.mark.parametrize(("suffix", "lines"), [(".lp", lp_lines), (".mps", mps_lines)])
def test_every_kind_of_bound_and_row(suffix, lines, tmp_path):
    """Each variable ends on the bound or the row that is there to stop it."""
    lower, upper = np.array([-INF, -INF, -7, 0, 2, 0, -9, 0]), np.array([INF, -2, INF, INF, 2, INF, -4, INF])
    cost, integer = np.array([1, -1, 1, -1, 1e-3, 1, 1, -1]), np.arange(8) == 3
    rows = [Rows.of([0], lower=-3.5, upper=9), Rows.of([3, 3], upper=11), Rows.of([5], lower=4, upper=4)]
    rows += [Rows.of([7], lower=1, upper=6), Rows.of([0, 1]), Rows.of([2], 0.0, upper=1)]
    path = tmp_path / f"model{suffix}"
    program = Program(cost, lower, upper, integer, Rows.stack(rows), 100.25)
    path.write_text("\n".join(lines(program, [f"x{k}" for k in range(8)], ["a comment"])) + "\n")
    best = 100.25 + cost @ [-3.5, -2, -7, 5, 2, 4, -9, 6]
    assert by_highs(path)[0] == pytest.approx(best)
    assert by_cbc(path) == pytest.approx(best)


def test_handlers_limits_and_given_sites_are_in_the_model(tmp_path):
    limited = {"use": "lexicographic", "names": ["transport_cost", "hub_count"], "limits": {"hub_count": 3}}
    free = attrs.evolve(reports.recipe(objectives=limited), model={"use": "hub-median", "transfer": 0.5})
    free = attrs.evolve(free, data=free.data.replace(fixed_cost=1.0))
    for recipe in (reports.with_scenarios(), free, reports.recipe(names="ABCD", given={"hubs": "A,B"})):
        result = solve(recipe)
        assert by_highs(write(result, tmp_path / "model.lp")[0])[0] == pytest.approx(result.objective)


def test_a_recipe_gives_its_model_without_a_solve(tmp_path, capsys):
    recipe = str(reports.on_disk(tmp_path))
    assert run(["export", recipe, "--out", str(tmp_path / "model.mps")]) == 0
    assert by_highs(tmp_path / "model.mps")[0] == pytest.approx(solved("hub-median").objective)
    assert run(["export", recipe, "--out", str(tmp_path / "page.html")]) == 2
    assert "solve it with --out" in capsys.readouterr().err


def test_a_model_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("spokewise_plugins.reports.milp.LARGEST", 10)
    with pytest.raises(Refusal, match="nonzeros"):
        write(solved("hub-median"), tmp_path / "model.lp")
