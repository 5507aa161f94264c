"""The contract checks pass our own plugins, and catch plugins that are broken on purpose."""

import itertools

import attrs
import mip
import numpy as np
import pytest

from spokewise import (
    FEASIBILITY,
    INF,
    CutGenerator,
    Cuts,
    Decomposer,
    Fit,
    MatrixBlock,
    Maximum,
    MipModel,
    Model,
    MultiObjective,
    Objective,
    Outcome,
    Output,
    Problem,
    Recipe,
    Separator,
    UncertaintyHandler,
)
from spokewise.registry import installed
from spokewise.subproblem import Subproblem
from spokewise.testing import ContractError, check_cuts, check_decomposer, check_handler, check_model, check_objectives
from support.facility import facility_registry, generate
from support.scenarios import median, network

REGISTRY = facility_registry()
SITES = Recipe(generate(4, 5, seed=1, ratio=2.5, scenarios=3), "facility")
HUBS = Recipe(network(4), median(hubs=2))


@pytest.mark.parametrize("recipe", [SITES, HUBS, HUBS.set("model.allocation", "single")])
@pytest.mark.parametrize("cuts", ["classic", "pareto", {"use": "pareto", "form": "papadakos"}])
def test_our_generic_cuts_pass(cuts, recipe, solver):
    assert check_cuts(cuts, recipe.set("decomposer.solver", solver), REGISTRY, tight="everywhere", queries=8) >= 8


@pytest.mark.parametrize("decomposer", ["direct", "enumerate", "benders", {"use": "benders", "search": "iterative"}])
def test_our_decomposers_pass(decomposer):
    assert check_decomposer(decomposer, SITES, REGISTRY).status == "optimal"


def test_our_other_plugins_pass():
    assert check_model(HUBS).status == "optimal"
    assert check_cuts("flow", HUBS) > 0
    assert check_cuts("site-value", SITES, REGISTRY) > 0
    assert check_decomposer("local-search", HUBS, exact=False).x is not None
    assert check_handler("expected", SITES, REGISTRY, expected=np.dot).found
    assert len(check_objectives("epsilon-constraint", SITES, REGISTRY, whole=True).front) > 1


def spoiled(spoil):
    @attrs.frozen
    class Spoiling(Separator):
        subproblem: Subproblem
        clock: object

        def separate(self, query):
            return spoil(self.subproblem.cuts(query.point, self.clock), query.point)

    @attrs.frozen
    class Spoiled(CutGenerator):
        name = "spoiled"

        def fit(self, block):
            return Fit(1)

        def separator(self, block, weights, design, context):
            return Spoiling(Subproblem(block, weights), context.clock)

    return Spoiled()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda cuts, x: attrs.evolve(cuts, constant=cuts.constant + 0.1 * (cuts.part >= 0)), "invalid.*at least"),
        (lambda cuts, x: cuts if cuts.part[0] else Cuts.dense(cuts.at(x), 0 * x), "invalid.*at least"),
        (lambda cuts, x: Cuts.join([cuts, Cuts.dense([-2.5], np.ones(4), FEASIBILITY)]), "they rule it out"),
        (lambda cuts, x: attrs.evolve(cuts, constant=cuts.constant - (cuts.part >= 0)), "not tight"),
        (lambda cuts, x: cuts.take(np.flatnonzero(cuts.part >= 0)), "not tight"),
        (lambda cuts, x: attrs.evolve(cuts, constant=cuts.constant * np.nan), "not finite"),
        (lambda cuts, x: attrs.evolve(cuts, part=cuts.part + 5), "part that does not exist"),
    ],
)
def test_bad_cuts_are_caught(spoil, words):
    with pytest.raises(ContractError, match=words):
        check_cuts(spoiled(spoil), SITES, REGISTRY)


@attrs.frozen
class Ring(MipModel):
    """Build arcs to carry a unit from each node to the one opposite. Few designs have a recourse."""

    name = "ring"

    def design(self, m, data):
        built = m.add_var_tensor((2, 6), "arc", var_type="B")
        m.objective = mip.xsum(built.flat)
        return {"arc": built}

    def recourse(self, m, data, design):
        flows = m.add_var_tensor((6, 2, 6), "flow")
        for source, (forth, back) in enumerate(flows):
            for k in range(6):
                net = forth[k] - forth[k - 1] + back[k] - back[(k + 1) % 6]
                m += net == (k == source) - (k == (source + 3) % 6)
                m += forth[k] <= design["arc"][0, k]
                m += back[k] <= design["arc"][1, k]
        m.objective = mip.xsum((flows * np.arange(1, 13).reshape(2, 6)).flat)


def test_flat_cuts_are_caught_where_few_designs_have_a_recourse():
    def flat(cuts, x):
        return (
            cuts if (cuts.part == FEASIBILITY).any() else Cuts.dense(cuts.at(x), np.zeros((len(cuts), 12)), cuts.part)
        )

    assert check_cuts("classic", Recipe({}, Ring()))
    with pytest.raises(ContractError, match="invalid"):
        check_cuts(spoiled(flat), Recipe({}, Ring()))


def test_a_check_leaves_the_installed_plugins_alone():
    with pytest.raises(ContractError):
        check_cuts(spoiled(lambda cuts, x: None), HUBS)
    assert "spoiled" not in installed().entries["cuts"]


def test_cuts_that_are_each_valid_but_not_together_are_caught():
    signs = itertools.cycle([1, -1])

    def shift(cuts, x):
        return attrs.evolve(cuts, constant=cuts.constant + next(signs) * np.array([50, -50, 0, 0]))

    with pytest.raises(ContractError, match="several points"):
        check_cuts(spoiled(shift), HUBS)


def test_a_check_with_nothing_to_check_fails():
    with pytest.raises(ContractError, match="fits no block"):
        check_cuts("flow", SITES, REGISTRY)


def deciding(run):
    @attrs.frozen
    class Deciding(Decomposer):
        name = "deciding"

        def fit(self, problem, context):
            return Fit(1)

        def run(self, search):
            run(search)

    return Deciding()


def listing(search, values=(0.0, 1.0)):
    for x in itertools.product(values, repeat=4):
        search.offer(np.array(x))


def open_all(search):
    search.offer(np.ones(4))


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda search: (open_all(search), search.prove(search.value)), "false bound"),
        (lambda search: (search.prove(1e9), listing(search)), "false bound"),
        (lambda search: search.prove(INF), "false bound"),
        (listing, "without a proof"),
    ],
)
def test_false_claims_are_caught(run, words):
    with pytest.raises(ContractError, match=words):
        check_decomposer(deciding(run), SITES, REGISTRY)


def test_a_false_bound_is_caught_on_an_infeasible_instance():
    short = Recipe(generate(4, 5, seed=1, ratio=0.5), "facility")
    assert check_decomposer("benders", short, REGISTRY).status == "infeasible"
    with pytest.raises(ContractError, match=r"on a feasible problem, .*false bound"):
        check_decomposer(deciding(lambda search: search.prove(INF)), short, REGISTRY)


def test_a_loop_that_offers_the_wrong_length_ends():
    def run(search):
        while not search.done:
            search.offer(np.ones(3))

    with pytest.raises(ContractError, match="deciding"):
        check_decomposer(deciding(run), SITES, REGISTRY)


def test_a_bound_that_is_false_only_from_a_poor_start_is_caught():
    def run(search):
        search.offer(search.start[0]) if search.start else listing(search)
        search.prove(INF)

    with pytest.raises(ContractError, match=r"from a poor start.*false bound"):
        check_decomposer(deciding(run), SITES, REGISTRY)


class Optimistic(MatrixBlock):
    complete = True


class Cheap(MatrixBlock):
    def price(self, x, weights):
        return 1.0


@pytest.mark.parametrize(("kind", "words"), [(Optimistic, "says that it is complete"), (Cheap, "`price` gives 1.0")])
def test_a_block_that_misstates_itself_is_caught(kind, words):
    @attrs.frozen
    class Misstated(Model):
        name = "misstated"

        def formulate(self, instance):
            true = REGISTRY.get("models", "facility")().formulate(instance)
            return Problem(true.design, {"cost": Objective(Output(kind(true.blocks[0].program, 4), "cost"))})

    with pytest.raises(ContractError, match=words):
        check_model(attrs.evolve(SITES, model=Misstated()))


class Shrunk(Maximum):
    def combine(self, values):
        return 0.9 * values.max()

    def slopes(self, values):
        return 0.9 * super().slopes(values)


@pytest.mark.parametrize(("node", "words"), [(Shrunk, "the epigraph of Shrunk"), (Maximum, "is expected")])
def test_a_wrong_risk_measure_is_caught(node, words):
    @attrs.frozen
    class Risky(UncertaintyHandler):
        name = "risky"

        def rewrite(self, inner, instance, context):
            problems = [inner(case) for _, case in instance.cases()]
            return Problem.common(problems).aim(Objective(node([one.objective.loss for one in problems])))

    with pytest.raises(ContractError, match=words):
        check_handler(Risky(), SITES, REGISTRY, expected=np.dot)


def test_a_dominated_point_and_a_short_front_are_caught():
    @attrs.frozen
    class First(MultiObjective):
        name = "first"

        def solve(self, problem, context):
            return context.solve(problem.aim(problem.objective))

    @attrs.frozen
    class Wasteful(MultiObjective):
        name = "wasteful"

        def solve(self, problem, context):
            design = problem.design.fix(np.arange(1, 4), [1, 1, 1]).fix([0], 0)
            return context.solve(attrs.evolve(problem.aim(problem.objective), design=design))

    with pytest.raises(ContractError, match="the front misses"):
        check_objectives(First(), SITES, REGISTRY, whole=True)
    with pytest.raises(ContractError, match="is dominated"):
        check_objectives(Wasteful(), Recipe(generate(4, 5, seed=1, ratio=20), "facility"), REGISTRY)


@attrs.frozen
class Drifting(Model):
    """Its costs change from one call to the next."""

    name = "drifting"

    def formulate(self, instance, calls=itertools.count()):  # noqa: B008
        true = REGISTRY.get("models", "facility")().formulate(instance)
        return true.aim(Objective(true.objective.loss + next(calls)))


class Falling(Maximum):
    def combine(self, values):
        return -values.min()

    def slopes(self, values):
        return -super().slopes(-values)


@attrs.frozen
class Perverse(UncertaintyHandler):
    """Its risk measure falls when a loss rises."""

    name = "perverse"

    def rewrite(self, inner, instance, context):
        problems = [inner(case) for _, case in instance.cases()]
        return Problem.common(problems).aim(Objective(Falling([one.objective.loss for one in problems])))


@attrs.frozen
class Mislabelled(MultiObjective):
    """It reports the second objective's value as the first's."""

    name = "mislabelled"

    def solve(self, problem, context):
        return context.solve(problem.aim(list(problem.objectives.values())[1]))


@attrs.frozen
class Defeatist(MultiObjective):
    """It finds nothing."""

    name = "defeatist"

    def solve(self, problem, context):
        return Outcome("infeasible")


@pytest.mark.parametrize(
    ("check", "words"),
    [
        (lambda: check_model(attrs.evolve(SITES, model=Drifting())), "another problem the second time"),
        (lambda: check_handler(Perverse(), SITES, REGISTRY), "falls when a child rises"),
        (lambda: check_objectives(Mislabelled(), SITES, REGISTRY), "fails its audit"),
        (lambda: check_objectives(Defeatist(), SITES, REGISTRY), 'it ends "infeasible"'),
    ],
)
def test_broken_plugins_are_caught_with_the_default_settings(check, words):
    with pytest.raises(ContractError, match=words):
        check()
