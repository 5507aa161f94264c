"""Each scenario as a MILP of its own, with a copy of the design."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spokewise import Clock, Linear, Problem, Program, Rows
from spokewise.subproblem import implied_bounds
from spokewise.twostage import COST, ScenarioBlock


def programs_of(problem: Problem, clock: Clock) -> tuple[list[float], list[Program]]:
    """Each scenario's chance, and its whole MILP."""
    design, own, members = problem.design, problem.objective.loss.flat.design, list(_members(problem, clock))
    total, rows, firsts = sum(weight for weight, _ in members), design.all_rows(), implied_bounds(design)
    programs = []
    for _, one in members:
        clock.check()
        pairs = zip((*firsts, design.integer), (one.lower, one.upper, one.integer), strict=True)
        lower, upper, integer = (np.append(first, second[len(design) :]) for first, second in pairs)
        cost, constant = total * one.cost + own.dense(len(one)), total * one.constant + own.constant
        programs.append(Program(cost, lower, upper, integer, Rows.stack([rows, one.rows]), constant))
    return [weight / total for weight, _ in members], programs


def _members(problem: Problem, clock: Clock) -> Iterator[tuple[float, Program]]:
    """Each scenario's weight, and its recourse over the design's columns and its own."""
    width = len(problem.design)
    for block, weights in problem.objective.loss.flat.blocks.items():
        clock.check()
        if isinstance(block, ScenarioBlock) and block.width == width and weights.get(COST, 0) > 0:
            yield from ((weights[COST] * share, block.family.member(s)) for s, share in enumerate(block.weights))
            continue
        recourse, length = block.recourse(), max(map(abs, weights.values()), default=0.0) or 1.0
        columns = np.append(np.arange(block.width), width + np.arange(len(recourse)))
        cost = Linear.combine([(1 / length, recourse.cost(weights).remap(columns))])
        sides = (
            np.append(np.zeros(width, one.dtype), one) for one in (recourse.lower, recourse.upper, recourse.integer)
        )
        yield length, Program(cost.dense(width + len(recourse)), *sides, recourse.rows.remap(columns), cost.constant)  # type: ignore[call-arg, arg-type]
