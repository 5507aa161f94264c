"""A model's own search below a node of the Benders tree."""

import itertools

import attrs
import numpy as np
import pytest

from spokewise import Context, DesignBuilder, Objective, OnDesign, Problem, Rows, SubtreeSolver
from spokewise_plugins.decomposers.benders import Benders

WORTH, SIZE = np.array([23.0, 31, 29, 44, 53, 38, 63, 85]), np.array([21.0, 33, 27, 41, 55, 35, 61, 83])
EVERY = np.array(list(itertools.product((0.0, 1.0), repeat=len(SIZE))))
FEASIBLE = EVERY[(EVERY @ SIZE <= 163) & (EVERY @ SIZE[::-1] <= 163)]


@attrs.define(eq=False)
class Listing(SubtreeSolver):
    """Goes through the subtrees that have few free variables, or only claims the bound that they came with."""

    most: int
    idle: bool = False
    calls: int = 0

    def bounds(self, search, subtree):
        if np.count_nonzero(subtree.lower < subtree.upper) > self.most:
            return
        self.calls += 1
        inside = FEASIBLE[((subtree.lower <= FEASIBLE) & (subtree.upper >= FEASIBLE)).all(1)]
        assert (subtree.constant + inside @ subtree.slopes <= -inside @ WORTH + 1e-9).all()
        assert subtree.bound <= min(-inside @ WORTH, default=np.inf) + 1e-9
        yield subtree.bound if self.idle else min(map(search.offer, inside), default=np.inf)


def solved(solver):
    builder = DesignBuilder()
    items = builder.variables("item", (len(SIZE),))
    builder.add(Rows.of([items, items], [SIZE, SIZE[::-1]], upper=163))
    problem = Problem(builder.design(), {"loss": Objective(OnDesign.of(items, -WORTH))}, subtree_solvers=(solver,))
    outcome = Benders().solve(problem, Context())
    assert (outcome.status, outcome.value) == ("optimal", pytest.approx(-(FEASIBLE @ WORTH).max()))
    return outcome


def test_a_solver_that_settles_the_root_ends_the_search():
    assert solved(Listing(8)).counts["nodes"] == 1


def test_the_tree_branches_until_the_solver_takes_a_node():
    assert solved(solver := Listing(7)).counts["nodes"] > 1
    assert solver.calls


def test_a_solver_that_falls_short_is_not_asked_again():
    assert solved(solver := Listing(8, idle=True)).counts["nodes"] > 1
    assert solver.calls == 1
