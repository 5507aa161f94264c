"""Depth-first branch and bound over the compiled simplex method, for small MILPs that come in great numbers.

It has reduced-cost fixing, pseudo-costs and restarts, and no cuts. A MILP that needs those meets the limit on nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise.solver.simplex import BASIC, FAILED, INFEASIBLE, OPTIMAL, Basis, Lp, inner, reoptimise

WHOLE, GAP = 1e-9, 1e-9
"""How far from a whole number a value may be, and the relative gap."""

FIRST_RESTART, TOP = 60, 4
"""A search that is lost deep in one branch starts again, with its best solution and pseudo-costs, from this node on."""

COLUMN, SPLIT, VALUE, MARK, SIDE, TURN = range(6)
"""A level of the path: the variable, its value and the LP's, the trail's length, the side in hand, and which it is."""


class Tree(NamedTuple):
    """The rules and the work space of a search.

    Attributes:
        step: the least amount by which one solution can beat another, or 0.
        trail: each change of bounds as the column and its bounds before.
    """

    integers: np.ndarray
    step: float
    nodes: int
    best: np.ndarray
    path: np.ndarray
    trail: np.ndarray


@inner
def branch_and_bound(lp: Lp, basis: Basis, tree: Tree, cutoff: float) -> tuple[int, float]:
    """Return the state and the least value below `cutoff`, whose solution is in `tree.best`. Bounds are restored."""
    path, depth, changes, best, priced = tree.path, 0, 0, np.inf, False
    restart = FIRST_RESTART
    for node in range(tree.nodes):
        if node >= restart and _barely_begun(tree, depth):
            changes, depth, restart = _undo(lp, tree, changes, 0), 0, int(1.3 * node) + FIRST_RESTART
        state, value = reoptimise(lp, basis, priced, cutoff)
        priced = state != INFEASIBLE
        if state == FAILED or depth == len(path) or changes + len(tree.integers) >= len(tree.trail):
            break
        if depth and (state != INFEASIBLE or cutoff < np.inf):
            _learn(tree, basis.gains, depth - 1, value if state != INFEASIBLE else cutoff)
        column = _choose(lp, tree, basis.gains) if state == OPTIMAL else -1
        if column >= 0:
            changes = _fix(lp, basis, tree, changes, cutoff - value)
            level = path[depth]
            level[COLUMN], level[SPLIT], level[VALUE], level[MARK] = column, lp.x[column], value, changes
            level[SIDE], level[TURN] = lp.x[column] % 1 > 0.3, 0
            depth += 1
        else:
            if state == OPTIMAL:
                best, cutoff = value, value - max(0.999 * tree.step, GAP * abs(value))
                for j in range(len(tree.best)):
                    tree.best[j] = lp.x[j]
            while depth and (path[depth - 1, TURN] or path[depth - 1, VALUE] >= cutoff):
                depth -= 1
            if not depth:
                _undo(lp, tree, changes, 0)
                return (OPTIMAL, best) if best < np.inf else (INFEASIBLE, 0.0)
            level = path[depth - 1]
            changes = _undo(lp, tree, changes, int(level[MARK]))
            level[SIDE], level[TURN] = 1 - level[SIDE], 1
        column = int(level[COLUMN])
        changes = _note(lp, tree, changes, column)
        if level[SIDE]:
            lp.lower[column] = np.ceil(level[SPLIT])
        else:
            lp.upper[column] = np.floor(level[SPLIT])
    _undo(lp, tree, changes, 0)
    return FAILED, 0.0


@inner
def _barely_begun(tree: Tree, depth: int) -> bool:
    """Whether the search is still in the first branch of each of the top levels, so that a restart loses little."""
    begun = depth > TOP
    for level in range(min(depth, TOP)):
        begun &= tree.path[level, TURN] == 0
    return begun


@inner
def _choose(lp: Lp, tree: Tree, gains: np.ndarray) -> int:
    """The fractional variable with the largest product of expected rises, or -1."""
    chosen, best = -1, -1.0
    for j in tree.integers:
        x = min(max(lp.x[j], lp.lower[j]), lp.upper[j])
        part = x - np.floor(x)
        if WHOLE < part < 1 - WHOLE:
            score = 1.0
            for side in range(2):
                usual = (gains[side, -1, 0] + 1) / (gains[side, -1, 1] + 1)
                rise = (gains[side, j, 0] + usual) / (gains[side, j, 1] + 1)
                score *= rise * (1 - part if side else part) + 1e-6
            if score > best:
                chosen, best = j, score
    return chosen


@inner
def _learn(tree: Tree, gains: np.ndarray, depth: int, value: float) -> None:
    level = tree.path[depth]
    side, part = int(level[SIDE]), level[SPLIT] % 1
    rise = max(value - level[VALUE], 0.0) / max(1 - part if side else part, 0.01)
    for j in (int(level[COLUMN]), -1):  # the last entry is the total over all variables
        gains[side, j, 0] += rise
        gains[side, j, 1] += 1


@inner
def _fix(lp: Lp, basis: Basis, tree: Tree, changes: int, room: float) -> int:
    """Fix the variables that cannot move a whole step within `room`."""
    for j in tree.integers:
        if abs(lp.reduced[j]) > room and lp.lower[j] < lp.upper[j] and basis.side[j] != BASIC:
            end = lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j]
            if lp.x[j] == end:
                changes = _note(lp, tree, changes, j)
                lp.lower[j] = lp.upper[j] = end
    return changes


@inner
def _note(lp: Lp, tree: Tree, changes: int, j: int) -> int:
    tree.trail[changes, 0], tree.trail[changes, 1], tree.trail[changes, 2] = j, lp.lower[j], lp.upper[j]
    return changes + 1


@inner
def _undo(lp: Lp, tree: Tree, changes: int, mark: int) -> int:
    for k in range(changes - 1, mark - 1, -1):
        j = int(tree.trail[k, 0])
        lp.lower[j], lp.upper[j] = tree.trail[k, 1], tree.trail[k, 2]
    return mark
