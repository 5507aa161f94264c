import pytest

from spokewise.testing import check_cuts
from support.covering import assert_front, draw, front, points, recipe, solve

PAPER = {"use": "benders", "search": "iterative", "aggregation": "single", "cuts": ["classic"]}


@pytest.mark.parametrize("allocation", ["single", "multiple"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_cuts_are_valid_and_tight(seed, allocation):
    arrays, model = draw(seed, n=5, periods=1)
    check_cuts("cover", recipe(arrays, model | {"allocation": allocation, "hubs": 2}, None))


@pytest.mark.parametrize("decomposer", ["direct", "benders", PAPER], ids=["direct", "benders", "paper"])
@pytest.mark.parametrize("seed", [1, 2, 7])
def test_the_general_decomposers_give_the_whole_front(seed, decomposer):
    arrays, model = draw(seed, n=4 if decomposer is PAPER else 5, periods=2)
    assert_front(solve(arrays, model, decomposer=decomposer), front(points(arrays, model)))


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_rows_46_and_47_in_the_master_end_the_search_within_two_rounds(seed):
    (arrays, model), options = draw(seed, n=6, periods=2), PAPER | {"heuristics": False, "block_rows": True}
    result = solve(arrays, model, {"use": "lexicographic"}, decomposer=options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(points(arrays, model)[:, 1].max()))
    assert 0 < result.counts["masters"] <= 2 * result.counts["solves"]


def test_the_heuristic_keeps_within_a_budget():
    arrays, model = draw(2, n=7)
    cheapest = front(points(arrays, model))[0]
    result = solve(arrays, model | {"budget": 1.2 * cheapest[0]}, None, decomposer="local-search")
    assert result.status == "feasible"
    assert result.objectives["cost"] <= 1.2 * cheapest[0]
