"""Which of the specialist's three methods solves a problem, or what is in the way of them all."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spokewise import INF, Context, Problem, Search
from spokewise_plugins.decomposers.cover_search.linear import solve_linear
from spokewise_plugins.decomposers.cover_search.problem import CoveringProblem, HubChoices
from spokewise_plugins.decomposers.cover_search.thresholds import bisect_thresholds, relaxation
from spokewise_plugins.decomposers.cover_search.tree import PeriodTree
from spokewise_plugins.hubs.blocks.coverage import Coverage, RobustCoverage

MOST_ROWS = 200
"""The most further rows. The tree checks each of them at every node."""

FEW_PERIODS = 6
"""The tree's size is exponential in the periods, so with more of them Benders is preferred."""


class Method(NamedTuple):
    """`run` takes the Search, and a context in which the specialist solves relaxations."""

    run: Callable[[Search, Context], None]
    rank: int = 100


@functools.lru_cache(maxsize=1)  # `fit` asks, and then `run`
def choose(problem: Problem) -> Method | str:
    """The Pareto search for a linear problem, the bisection for one budget of uncertainty, and else the tree."""
    design, declared, blocks = problem.design, problem.structure.design, list(problem.directions)
    if (added := design.added_to(declared)) is None:
        return "the design has further variables, or lacks the model's own rows"
    allocation = np.ones(len(design), bool)
    for family in ("hub", "opened", "closed"):
        allocation[declared[family]] = False
    given = (design.lower != declared.lower) | (design.upper != declared.upper)
    if given[declared["opened"]].any() or given[declared["closed"]].any():
        return "openings or closings are given, and not just hubs and allocations"
    if allocation[added.indices].any():
        return "the design has further rows on the allocation"
    choices, terms = HubChoices.of(problem, added), [problem.objective.loss, *(limit.term for limit in problem.limits)]
    if not all(choices.sizes):
        return Method(lambda search, _: search.prove(INF))
    if len(blocks) == 1 and isinstance(robust := blocks[0], RobustCoverage):
        if any(term.flat.convex or term.flat.blocks.get(robust, {}).get("loss", 0) < 0 for term in terms):
            return "the worst case under the budget is rewarded, or is within another"
        nominal = choose(relaxation(problem, robust, 0.0, 0.0))
        if isinstance(nominal, str):
            return nominal
        return Method(lambda search, inner: bisect_thresholds(search, robust, inner), nominal.rank)
    if not all(isinstance(block, Coverage) for block in blocks):
        return "a budget of uncertainty is on the costs or within scenarios, or a block does not cover flow"
    if any(weights["covered"] > 0 for term in terms for _, weights in term.uses()):
        return "covered flow is penalised"
    if len(added) == len(choices.rules) and (linear := CoveringProblem.of(problem, choices)):
        return linear.too_large() or Method(lambda search, _: solve_linear(search, linear))
    if allocation.any() and max(choices.sizes) == 1:
        return "the hubs are given, and the allocation serves more than a weighted sum"
    if any(allocation[form.indices].any() for term in terms for form in term.forms()):
        return "the allocation has a cost"
    if len(added) > MOST_ROWS:
        return f"the design has more than {MOST_ROWS} further rows"
    too_large = choices.too_large(choices.may.shape[1] ** 2, max(len(blocks), 1))
    rank = 100 if len(choices.sizes) <= FEW_PERIODS else 40
    return too_large or Method(lambda search, inner: PeriodTree(search, choices, added, inner).run(), rank)
