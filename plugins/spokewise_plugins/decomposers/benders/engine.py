"""Assembles a Benders solve, and holds the iterative search of the papers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spokewise import INF, Frontier, Search, Stopped
from spokewise.solver import solve_milp
from spokewise.subproblem import check_epigraphs
from spokewise_plugins.decomposers.benders import enumeration, trust_region
from spokewise_plugins.decomposers.benders.initial_cuts import Infeasible, NoCuts
from spokewise_plugins.decomposers.benders.relaxation import Relaxation
from spokewise_plugins.decomposers.benders.separation import Separation
from spokewise_plugins.decomposers.benders.tree import Tree, solve_whole

if TYPE_CHECKING:
    from spokewise_plugins.decomposers.benders import Benders


def solve(options: Benders, search: Search) -> None:
    """Run the search. It starts over, rescaled, if the incumbent's size changes ten-thousandfold."""
    check_epigraphs(search.problem, search.solver)
    if options.heuristics:
        search.seed()
    for x in search.start:
        search.offer(x)
    separation = Separation(search, options.cuts)
    if options.search == "tree":
        enumeration.settle(search, separation)
    if options.search == "tree" and trust_region.suits(search.problem):
        trust_region.minimise(options, search, separation)
    bounded = np.isfinite(separation.design.upper - separation.design.lower).all()
    while bounded and not (search.done or search.unbounded):
        try:
            relaxation = Relaxation(options, search, separation, Frontier(search))
        except Infeasible:
            search.prove(INF)
            break
        except NoCuts:
            search.prove(solve_whole(search, search.problem))
            break
        tree = Tree(relaxation)
        if options.search == "iterative":
            _iterate(relaxation, tree)
        if not (search.done or relaxation.out_of_scale):
            tree.run()
        if not relaxation.out_of_scale:
            break
    separation.validation.update()
    if not (search.done or search.unbounded):
        search.doubt("the remaining gap is within the solver's tolerances" if bounded else "the cuts give no bound")


def _iterate(relaxation: Relaxation, tree: Tree) -> None:
    """Solve the MILP master and cut at its solution, until the gap closes or only the tree can close it."""
    search, master, design = relaxation.search, relaxation.master, relaxation.design
    if relaxation.options.root_cuts:
        bound, _ = tree.tighten(search.bound, relaxation.lower, relaxation.upper)
        relaxation.frontier.prove(bound)
    last = None
    while not search.done:
        if search.counts["masters"] == relaxation.options.rounds:
            search.reason = "the limit on rounds was reached"
            raise Stopped(search.reason)
        master.restrict(relaxation.lower, relaxation.upper)
        program, columns = master.program(design.integer)
        whole = relaxation.formulation.with_block_rows(program, columns) if relaxation.options.block_rows else program
        start = None if search.x is None else search.x[columns[columns < len(design)]]
        search.waiting()
        found = solve_milp(whole, search.solver, search.gap / 4, search.clock, start)
        search.counts["masters"] += 1
        x = np.zeros(len(master.cost))
        if found.x is not None:
            own = found.x[: len(program)]
            x[columns] = np.clip(np.where(program.integer, np.round(own), own), program.lower, program.upper)
            search.offer(x[: len(design)])
        largest = max(np.abs(program.cost).max(initial=0), np.abs(program.rows.values).max(initial=0))
        claimed = found.bound / relaxation.scale
        bound = search.credible(claimed, 1 / relaxation.scale, largest / relaxation.scale)
        if relaxation.out_of_scale:
            return
        relaxation.frontier.prove(bound)
        if search.done:
            return
        search.clock.check()
        if found.x is None or bound < claimed:
            return
        repeated, last = last is not None and np.array_equal(last, x[: len(design)]), x[: len(design)]
        if repeated or not relaxation.cut(x):
            if not design.binary.all():
                return
            relaxation.exclude(x)
