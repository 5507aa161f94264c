"""The check of a CutGenerator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from spokewise.base.registry import Registry
from spokewise.contracts.cut_choice import CutChoice
from spokewise.problem.block import Block
from spokewise.problem.linear import INF
from spokewise.problem.problem import Problem
from spokewise.solving.cuts import FEASIBILITY, Cuts, Query
from spokewise.testing._models import written
from spokewise.testing._reference import Reference, Subject, at_most, including, least, problem_of, require, shown


def check_cuts(
    generator: Any,
    recipe: Subject | Problem,
    registry: Registry | None = None,
    *,
    tight: Literal["everywhere", "designs", "nowhere"] = "designs",
    queries: int = 16,
) -> int:
    """Check a cut generator, given as an object, a name or a table, on each block that it fits. Return the cuts' count.

    It is asked at designs and at fractional points, with all variables live and with some ruled out.

    - No cut, and no mix of cuts for different parts, exceeds the block's true value at any listed design.
    - No feasibility cut rules out a design that has a recourse.
    - The cuts reach the block's LP value, or show that it is infeasible, where `tight` says.
    """
    problem, context = problem_of(recipe, including(registry, cuts=generator))
    choice, design, count = CutChoice([generator], context), problem.design, 0
    fits = {block: choice.fit(block) for block in problem.directions}
    require(any(fits.values()), f"it fits no block of this problem: {'; '.join(fit.reason for fit in fits.values())}")
    designs = Reference(problem, context.solver).designs
    require(designs, "the problem has no design to check at")
    for block, way in [(one, way) for one, fit in fits.items() if fit for way in problem.directions[one]]:
        name, width = type(block).__name__, block.width
        program, separator = written(block, dict(way)), choice.separator(block, dict(way), design)
        values = [least(program, x[:width], context.solver) for x in designs]
        size = float(np.median([abs(value) for value in values if np.isfinite(value)] or [0]))
        made: list[tuple[np.ndarray, Cuts]] = []
        for whole, query in _queries(designs, design.lower != 0, design.upper != 0, queries):
            point = query.point.copy()
            cuts, here = separator.separate(query), f"the cuts for {name} at {shown(design, point)}"
            require(np.array_equal(point, query.point), "separate changed the query's point")
            _check_form(cuts, block, len(design), here)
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


def _queries(
    designs: Sequence[np.ndarray], needed: np.ndarray, allowed: np.ndarray, count: int
) -> Iterator[tuple[bool, Query]]:
    """Designs and mixes by turns, each with whether it is a design. Every other pair has few live variables."""
    rng, every = np.random.default_rng(1), np.array(designs)
    for k in range(count):
        some = every[[k // 2 % len(every), *rng.integers(len(every), size=2)]]
        point = rng.dirichlet(np.ones(3)) @ some if k % 2 else some[0]
        narrow = k % 4 > 1
        live = needed | (some.any(0) if narrow else allowed)
        yield not k % 2, Query(point.copy(), live, (some if narrow else every).mean(0))


def _check_form(cuts: Cuts, block: Block, width: int, here: str) -> None:
    require(isinstance(cuts, Cuts), f"{here} are a {type(cuts).__name__}, not Cuts")
    slopes = cuts.slopes
    require(len(cuts.constant) == len(slopes) == len(cuts.part), f"{here} have arrays of different lengths")
    require(np.isfinite(cuts.constant).all() and np.isfinite(slopes.values).all(), f"{here} are not finite")
    require(((slopes.indices >= 0) & (slopes.indices < width)).all(), f"{here} refer to a column outside the design")
    require(
        ((cuts.part >= FEASIBILITY) & (cuts.part < block.parts)).all(), f"{here} are for a part that does not exist"
    )
    keys = slopes.owner.astype(np.int64) * width + slopes.indices
    require(len(np.unique(keys)) == len(keys), f"{here} hold a column twice in one cut")


def _check_valid(total: float, value: float, size: float, cause: str) -> None:
    claim = "they rule it out" if total == INF else f"they claim at least {total:.10g}"
    require(at_most(total, value, size), f"{cause}: {claim}, and the true value is {value:.10g}")
