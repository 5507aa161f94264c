"""Moves each limit that involves just one block into that block, where it keeps the tuned prices and cuts.

Outside the block, such a limit couples its outputs, and only the extensive form could price a design.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping

import attrs

from spokewise.problem.block import Block, Weights
from spokewise.problem.capabilities import OutputLimit, TakesLimits
from spokewise.problem.linear import INF
from spokewise.problem.problem import Limit, Objective, Problem, direction
from spokewise.problem.terms import Maximum, OnDesign, Output, Sum, Term


def presolved(problem: Problem) -> tuple[Problem, dict[Block, Block]]:
    """An equivalent problem, and the block that stands in it for each that was replaced. Their plans are alike."""
    able = {block: block for block in problem.directions if isinstance(block, TakesLimits) and block.flexible}
    if not able:
        return problem, {}
    moved: dict[Block, list[OutputLimit]] = {block: [] for block in able}
    uses, kept = list(problem.objective.loss.uses()), list[Limit]()
    for limit in (limit for limit in problem.limits if limit.value < INF):
        found = _output_limits(limit.term, limit.value, limit.name)
        if found and all(b in able and able[b].takes(one, _alone(b, one.weights, uses)) for b, one in found):
            for block, one in found:
                moved[block].append(one)
        else:
            kept.append(limit)
            uses += limit.term.uses()
    outputs: dict[Block, set[str]] = {block: set() for block in problem.directions}
    for block, weights in uses:
        outputs[block] |= {name for name, weight in weights.items() if weight}
    new: dict[Block, Block] = {block: own.limited(outputs[block], moved[block]) for block, own in able.items()}
    design, required = problem.design, [_replaced(term, new) for term in problem.required if not _within(term, new)]
    for block in new.values():
        assert isinstance(block, TakesLimits)
        design = design.fix(block.ruled_out(design), 0.0)
        required.append(Output(block, block.main_output))
    objective = Objective(_replaced(problem.objective.loss, new), problem.objective.sign)
    limits = tuple(attrs.evolve(limit, term=_replaced(limit.term, new)) for limit in kept)
    objectives = {next(iter(problem.objectives)): objective}
    return attrs.evolve(problem, design=design, objectives=objectives, limits=limits, required=tuple(required)), new


def _output_limits(term: Term, value: float, name: str) -> list[tuple[Block, OutputLimit]]:
    """`term <= value` as limits on single blocks. The list is empty if it is not that."""
    flat = term.flat
    if len(flat.blocks) == 1 and not flat.convex:
        return [(block, OutputLimit(weights, flat.design, value, name)) for block, weights in flat.blocks.items()]
    if len(flat.convex) == 1 and not flat.blocks and not len(flat.design.values):
        weight, node = flat.convex[0]
        if isinstance(node, Maximum):
            each = [_output_limits(child, (value - flat.design.constant) / weight, name) for child in node.children]
            return [pair for found in each for pair in found] if all(each) else []
    return []


def _alone(block: Block, weights: Weights, uses: list[tuple[Block, Weights]]) -> bool:
    return all(direction(other)[1] == direction(weights)[1] for used, other in uses if used is block)


def _within(term: Term, blocks: Mapping[Block, Block]) -> bool:
    return all(block in blocks for block, _ in term.uses())


def _replaced(term: Term, new: Mapping[Block, Block]) -> Term:
    flat = term.flat
    parts: list[tuple[Term, float]] = [(OnDesign(flat.design), 1.0)]
    for block, weights in flat.blocks.items():
        parts += [(Output(new.get(block, block), name), weight) for name, weight in weights.items()]
    for weight, node in flat.convex:
        twin = copy.copy(node)
        vars(twin).pop("flat", None)
        object.__setattr__(twin, "children", tuple(_replaced(child, new) for child in node.children))
        parts.append((twin, weight))
    return Sum([part for part, _ in parts], [weight for _, weight in parts])
