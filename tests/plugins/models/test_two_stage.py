"""The model two-stage: from files and from Python, under each handler, and what its results hold."""

import json

import attrs
import mip
import numpy as np
import pytest

import spokewise
from spokewise import INF, InputError, Instance, Recipe, Refusal, Scenario, cli
from spokewise.twostage import from_mip, from_pyomo
from support.facility import facility_registry, generate
from support.programs import FARMER, extensive, farmer, recipe, scenarios

YIELDS = {"good": 1.2, "fair": 1.0, "poor": 0.8}


def solve(what, **options):
    result = spokewise.solve(what, workers=1, **options)
    if result.found:
        spokewise.verify(result, options.get("registry"))
    return result


def test_the_farmer_has_the_textbooks_optimum_vss_and_evpi():
    result = solve(FARMER / "recipe.toml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-108390))
    assert result.first_stage == pytest.approx({"PLANT_WHEAT": 170, "PLANT_CORN": 80, "PLANT_BEETS": 250})
    assert (result.vss["value"], result.evpi["value"]) == pytest.approx((1150, 7015.56), abs=0.2)


def test_a_given_design_is_priced_by_its_names():
    given = {"PLANT_WHEAT": 120, "PLANT_CORN": 80, "PLANT_BEETS": 300}
    assert solve(farmer(given=given)).objective == pytest.approx(-107240)
    with pytest.raises(InputError, match='did you mean "PLANT_CORN"'):
        solve(farmer(given={"PLANT_KORN": 1}))


@pytest.mark.parametrize("merge", [False, True])
def test_each_scenarios_recourse_and_the_duals_come_on_request(merge, tmp_path):
    model = {"use": "two-stage", "by_scenario": True, "duals": True}
    result = solve(farmer(model=model, uncertainty=[{"use": "expected", "merge": merge}]))
    poor = result.by_scenario[2]
    assert (poor["scenario"], poor["value"]) == ("poor", pytest.approx(-48820))
    assert poor["recourse"] == pytest.approx({"BUY_CORN": 48, "SELL_WHEAT": 140, "SELL_BEETS": 4000})
    assert result.mean_recourse["BUY_CORN"] == pytest.approx(16)
    assert result.duals["first_stage"] == pytest.approx({"LAND": -275})
    assert result.duals["by_scenario"]["poor"]["CORN"] == pytest.approx(70)
    for name in ("page.html", "book.xlsx"):
        assert spokewise.write_report(result, tmp_path / name)[0].stat().st_size
    assert "SELL_BEETS" in "".join(
        path.read_text("utf-8") for path in spokewise.write_report(result, tmp_path / "t.csv")
    )


@pytest.mark.parametrize("first", ["continuous", "mixed", "binary"])
@pytest.mark.parametrize("seed", range(4))
def test_benders_reaches_the_extensive_forms_optimum(seed, first):
    programs = list(scenarios(seed, 15, first, "integer" if first == "binary" else "continuous", complete=seed % 2))
    chances = np.random.default_rng(seed).dirichlet(np.ones(15))
    result, truth = solve(recipe(programs, chances, decomposer="benders")), extensive(programs, chances)
    assert result.status == ("optimal" if truth < INF else "infeasible")
    assert truth == INF or result.objective == pytest.approx(truth, rel=3e-6)


@pytest.mark.parametrize(
    ("handler", "objective"),
    [
        ("worst-case", -59950),
        ({"use": "cvar", "alpha": 0}, -108390),
        ({"use": "ambiguity", "radius": 1}, -59950),
        ({"use": "budget", "on": "cost", "deviation": 0.1, "gamma": 1, "compare": False}, -97000),
    ],
)
def test_other_handlers_work_on_it(handler, objective):
    assert solve(farmer(uncertainty=[handler])).objective == pytest.approx(objective)


def test_too_many_outcomes_are_refused_and_saa_samples_them_by_strata(tmp_path):
    (path := tmp_path / "normal.sto").write_text("STOCH\nINDEP NORMAL\n RHS WHEAT 200 400\nENDATA")
    normal = farmer().set("data.stoch_file", str(path))
    for handler in ("expected", "cvar"):
        with pytest.raises(InputError, match="the handler saa"):
            solve(attrs.evolve(normal, uncertainty=[handler]))
    widths = []
    for latin in (False, True):
        saa = {"use": "saa", "samples": 40, "replications": 3, "reference": 200, "latin": latin}
        result = solve(attrs.evolve(normal, uncertainty=[saa]))
        assert result.objective == pytest.approx(-118600, rel=0.01)
        widths.append(np.ptp(result.bound_interval))
    assert widths[1] < widths[0] / 3


def build(weather, least=0):
    m, factor = mip.Model(sense=mip.MAXIMIZE, solver_name="CBC"), YIELDS[weather]
    acres = [m.add_var(f"acres_{crop}") for crop in ("wheat", "corn", "beets")]
    buy, sell = [m.add_var() for _ in range(2)], [m.add_var(ub=most) for most in (mip.INF, mip.INF, 6000, mip.INF)]
    m += 2.5 * factor * acres[0] + buy[0] - sell[0] >= 200
    m += 3 * factor * acres[1] + buy[1] - sell[1] >= 240
    m += sell[2] + sell[3] <= 20 * factor * acres[2], "harvest"
    m += mip.xsum(acres) <= 500, "land"
    m += sell[2] + sell[3] >= least, "contract"
    prices = [-150, -230, -260, -238, -210, 170, 150, 36, 10]
    m.objective = mip.xsum(price * v for price, v in zip(prices, [*acres, *buy, *sell], strict=True)) + 10
    return m


def test_python_mip_models_need_no_plugin_class():
    result = solve(from_mip(build, YIELDS, ["acres"]))
    assert result.objective == pytest.approx(108400) and result.first_stage["acres_corn"] == pytest.approx(80)
    assert solve(from_mip(build, YIELDS, ["acres"], [0, 1, 0])).objective == pytest.approx(118610)
    with pytest.raises(InputError, match='no variable "akres"'):
        from_mip(build, YIELDS, ["akres"])


def test_an_infeasible_program_names_its_conflicting_rows_and_the_scenario():
    result = solve(from_mip(lambda weather: build(weather, 9000), YIELDS, ["acres"]))
    assert result.status == "infeasible" and result.reason.endswith(": land; harvest, contract in poor")


@attrs.frozen
class Stock(spokewise.MipModel):
    name = "stock"

    def design(self, m, data):
        order = m.add_var("order", ub=100)
        m += order <= 8, "shelf"
        m += order >= 1, "least order"
        m.objective = order
        return {"order": order}

    def recourse(self, m, data, design):
        sold = m.add_var("sold")
        m += sold <= 50, "market"
        m += sold <= design["order"], "stock"
        m += sold >= float(data.arrays["demand"]), "demand"


def test_a_model_without_a_diagnosis_gets_its_conflicting_rows_too():
    cases = [Scenario(0.5, {"demand": demand}, label) for demand, label in ((5, "calm"), (9, "peak"))]
    result = solve(Recipe(Instance((), {}).with_scenarios("scenarios", cases), Stock(), uncertainty=["expected"]))
    assert result.status == "infeasible" and result.reason.endswith(": shelf; stock, demand in peak")


def test_an_mpi_sppy_scenario_creator_is_taken_as_it_is():
    pyo, sputils = pytest.importorskip("pyomo.environ"), pytest.importorskip("mpisppy.utils.sputils")

    def scenario_creator(name, price, power=1):
        m = pyo.ConcreteModel()
        m.order, m.sold = pyo.Var(["a"], within=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 10 * int(name[-1])))
        m.stock = pyo.Constraint(expr=m.sold**power <= m.order["a"])
        m.profit = pyo.Objective(expr=price * m.sold - m.order["a"], sense=pyo.maximize)
        sputils.attach_root_node(m, m.order["a"], [m.order])
        m._mpisppy_probability = {"s1": 0.5, "s2": 0.3, "s3": 0.2}[name]
        return m

    result = solve(from_pyomo(scenario_creator, ["s1", "s2", "s3"], {"price": 3}))
    assert (result.first_stage, result.objective) == ({"order[a]": 20}, pytest.approx(25))
    with pytest.raises(InputError, match='s1: "stock" is not linear'):
        from_pyomo(scenario_creator, ["s1"], {"price": 3, "power": 2})


@pytest.mark.parametrize("source", ["program", "pooled", "facility"])
def test_a_recipe_written_as_smps_has_the_same_optimum(source, tmp_path):
    registry = facility_registry()
    if source == "facility":
        written = Recipe(generate(3, 4, seed=2, ratio=3, scenarios=3), "facility", uncertainty=["expected"])
    else:
        written = recipe(
            list(scenarios(1, *((3, "mixed", "integer") if source == "program" else (14, "mixed")))),
            decomposer="direct",
        )
    result = solve(written, registry=registry)
    paths = spokewise.write_report(result, tmp_path / "out.cor", registry=registry)
    assert [path.suffix for path in paths] == [".cor", ".tim", ".sto"]
    assert solve(Recipe({"file": str(paths[0])}, "two-stage")).objective == pytest.approx(result.objective)


def test_smps_is_refused_for_what_is_no_expectation(tmp_path):
    with pytest.raises(Refusal, match="one expected value"):
        spokewise.write_report(solve(farmer(uncertainty=["worst-case"])), tmp_path / "out.cor")


@pytest.mark.parametrize("name", ["chem", "airl-first", "lands-3", "env-1200", "sslp_5_25-50"])
def test_public_instances_have_their_published_optima(cases, name):
    expected = json.loads((cases / "two-stage" / "expected.json").read_text())[name]
    result = solve(Recipe.load(cases / "two-stage" / f"{name}.toml"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected["objective"], rel=1e-5))


def test_a_core_file_needs_no_recipe(capsys):
    assert cli.run(["solve", str(FARMER / "farmer.cor"), "--quiet"]) == 0
    assert cli.run(["check", str(FARMER / "farmer.cor")]) == 0
    assert "-108,390" in capsys.readouterr().out and solve(FARMER / "farmer.cor").status == "optimal"
