import attrs
import numpy as np
import pytest

import spokewise
from spokewise import Instance, Recipe, Refusal
from support.facility import facility_registry, generate

MODELS = {
    "hub-median": {},
    "hub-covering": {"hubs": 2, "radius": 0.8, "generate": {"periods": 2}},
    "risk-hub": {"generate": {"periods": 2, "scenarios": 2}},
    "profit-network": {},
    "profit-capacitated": {},
}
BUDGET = {"use": "budget", "on": "flow", "deviation": 0.2, "gamma": 3, "compare": False}


@pytest.mark.parametrize(("use", "handlers"), [*((use, None) for use in MODELS), ("hub-covering", [BUDGET])])
def test_any_hub_model_keeps_its_busiest_node_and_gets_no_bound(use, handlers, monkeypatch):
    rng, solved = np.random.default_rng(0), []
    places, flow = rng.random((7, 2)), rng.uniform(1, 2, (7, 7)) * np.where(np.arange(7) == 5, 3, 1)[:, None]
    arrays = {"flow": flow, "distance": np.linalg.norm(places[:, None] - places, axis=2), "origin": [6, 6]}
    arrays |= {"fixed_cost": rng.uniform(8, 12, 7), "revenue": 2, "link_cost": 1, "capacity": 99}
    goal = {"use": "lexicographic", "order": ["cost"]} if use == "risk-hub" else None
    model = {"use": use, "transfer": 0.5, **MODELS[use]}
    recipe, solve = (
        Recipe(Instance("ABCDEFG", arrays), model, uncertainty=handlers, objectives=goal),
        spokewise.Context.solve,
    )
    best = spokewise.solve(recipe, workers=1)

    def watched(context, problem, *rest, **named):
        if context.label.endswith("fewer candidates"):
            solved.append(np.atleast_2d(problem.design.upper[problem.design["hub"]]).any(0))
        return solve(context, problem, *rest, **named)

    monkeypatch.setattr(spokewise.Context, "solve", watched)
    found = spokewise.solve(attrs.evolve(recipe, decomposer={"use": "size-reduction"}), workers=1)
    assert (found.status, found.bound) == ("feasible", None)
    assert solved[0][5] and not solved[0].all()
    assert found.objective == pytest.approx(best.objective, rel=0.1)
    assert spokewise.verify(found)


def test_a_model_without_hubs_is_refused():
    recipe = Recipe(generate(3, 4, seed=2), {"use": "facility"}, decomposer={"use": "size-reduction"})
    with pytest.raises(Refusal, match="no hubs to choose among"):
        spokewise.solve(recipe, registry=facility_registry())
