import pickle

import attrs
import mip
import numpy as np
import pytest

import spokewise
from spokewise import InputError, Instance, MipModel, Recipe, Rows, relaxable
from spokewise.mipmodel import components
from spokewise.testing import check_model
from spokewise.testing._reference import including
from support.facility import facility_registry, generate

NOTHING = Instance("AB", {})


def stated(first, second):
    @attrs.frozen
    class Stated(MipModel):
        name = "stated"

        def design(self, m, data):
            return first(m)

        def recourse(self, m, data, design):
            return second(m, **design)

    return Stated()


def switches(m):
    x = m.add_var_tensor((2,), "x", var_type=mip.BINARY)
    m.objective = 3 * x[0] + 2 * x[1]
    return {"x": x}


def random_stages(seed):
    """A design and a recourse that use most ways of saying things in python-mip."""
    sense = [mip.minimize, mip.maximize][seed % 2]

    def first(m):
        rng = np.random.default_rng(seed)
        x = m.add_var_tensor((2, 2), "x", var_type=mip.INTEGER, lb=-1, ub=1.5)
        spare = m.add_var(ub=2)
        m += mip.xsum(x.flat) + spare <= 3
        m.objective = sense(mip.xsum((x * rng.normal(size=(2, 2))).flat) + 7)
        spare.obj = 0.5
        return {"x": x, "spare": spare}

    def second(m, x, spare):
        rng = np.random.default_rng(seed + 100)
        y = m.add_var_tensor((4,), "y", lb=-1, ub=4)
        y[0].var_type, y[1].ub = mip.INTEGER if seed % 3 == 0 else mip.CONTINUOUS, 2
        m += y[:2] <= x[0] + 2
        row = m.add_constr(y[0] + 2 * y[1] - x[1, 0] >= 1)
        m += y[2] - y[3] + spare == x[1, 1], "balance"
        row.rhs = 2
        extra = m.add_var(ub=1, column=mip.Column([row], [1.5]))
        m.objective += mip.xsum(y * rng.normal(size=4)) + extra - 0.3 * x[0, 0] + 1

    return first, second


@pytest.mark.parametrize("seed", range(8))
def test_the_matrix_form_is_what_python_mip_solves(seed):
    first, second = random_stages(seed)
    m = mip.Model(solver_name="CBC")
    m.verbose, m.max_mip_gap = 0, 1e-9
    second(m, **first(m))
    assert m.optimize() == mip.OptimizationStatus.OPTIMAL
    for decomposer in ("direct", "benders"):
        result = spokewise.solve(Recipe(NOTHING, stated(first, second), decomposer=decomposer), workers=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(m.objective_value, 1e-5))


def test_parts_marks_priorities_and_objectives_are_derived():
    def second(m, x):
        x[1].branch_priority = 2
        y = m.add_vars(4, "y")
        relaxable([m.add_constr(y[0] + y[2] >= 2 - x[0]), m.add_constr(y[1] + y[3] >= 2 - x[1])])
        m += y[0] <= 1
        m.objective = mip.xsum(k * one for k, one in zip([1, 4, 5, 6], y, strict=True))
        return {"opened": x[0] + x[1], "first": mip.maximize(y[0])}

    problem = pickle.loads(pickle.dumps(stated(switches, second).formulate(NOTHING)))
    (block,) = problem.blocks
    assert (block.parts, block.recourse().part.tolist()) == (2, [0, 1, 0, 1])
    assert block.recourse().rows.relaxable.tolist() == [True, True, False]
    assert problem.design.priority.tolist() == [0, 2]
    assert {name: goal.sign for name, goal in problem.objectives.items()} == {"cost": 1, "opened": 1, "first": -1}
    assert not list(problem.objectives["opened"].loss.uses())
    result = check_model(Recipe(NOTHING, stated(switches, second)))
    assert (result.objective, result.chosen) == (pytest.approx(3 + 2 + 1 + 4), {"x": {"A": 1, "B": 1}})


def test_a_recourse_without_variables_can_still_rule_designs_out():
    def second(m, x):
        m += x[0] + x[1] >= 1

    assert check_model(Recipe(NOTHING, stated(switches, second))).objective == 2


@pytest.mark.parametrize("decomposer", ["direct", "enumerate", "benders"])
def test_an_unbounded_recourse_is_reported(decomposer):
    def second(m, x):
        y = m.add_vars(2)
        m += y[0] - y[1] <= x[0]
        m.objective = -y[0]

    assert spokewise.solve(Recipe(NOTHING, stated(switches, second), decomposer=decomposer)).status == "unbounded"


def foreign():
    return mip.Model(solver_name="CBC").add_var()


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (lambda m: None, None, "return them by name"),
        (lambda m: {"x": [m.add_var(), 3]}, lambda m, x: None, "not a variable of this model"),
        (switches, lambda m, x: m.optimize(), "state variables, rows and the objective only"),
        (switches, lambda m, x: m.add_constr(x[1] <= foreign()), "not a variable of this model"),
        (switches, lambda m, x: m.add_constr(x[0] + x[1], "half"), "half has no <="),
        (switches, lambda m, x: {"a": m.add_constr(np.nan * x[0] <= 1, "odd") and x[0]}, "odd has a number"),
        (switches, lambda m, x: {"a": m.add_var("y", ub=np.nan)}, "y has a bound"),
        (switches, lambda m, x: {"a": np.inf * x[0]}, "not finite"),
        (switches, lambda m, x: {"cost": x[0]}, "name of the main objective"),
        (switches, lambda m, x: x[0] + x[1], "further objectives by name"),
        (switches, lambda m, x: [setattr(m, "sense", way) for way in ("MIN", "MAX")], "both minimise"),
    ],
)
def test_mistakes_are_named(first, second, words):
    with pytest.raises(InputError, match=f"model stated: .*{words}"):
        stated(first, second).formulate(NOTHING)


def test_components_agree_with_scipy():
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    for seed in range(20):
        pairs = np.random.default_rng(seed).integers(0, 60, (50, 2))
        count, labels = connected_components(coo_array((np.ones(50), pairs.T), (60, 60)), directed=False)
        found = components(Rows.of(pairs), 0, 60)
        assert len(set(found)) == count == len(set(zip(found, labels, strict=True)))


def test_the_export_holds_the_mean_recourse_by_name():
    registry, recipe = facility_registry(), Recipe(generate(4, 5, scenarios=3), "facility", uncertainty="expected")
    (answer,) = spokewise.restore(spokewise.solve(recipe, workers=1, registry=registry), registry)
    rows = answer.study.model.details(answer)["recourse"].rows
    assert sum(value for name, value in rows if name.startswith("share_2_")) == pytest.approx(1)


class Depots(MipModel):
    name = "depots"

    def design(self, m, data):
        opened = m.add_vars(3, "open", var_type=mip.BINARY)
        extras = [m.add_vars(count, f"extra{count}", var_type=mip.BINARY) for count in (1, 2)]
        m.objective = opened[0] - opened[1] + opened[2] + extras[0][0] + extras[1][0] - extras[1][1]
        return {"hub": opened, "extra": extras}

    def recourse(self, m, data, design):
        m.objective = 1 * m.add_var("spent", lb=1, ub=2)


PLACES = {"names": ["A", "B", "C"], "x": [0, 1, 2], "y": [0, 3, 1]}


def test_a_ragged_family_and_a_map_of_the_hubs(tmp_path):
    registry = including(None, models=Depots())
    result = spokewise.solve({"data": PLACES, "model": Depots()}, workers=1, registry=registry)
    assert (result.objective, result.chosen["extra"], result.hubs) == (-1, {"2, 2": 1}, ["B"])
    assert spokewise.verify(result, registry)
    spokewise.write_report(result, tmp_path / "page.html", registry=registry)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert ">B</text>" in page
    assert "0 sites" not in page and "No hub is open" not in page
    spokewise.write_report(result, tmp_path / "map.geojson", registry=registry)
    assert (tmp_path / "map.geojson").read_text().count('"Point"') == 3


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda m, x: m.add_sos([(x, 1)], 1), "Model.add_sos"),
        (lambda m, x: m.remove(x), "Model.remove"),
        (lambda m, x: m.relax(), "Model.relax"),
        (lambda m, x: m.threads, "Model.threads"),
        (lambda m, x: m.optimize(), "Model.optimize"),
        (lambda m, x: setattr(m, "verbose", 0), "Model.verbose"),
    ],
)
def test_an_unsupported_call_is_named(call, name):
    class Calling(Depots):
        def recourse(self, m, data, design):
            call(m, design["hub"][0])

    with pytest.raises(InputError, match=f"python-mip's {name} is not available"):
        spokewise.solve({"data": PLACES, "model": Calling()}, workers=1)


@pytest.mark.parametrize(("rows", "method"), [(1, "direct"), (30, "benders")])
def test_a_small_recourse_under_a_wide_design_is_not_decomposed_unasked(rows, method):
    def design(m):
        x = [m.add_var(var_type="B") for _ in range(100)]
        m += mip.xsum(x) == 1
        return {"x": x}

    def recourse(m, x):
        m.objective = mip.minimize(top := m.add_var())
        for row in range(rows):
            m += top >= mip.xsum((7 + abs(k - 40) + row) * one for k, one in enumerate(x))

    result = spokewise.solve(Recipe(NOTHING, stated(design, recourse)), workers=1)
    assert (result.method, result.status, result.objective) == (method, "optimal", pytest.approx(6 + rows))
