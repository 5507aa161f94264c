"""A model's own search below a node of the Benders tree."""

import itertools

import attrs
import numpy as np
import pytest

from spokewise import Context, DesignBuilder, Objective, OnDesign, Problem, Rows, SubtreeSolver
from spokewise_plugins.decomposers.benders import Benders

ITEMS = 12
SIZE = np.random.default_rng(0).integers(20, 90, (3, ITEMS)).astype(float)
WORTH, ROOM = SIZE.sum(0), SIZE.sum(1) // 2
EVERY = np.array(list(itertools.product((0.0, 1.0), repeat=ITEMS)))
FEASIBLE = EVERY[(EVERY @ SIZE.T <= ROOM).all(1)]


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
        assert subtree.root == (self.most == ITEMS)
        inside = FEASIBLE[((subtree.lower <= FEASIBLE) & (subtree.upper >= FEASIBLE)).all(1)]
        assert (subtree.constant + inside @ subtree.slopes <= -inside @ WORTH + 1e-9).all()
        assert subtree.bound <= min(-inside @ WORTH, default=np.inf) + 1e-9
        yield subtree.bound if self.idle else min(map(search.offer, inside), default=np.inf)


def solved(solver, priority=0):
    builder = DesignBuilder()
    items = builder.variables("item", (ITEMS,), priority=priority)
    builder.add(Rows.of(items, SIZE, upper=ROOM))
    problem = Problem(builder.design(), {"loss": Objective(OnDesign.of(items, -WORTH))}, subtree_solvers=(solver,))
    outcome = Benders().solve(problem, Context())
    assert (outcome.status, outcome.value) == ("optimal", pytest.approx(-(FEASIBLE @ WORTH).max()))
    return outcome


def test_a_solver_that_settles_the_root_ends_the_search():
    assert solved(Listing(ITEMS)).counts["nodes"] == 1


def test_each_whole_value_of_the_leading_variables_is_settled_once():
    solver = Listing(ITEMS - 2)
    assert solved(solver, 1 * (np.arange(ITEMS) < 2)).counts["nodes"] > 1
    assert 2 <= solver.calls <= 4


def test_a_solver_that_falls_short_is_not_asked_again():
    assert solved(solver := Listing(ITEMS, idle=True)).counts["nodes"] > 1
    assert solver.calls == 1
