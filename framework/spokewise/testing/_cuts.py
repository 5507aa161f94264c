"""The check of a CutGenerator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from spokewise.base.registry import Registry
from spokewise.contracts.cut_choice import CutChoice
from spokewise.problem.design import Design
from spokewise.problem.linear import INF, Program
from spokewise.problem.problem import Problem
from spokewise.solving.cuts import Cuts, Query
from spokewise.testing._models import written
from spokewise.testing._reference import (
    Reference,
    Subject,
    at_most,
    checking,
    including,
    least,
    problem_of,
    require,
    shown,
)

_ENOUGH = 24
"""How many designs with a recourse the cuts are held against, where that many can be found."""


@checking()
def check_cuts(
    generator: Any,
    recipe: Subject | Problem,
    registry: Registry | None = None,
    *,
    tight: Literal["everywhere", "designs", "nowhere"] = "designs",
    queries: int = 16,
) -> int:
    """Check a cut generator, given as an object, a name or a table, on each block that it fits. Return the cuts' count.

    It is asked at designs and at fractional points, with all variables live and with some ruled out. The designs range
    from the dearest to the cheapest, and include some without a recourse if there are any.

    - No cut, and no mix of cuts for different parts, exceeds the block's true value at any listed design.
    - No feasibility cut rules out a design that has a recourse.
    - The cuts reach the block's LP value, or show that it is infeasible, where `tight` says.
    """
    problem, context = problem_of(recipe, including(registry, cuts=generator))
    choice, design, count = CutChoice([generator], context), problem.design, 0
    fits = {block: choice.fit(block) for block in problem.directions}
    require(any(fits.values()), f"it fits no block of this problem: {'; '.join(fit.reason for fit in fits.values())}")
    listed = Reference(problem, context.solver).designs
    require(listed, "the problem has no design to check at")
    for block, way in [(one, way) for one, fit in fits.items() if fit for way in problem.directions[one]]:
        name, width = type(block).__name__, block.width
        program, separator = written(block, dict(way)), choice.separator(block, dict(way), design)
        designs, values = _priced(listed, design, program, width, context.solver)
        size = float(np.median([abs(value) for value in values if np.isfinite(value)] or [0]))
        made: list[tuple[np.ndarray, Cuts]] = []
        for whole, query in _queries(designs, values, design.lower != 0, design.upper != 0, queries):
            point = query.point.copy()
            cuts, here = separator.separate(query), f"the cuts for {name} at {shown(design, point)}"
            require(np.array_equal(point, query.point), "separate changed the query's point")
            require(isinstance(cuts, Cuts), f"{here} are a {type(cuts).__name__}, not Cuts")
            require(not (fault := cuts.fault(block.parts, len(design))), f"{here} are malformed: {fault}")
            made.append((query.live, cuts))
            count += len(cuts)
            for x, value in zip(designs, values, strict=True):
                if not x[~query.live].any():
                    _check_valid(cuts.total(x, block.parts), value, size, f"{here} are invalid at {shown(design, x)}")
            if tight == "everywhere" or (tight == "designs" and whole):
                reached, value = cuts.total(point, block.parts), least(program, point[:width], context.solver, True)
                cause = f"{here} are not tight: they reach {reached:.10g} there, and the LP {value:.10g}"
                require(at_most(value, reached, size), cause)
        for x, value in zip(designs, values, strict=True):
            total = Cuts.join(cuts for live, cuts in made if not x[~live].any()).total(x, block.parts)
            _check_valid(total, value, size, f"cuts for {name} from several points are invalid at {shown(design, x)}")
    require(count, "it made no cuts")
    return count


def _priced(
    listed: Sequence[np.ndarray], design: Design, program: Program, width: int, solver: str
) -> tuple[list[np.ndarray], list[float]]:
    """Designs and the block's value at each. Where few of those listed have a recourse, a random walk finds more."""
    found = {x.tobytes(): (x, least(program, x[:width], solver)) for x in listed}
    rng, free = np.random.default_rng(3), np.flatnonzero(design.integer & (design.lower < design.upper))
    fullest = np.where(design.integer & (design.upper < INF), design.upper, listed[0])
    for step in range(4 * _ENOUGH if len(free) else 0):
        served = [x for x, value in found.values() if value < INF]
        if len(served) >= _ENOUGH:
            break
        x = served[rng.integers(len(served))].copy() if step and served else fullest.copy()
        if step:
            j = rng.choice(free)
            x[j] += 1 if x[j] <= design.lower[j] else -1
        if x.tobytes() not in found and not design.fault(x):
            found[x.tobytes()] = x, least(program, x[:width], solver)
    return [x for x, _ in found.values()], [value for _, value in found.values()]


def _queries(
    designs: Sequence[np.ndarray], values: Sequence[float], needed: np.ndarray, allowed: np.ndarray, count: int
) -> Iterator[tuple[bool, Query]]:
    """Designs and mixes by turns, each with whether it is a design. Every other pair has few live variables.

    One design in four has no recourse, if any has none. The others are spread evenly by value, from the dearest down.
    """
    rng, every, turns = np.random.default_rng(1), np.array(designs), (count + 1) // 2
    ranked = np.argsort(values, kind="stable")[::-1].tolist()
    served, unserved = [k for k in ranked if values[k] < INF], [k for k in ranked if values[k] == INF]
    spread = [served[round(at)] for at in np.linspace(0, len(served) - 1, turns)] if served else unserved
    for k in range(count):
        turn, pool = k // 2, served or unserved
        first = unserved[turn // 4 % len(unserved)] if unserved and turn % 4 == 2 else spread[turn % len(spread)]
        some = every[[first, *rng.choice(pool, size=2)]]
        point = rng.dirichlet(np.ones(3)) @ some if k % 2 else some[0]
        narrow = k % 4 > 1
        live = needed | (some.any(0) if narrow else allowed)
        yield not k % 2, Query(point.copy(), live, (some if narrow else every).mean(0))


def _check_valid(total: float, value: float, size: float, cause: str) -> None:
    claim = "they rule it out" if total == INF else f"they claim at least {total:.10g}"
    require(at_most(total, value, size), f"{cause}: {claim}, and the true value is {value:.10g}")
