import pickle

import numpy as np
import pytest

from spokewise import Context, Query, Refusal
from spokewise.testing import check_cuts
from spokewise_plugins.cuts import _two_phase_separator
from spokewise_plugins.cuts.knapsack import Knapsack
from spokewise_plugins.cuts.matching import Matching
from support.profit import STACKS, designs, draw, margin, problem_of, recipe

LOSS = {"loss": 1.0}
GENERATORS = [Knapsack(), Matching(), Matching(prices="zero")]


def ask(separator, point, live=None):
    return separator.separate(Query(point, np.ones(len(point), bool) if live is None else live, point))


def separator_for(generator, problem, context=None):
    return generator.separator(problem.blocks[0], LOSS, problem.design, context or Context())


def assert_valid(cuts, block, live=None):
    for y in designs(block.width):
        if live is None or not y[~live].any():
            assert (cuts.at(y) <= block.price(y, LOSS) + 1e-7).all()


@pytest.mark.parametrize("generator", GENERATORS)
def test_the_contract(generator):
    assert check_cuts(generator, recipe(draw(1, 4)), queries=6)


@pytest.mark.parametrize("stack", ["plain", "budget", "shared"])
@pytest.mark.parametrize("seed", range(6))
def test_cuts_are_valid_and_reach_the_lp_at_any_point(seed, stack):
    instance, rng = draw(seed), np.random.default_rng(seed)
    problem = problem_of(instance, STACKS[stack])
    separators = [separator_for(kind(accuracy=0, reuse=False), problem) for kind in (Knapsack, Matching)]
    for point in (rng.random(5), rng.choice([0, 0.25, 0.5, 1], 5), rng.choice([0, 0, 1.0], 5), 0.2 * rng.random(5)):
        value = -margin(instance, point, stack)
        for separator in separators:
            cuts = ask(separator, point)
            assert cuts.at(point)[0] == pytest.approx(value, rel=1e-8, abs=1e-7)
            assert_valid(cuts, problem.blocks[0])


@pytest.mark.parametrize("generator", GENERATORS)
def test_sampled_duals_and_batches_keep_cuts_valid_and_tight_at_designs(generator, monkeypatch):
    monkeypatch.setattr(_two_phase_separator, "SAMPLE", 8)
    monkeypatch.setattr(_two_phase_separator, "BATCH", 40)
    problem, y = problem_of(draw(2, 6)), np.array([0, 1.0, 0, 0, 1, 0])
    separator = separator_for(generator, problem)
    assert ask(separator, y).at(y)[0] == pytest.approx(problem.blocks[0].price(y, LOSS))
    for point in (y, y / 2 + np.eye(6)[0] / 3):
        assert_valid(ask(separator, point), problem.blocks[0])


@pytest.mark.parametrize("seed", range(4))
def test_duals_of_other_demand_prices_and_handlers_give_valid_cuts(seed):
    instance, rng, context = draw(seed), np.random.default_rng(seed), Context()
    wide = [{**STACKS["budget"][0], "gamma": 30}]
    problems = [problem_of(case, wide) for _, case in instance.cases()[:1]]
    problems += [problem_of(case, STACKS[stack]) for _, case in instance.cases()[1:] for stack in ("budget", "shared")]
    problems += [problem_of(case.replace(capacity=9)) for _, case in instance.cases("prices")[:2]]
    common, counts = rng.random(5) * [1, 1, 0, 1, 0], []
    for problem in problems:
        separator = separator_for(Knapsack(), problem, context)
        batches = [ask(separator, point) for point in (np.eye(5)[seed], common, rng.random(5))]
        counts.append(len(batches[0]))
        for cuts in batches:
            assert_valid(cuts, problem.blocks[0])
        context.memory = pickle.loads(pickle.dumps(context.memory))
    assert counts[0] == 1 and min(counts[1:]) > 1


def test_duals_that_leave_a_hub_out_are_not_reused_where_it_is_live():
    problem, context, live = problem_of(draw(0).replace(capacity=20)), Context(), np.arange(5) < 3
    point = np.array([0.5, 0.7, 0, 0, 0])
    assert_valid(ask(separator_for(Knapsack(), problem, context), point, live), problem.blocks[0], live)
    assert_valid(ask(separator_for(Knapsack(), problem, context), point), problem.blocks[0])


def test_only_a_rough_query_gets_borrowed_duals_at_a_design():
    context, y = Context(), np.array([0, 1.0, 0, 0, 1])
    first, second = (problem_of(case.replace(capacity=12)) for _, case in draw(0).cases()[:2])
    ask(separator_for(Knapsack(), first, context), y)
    separator, true = separator_for(Knapsack(), second, context), second.blocks[0].price(y, LOSS)
    rough = separator.separate(Query(y, np.ones(5, bool), y, rough=True))
    assert_valid(rough, second.blocks[0])
    assert rough.at(y).max() < true - 1e-3
    assert ask(separator, y).at(y).max() == pytest.approx(true)


def test_without_reuse_nothing_is_kept():
    context = Context()
    ask(separator_for(Knapsack(reuse=False), problem_of(draw(0)), context), np.full(5, 0.5))
    assert not context.memory


def test_a_negative_weight_is_refused():
    problem = problem_of(draw(0))
    with pytest.raises(Refusal, match="classic"):
        Knapsack().separator(problem.blocks[0], {"loss": -1.0}, problem.design, Context())
