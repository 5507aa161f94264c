import attrs
import numpy as np
import pytest

import spokewise
from spokewise import (
    INF,
    Block,
    Builder,
    Context,
    CutGenerator,
    Cuts,
    DesignBuilder,
    Fit,
    Limit,
    Linear,
    Objective,
    OnDesign,
    Output,
    Problem,
    Recourse,
    Rows,
    Separator,
    Study,
)
from spokewise_plugins.cuts.flow import Flow
from spokewise_plugins.decomposers.benders.cut_groups import sparsified
from support.median import assert_optimum, draw, exhaustive, with_decomposer

OPTIONS = [
    {"search": "iterative"},
    {"search": "iterative", "root_cuts": True, "aggregation": "single"},
    {"aggregation": 3, "stabilise": 0},
    {"fixing": "probing", "heuristics": False},
    {"fixing": "none", "cuts": ["flow", "classic"]},
    {"cuts": "classic", "heuristics": False, "gap": 0},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_every_variant_reaches_the_optimum(seed, options, solver):
    recipe = draw(seed, "single" if seed % 2 else "multiple", capacity=seed > 3, n=5)
    assert_optimum(
        spokewise.solve(with_decomposer(recipe, use="benders", solver=solver, **options)), exhaustive(recipe)
    )


@pytest.mark.parametrize("heuristics", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 6])
def test_columns_that_are_priced_in_lose_no_optimum(seed, heuristics, solver):
    recipe = draw(seed, n=125).set("model.hubs", 2)
    recipe = recipe.set("data", recipe.data.replace(flow=recipe.data.arrays["flow"] * (np.arange(125) < 6)[:, None]))
    model, arrays = recipe.model, recipe.data.arrays
    recipe, d, fixed = (
        recipe.set("model.open", []).set("model.closed", []),
        arrays["distance"],
        arrays.get("fixed_cost", np.zeros(125)),
    )
    totals = fixed[:, None] + fixed + np.diag(np.full(125, np.inf))
    for i, j in np.argwhere(arrays["flow"]):
        cost = model["collection"] * d[i][:, None] + model["transfer"] * d + model["distribution"] * d[:, j]
        totals += arrays["flow"][i, j] * np.minimum(
            np.minimum(cost, cost.T), np.minimum.outer(np.diag(cost), np.diag(cost))
        )
    best = totals.min()
    assert_optimum(spokewise.solve(with_decomposer(recipe, use="benders", solver=solver, heuristics=heuristics)), best)


@pytest.mark.parametrize("seed", range(6))
def test_polished_duals_and_rescued_nodes_lose_no_optimum(seed, solver):
    """Without transfers between most nodes the direct MILP stays small, though there are 576 allocations."""
    recipe = draw(seed, "single", capacity=seed % 2 == 0, n=24)
    flow = recipe.data.arrays["flow"]
    flow = np.diag(flow.sum(1)) + 3 * flow * (np.random.default_rng(seed).random(flow.shape) < 0.01)
    recipe = recipe.set("data", recipe.data.replace(flow=flow))
    direct = spokewise.solve(with_decomposer(recipe, use="direct", solver=solver))
    for heuristics in (True, False):
        found = spokewise.solve(with_decomposer(recipe, use="benders", solver=solver, heuristics=heuristics))
        assert_optimum(found, direct.objective if direct.status == "optimal" else np.inf)


@attrs.frozen
class Spoiled(CutGenerator):
    """Valid cuts that are too low by `share`, with round-off in place of their zeros."""

    name = "spoiled"
    share: float = 0.0

    def fit(self, block):
        return Fit(1)

    def separator(self, block, weights, design, context):
        inner, share = Flow().separator(block, weights, design, context), self.share

        class Noisy(Separator):
            def separate(self, query):
                cuts = inner.separate(query)
                slopes = np.array([cuts.slopes.tdot(row, len(design)) for row in np.eye(len(cuts))])
                return Cuts.dense(cuts.constant - share * np.abs(cuts.constant), slopes - 1e-17, cuts.part)

        return Noisy()


@pytest.mark.parametrize("share", [0, 1e-9, 1e-5, 0.3])
@pytest.mark.parametrize("search", ["tree", "iterative"])
def test_cuts_that_stall_or_are_noisy_still_end_in_a_proof(share, search, solver):
    recipe = draw(1, n=6).set("model.hubs", 2)
    table = {"use": "benders", "cuts": [Spoiled(share)], "search": search, "heuristics": False, "solver": solver}
    assert_optimum(spokewise.solve(with_decomposer(recipe, **table)), exhaustive(recipe))


def test_tiny_entries_move_into_the_side():
    rows = sparsified(Rows.of([0, 1, 2], [5.0, 1e-12, -1e-17], lower=1.0), np.zeros(3), np.array([1.0, 1e6, 1.0]))
    assert (rows.indices.tolist(), rows.lower.tolist()) == ([0], [1 - 1e-6])


@attrs.frozen(eq=False)
class Shortage(Block):
    """Buy, at a price and with some waste, the demand that the design's stock leaves unmet."""

    supply: np.ndarray
    demand: float
    whole: bool
    width = 4

    def recourse(self):
        builder = Builder(4)
        y = builder.columns(2, upper=6, integer=self.whole)
        builder.add(Rows.of([*range(4), *y], [*self.supply, 1.3, 0.9], lower=self.demand))
        return Recourse.of(builder, {"cost": Linear.of(y, [4, 5]), "waste": Linear.of(y, [3, 1])})


@pytest.mark.parametrize("seed", range(24))
def test_general_designs_limits_and_integer_blocks_agree_with_the_milp(seed, solver):
    rng, builder = np.random.default_rng(seed), DesignBuilder()
    builder.variables("count", 3, -(seed % 3 == 0), 1 + 2 * (seed % 3 < 2))
    builder.variables("level", 1, 0, 1, integer=seed % 4 > 0)
    blocks = [Shortage(rng.uniform(1, 3, 4), rng.uniform(8, 20), seed % 2 == 1) for _ in range(2)]
    costs = [Output(block, "cost") for block in blocks]
    loss = OnDesign.of(range(4), rng.uniform(4, 12, 4)) + 0.5 * costs[0] + 0.5 * spokewise.Maximum(costs)
    limits = (Limit(Output(blocks[1], "waste" if seed % 5 < 2 else "cost"), rng.uniform(5, 25)),) * (seed % 5 < 4)
    problem = Problem(builder.design(), {"cost": Objective(loss)}, limits)
    ours, direct = (Context(decomposer={"use": use, "solver": solver}).solve(problem) for use in ("benders", "direct"))
    assert ours.status == direct.status in ("optimal", "infeasible")
    assert ours.value == pytest.approx(direct.value, rel=2e-6)


def test_a_later_solve_reuses_cuts_and_stays_exact():
    recipe = draw(0, n=9).set("model", {**draw(0, n=9).model, "hubs": 3, "open": [], "closed": []})
    context = Context(decomposer={"use": "benders"})
    problem = Study.of(recipe, context).problem(context)
    first = context.solve(problem)
    second = context.solve(attrs.evolve(problem, design=problem.design.fix(first.x.argmax(), 0)))
    assert second.counts["cuts reused"] > 0
    assert first.value < second.value < INF
    assert second.value == pytest.approx(exhaustive(recipe.set("model.closed", [int(first.x.argmax()) + 1])))


def test_an_iterative_search_stops_at_its_round_limit_with_a_true_bound():
    recipe = draw(0, n=9).set("model.hubs", 3)
    result = spokewise.solve(with_decomposer(recipe, use="benders", search="iterative", aggregation="single", rounds=1))
    assert (result.status, result.counts["masters"]) == ("feasible", 1)
    assert result.bound <= exhaustive(recipe) <= result.objective * (1 + 1e-12)


@pytest.mark.parametrize("use", ["direct", "enumerate"])
def test_what_cannot_fit_is_refused_with_what_would(use):
    with pytest.raises(spokewise.Refusal, match=rf"{use} does not fit.*What would work: benders"):
        spokewise.solve(with_decomposer(draw(0, n=200).set("model.hubs", 8), use=use))
