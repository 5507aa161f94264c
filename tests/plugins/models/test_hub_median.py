import json

import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Context, InputError, Instance, Recipe, Refusal, Scenario, Study
from spokewise.testing import check_model
from spokewise_plugins.models.hub_median import HubMedian
from support.median import assert_optimum, draw, exhaustive, with_decomposer

VARIANTS = [("multiple", False), ("multiple", True), ("single", False), ("single", True)]


def line(**arrays):
    spots = np.array([0.0, 1, 3, 10])
    return Instance(
        ["Ayr", "Bath", "Cork", "Derry"], {"flow": np.ones((4, 4)), "distance": abs(spots[:, None] - spots)} | arrays
    )


@pytest.mark.parametrize(("allocation", "capacity"), VARIANTS)
@pytest.mark.parametrize("seed", range(18))
def test_every_decomposer_agrees_with_exhaustive_search(seed, allocation, capacity, solver):
    recipe = draw(seed, allocation, capacity)
    best = exhaustive(recipe)
    for use in ("benders", "direct", "enumerate"):
        result = spokewise.solve(with_decomposer(recipe, use=use, solver=solver), workers=1)
        assert_optimum(result, best)
        assert not result.found or spokewise.verify(result)


@pytest.mark.parametrize(("allocation", "capacity"), VARIANTS)
def test_the_model_keeps_its_contract(allocation, capacity):
    check_model(draw(1, allocation, capacity, n=4).set("model.hubs", 3))


@pytest.mark.parametrize(("allocation", "capacity"), VARIANTS)
def test_local_search_gives_a_verified_design_and_claims_no_proof(allocation, capacity):
    recipe = draw(0, allocation, capacity, n=6).set("model.hubs", 3)
    result = spokewise.solve(with_decomposer(recipe, use="local-search"))
    assert (result.status, result.bound) == ("feasible", None)
    assert exhaustive(recipe) * (1 - 1e-9) <= result.objective <= 1.1 * exhaustive(recipe)
    spokewise.verify(result)


def test_a_design_is_priced_and_split_into_parts():
    result = spokewise.evaluate(Recipe(line(), {"use": "hub-median", "collection": 3}), {"hubs": "Bath"})
    assert result.parts == {"fixed_cost": 0, "collection": 3 * 48, "transfer": 0, "distribution": 48}
    assert (result.objective, result.hubs, result.throughput) == (192, ["Bath"], {"Bath": 16})


def test_a_given_hub_set_gets_its_best_single_allocation():
    recipe = draw(1, "single", n=6).set("model", {**draw(1, "single", n=6).model, "hubs": 2, "open": [], "closed": []})
    result = spokewise.evaluate(recipe, {"hubs": [2, 5]})
    assert_optimum(result, exhaustive(recipe.set("model.open", [2, 5])))


def test_a_given_design_of_the_wrong_size_says_so():
    with pytest.raises(InputError, match=r"names 1 hub.*model\.hubs is 2"):
        spokewise.evaluate(Recipe(line(), {"use": "hub-median", "hubs": 2}), {"hubs": "Bath"})


def test_the_count_in_a_file_yields_to_a_given_design():
    instance = Instance(line().names, line().arrays, hints={"hubs": 3})
    assert len(spokewise.solve(Recipe(instance, "hub-median")).hubs) == 3
    assert spokewise.evaluate(Recipe(instance, "hub-median"), {"hubs": "Bath"}).hubs == ["Bath"]


@pytest.mark.parametrize(
    ("arrays", "options", "words"),
    [
        ({"capacity": 5}, {"hubs": 3}, "3 hubs hold at most 15, but the flow is 16"),
        ({"capacity": [3, 7, 7, 7]}, {"allocation": "single"}, '"Ayr" sends 4, which fits in no hub'),
        ({"capacity": 7}, {"allocation": "single", "hubs": 3}, "cannot be packed"),
        ({}, {"hubs": 3, "candidates": ["Ayr", "Cork"]}, "3 hubs are asked for, but only 2"),
        ({}, {"hubs": 1, "open": ["Ayr", "Cork"]}, "2 nodes must be hubs"),
    ],
)
def test_an_infeasible_instance_says_why(arrays, options, words):
    result = spokewise.solve(Recipe(line(**arrays), {"use": "hub-median", **options}))
    assert result.status == "infeasible"
    assert words in result.reason


@pytest.mark.parametrize(
    ("arrays", "options", "words"),
    [
        ({}, {"open": ["Bth"]}, 'model.open: there is no node "Bth"; did you mean "Bath"'),
        ({}, {"open": ["Ayr"], "closed": ["Ayr"]}, "also closed"),
        ({}, {"hbus": 2}, 'did you mean "hubs"'),
        ({"fixed_cost": [1, 2, -3, 4]}, {}, r"fixed_cost\[Cork\]: must be a finite number of at least 0"),
        ({"available": 0.5}, {}, "must be 0 or 1"),
        ({"flow": 1e300}, {}, "too large"),
    ],
)
def test_bad_input_names_its_place(arrays, options, words):
    with pytest.raises(InputError, match=words):
        spokewise.solve(Recipe(line(**arrays), {"use": "hub-median", **options}))


def test_single_allocation_refuses_failures():
    with pytest.raises(Refusal, match='use allocation = "multiple"'):
        spokewise.solve(Recipe(line(available=[1, 0, 1, 1]), {"use": "hub-median", "allocation": "single"}))


@pytest.mark.parametrize("folder", ["multiple", "multiple-capacity", "single"])
def test_the_published_optima(cases, folder, solver):
    for name, expected in json.loads((cases / folder / "expected.json").read_text()).items():
        result = spokewise.solve(
            Recipe.load(cases / folder / f"{name}.toml").set("decomposer.solver", solver), workers=1
        )
        assert result.status == "optimal", name
        assert result.objective == pytest.approx(expected["objective"], rel=1e-6, abs=expected.get("abs_tol", 0)), name
        assert set(result.hubs) == set(expected.get("hubs", result.hubs)), name


@pytest.mark.parametrize("allocation", ["multiple", "single"])
@pytest.mark.parametrize("seed", range(6))
def test_scenarios_of_the_flow_are_stated_as_a_subclass_states_them_from_scratch(seed, allocation):
    stated = []

    @attrs.frozen
    class Counted(HubMedian):
        def formulate(self, instance):
            stated.append(instance.case)
            return super().formulate(instance)

    recipe, rng = draw(seed, allocation, n=5).set("uncertainty", ["cvar"]), np.random.default_rng(seed)
    listed = [{"flow": rng.integers(0, 5, (5, 5))} for _ in range(4)]
    if allocation == "multiple" and seed % 2:
        recipe = recipe.set("model.unserved_cost", recipe.data.array("distance").max())
        listed = [arrays | {"available": rng.random(5) < 0.7} for arrays in listed]
    listed = [Scenario(0.25, arrays) for arrays in listed]
    recipe = recipe.set("data", recipe.data.with_scenarios("scenarios", listed))
    study = Study.of(recipe, Context())
    slow = attrs.evolve(study, model=Counted(**attrs.asdict(study.model, recurse=False)))
    assert study.solve(Context()).value == pytest.approx(slow.solve(Context()).value, rel=1e-6)
    assert len(stated) == 5
    assert len({id(problem.design) for _, problem in study.leaves.values()}) == 1
