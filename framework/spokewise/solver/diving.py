"""Depth-first branch and bound over the compiled simplex method, for small MILPs that come in great numbers.

It has reduced-cost fixing and pseudo-costs, and restarts on an LP without the columns that are fixed by then. It has no
cuts, and a MILP that needs those meets the limit on nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.base.jit import kernel
from spokewise.solver.product_form import BASIC, Basis, inlined, inner
from spokewise.solver.reduction import propagate, reduced
from spokewise.solver.simplex import FAILED, INFEASIBLE, OPTIMAL, Lp, reoptimise

WHOLE, GAP = 1e-9, 1e-9
"""How far from a whole number a value may be, and the relative gap."""

FIRST_RESTART, TOP = 30, 4
"""A search that is lost deep in one branch starts again, with its best solution and pseudo-costs, from this node on."""

UNFINISHED = -1

COLUMN, SPLIT, VALUE, MARK, SIDE, TURN = range(6)
"""A level of the path: the variable, its value and the LP's, the trail's length, the side in hand, and which it is."""


class Tree(NamedTuple):
    """The rules and the work space of a search.

    Attributes:
        integer: marks the columns to branch on.
        step: the least amount by which one solution can beat another, or 0.
        gains: by column and side, the sum of the bound's rises for a unit step, and their number. Totals come last.
        names: for each column of the LP in hand, the column of the whole MILP.
        fixed: the values of the columns that the LP in hand is without.
        trail: each change of bounds as the column and its bounds before.
    """

    integer: np.ndarray
    step: float
    nodes: int
    gains: np.ndarray
    names: np.ndarray
    fixed: np.ndarray
    best: np.ndarray
    path: np.ndarray
    trail: np.ndarray


@kernel
def new_tree(integer: np.ndarray, step: float, nodes: int, gains: np.ndarray) -> Tree:
    """A search of at most so many nodes."""
    depth, wide = 4 * len(integer) + 200 if nodes else 0, np.zeros((2, len(integer)))
    path, trail = np.empty((depth, 6)), np.empty((2 * depth, 3))
    return Tree(integer, step, nodes, gains, np.zeros(len(integer), np.int32), wide[0], wide[1], path, trail)


@kernel
def branch_and_bound(lp: Lp, basis: Basis, tree: Tree, cutoff: float) -> tuple[int, float]:
    """Return the state and the least value below `cutoff`, whose solution is in `tree.best`. It changes the bounds."""
    for j in range(len(tree.names)):
        tree.names[j] = j
    best, offset, used, patience = np.inf, 0.0, 0, 0
    if not propagate(lp, tree.integer, tree.names):
        return INFEASIBLE, 0.0
    while used < tree.nodes:
        state, value, nodes = _search(lp, basis, tree, offset, cutoff, patience, tree.nodes - used)
        if value < best:
            best, cutoff = value, _below(tree, value)
        if state == FAILED:
            break
        if state != UNFINISHED or not propagate(lp, tree.integer, tree.names):
            return (OPTIMAL, best) if best < np.inf else (INFEASIBLE, 0.0)
        lp, basis, constant = reduced(lp, basis, tree.names, tree.fixed)
        used, offset = used + nodes, offset + constant
        patience = FIRST_RESTART + int(0.3 * used)
    return FAILED, 0.0


@inlined
def _below(tree: Tree, value: float) -> float:
    return value - max(0.999 * tree.step, GAP * abs(value))


@inner
def _search(
    lp: Lp, basis: Basis, tree: Tree, offset: float, cutoff: float, patience: int, most: int
) -> tuple[int, float, int]:
    """Search the LP in hand, whose objective lacks `offset`. Return the state, the best value and the nodes used.

    With UNFINISHED, it is back at the root, and the bounds are those that any better solution meets.
    """
    path, depth, changes, best, priced, again = tree.path, 0, 0, np.inf, False, False
    level = path[0]
    for node in range(most):
        if node > patience and _barely_begun(tree, depth):
            changes, depth, again = _undo(lp, tree, changes, 0), 0, True
        state, value = reoptimise(lp, basis, priced, cutoff - offset)
        value, priced = value + offset, state != INFEASIBLE
        if state == FAILED or depth == len(path) or changes + len(tree.integer) >= len(tree.trail):
            break
        if depth and (state != INFEASIBLE or cutoff < np.inf):
            _learn(tree, depth - 1, value if state != INFEASIBLE else cutoff)
        column = _choose(lp, tree) if state == OPTIMAL else -1
        if column >= 0:
            changes = _fix(lp, basis, tree, changes, cutoff - value)
            if again:
                return UNFINISHED, best, node
            level = path[depth]
            level[COLUMN], level[SPLIT], level[VALUE], level[MARK] = column, lp.x[column], value, changes
            level[SIDE], level[TURN] = lp.x[column] % 1 > 0.3, 0
            depth += 1
        else:
            if state == OPTIMAL:
                best, cutoff = value, _below(tree, value)
                _keep(lp, tree)
            while depth and (path[depth - 1, TURN] or path[depth - 1, VALUE] >= cutoff):
                depth -= 1
            if not depth:
                return OPTIMAL, best, node
            level = path[depth - 1]
            changes = _undo(lp, tree, changes, int(level[MARK]))
            level[SIDE], level[TURN] = 1 - level[SIDE], 1
        column = int(level[COLUMN])
        changes = _note(lp, tree, changes, column)
        if level[SIDE]:
            lp.lower[column] = np.ceil(level[SPLIT])
        else:
            lp.upper[column] = np.floor(level[SPLIT])
    return FAILED, best, most


@inlined
def _keep(lp: Lp, tree: Tree) -> None:
    for j in range(len(tree.best)):
        tree.best[j] = tree.fixed[j]
    for j in range(len(lp.x) - len(lp.duals)):
        tree.best[tree.names[j]] = lp.x[j]


@inlined
def _barely_begun(tree: Tree, depth: int) -> bool:
    """Whether the search is still in the first branch of each of the top levels, so that a restart loses little."""
    begun = depth > TOP
    for level in range(min(depth, TOP)):
        begun &= tree.path[level, TURN] == 0
    return begun


@inlined
def _choose(lp: Lp, tree: Tree) -> int:
    """The fractional variable with the largest product of expected rises, or -1."""
    chosen, best, gains = -1, -1.0, tree.gains
    for j in range(len(lp.x) - len(lp.duals)):
        x = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        part = x - np.floor(x)
        name = tree.names[j]
        if WHOLE < part < 1 - WHOLE and tree.integer[name]:
            score = 1.0
            for side in range(2):
                usual = (gains[-1, side, 0] + 1) / (gains[-1, side, 1] + 1)
                rise = (gains[name, side, 0] + usual) / (gains[name, side, 1] + 1)
                score *= rise * (1 - part if side else part) + 1e-6
            if score > best:
                chosen, best = j, score
    return chosen


@inlined
def _learn(tree: Tree, depth: int, value: float) -> None:
    level = tree.path[depth]
    side, part = int(level[SIDE]), level[SPLIT] % 1
    rise = max(value - level[VALUE], 0.0) / max(1 - part if side else part, 0.01)
    for j in (np.int64(tree.names[int(level[COLUMN])]), -1):
        tree.gains[j, side, 0] += rise
        tree.gains[j, side, 1] += 1


@inlined
def _fix(lp: Lp, basis: Basis, tree: Tree, changes: int, room: float) -> int:
    """Fix the variables that cannot move a whole step within `room`."""
    for j in range(len(lp.x) - len(lp.duals)):
        if abs(lp.reduced[j]) > room and lp.lower[j] < lp.upper[j] and basis.side[j] != BASIC:
            end = lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j]
            if lp.x[j] == end and tree.integer[tree.names[j]]:
                changes = _note(lp, tree, changes, j)
                lp.lower[j] = lp.upper[j] = end
    return changes


@inlined
def _note(lp: Lp, tree: Tree, changes: int, j: int) -> int:
    tree.trail[changes, 0], tree.trail[changes, 1], tree.trail[changes, 2] = j, lp.lower[j], lp.upper[j]
    return changes + 1


@inlined
def _undo(lp: Lp, tree: Tree, changes: int, mark: int) -> int:
    for k in range(changes - 1, mark - 1, -1):
        j = int(tree.trail[k, 0])
        lp.lower[j], lp.upper[j] = tree.trail[k, 1], tree.trail[k, 2]
    return mark
