"""Pareto-optimal cuts: of the cuts that the LP allows, those that are highest at a core point.

Magnanti and Wong maximise the cut's value at the core point over the duals that are optimal at x. The primal of that
LP is the block's own LP at x + ε (core - x), for any small enough ε. So their cut takes no second model: it is the cut
there, once it has been shown to be tight at x. Papadakos drops the tightness, and cuts at a core point that moves.
Both need nothing but cuts at given points, so a tuned separator can stand in for the LP.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import ClassVar, Literal

import attrs
import numpy as np

from spokewise import (
    INF,
    Block,
    Context,
    CutChoice,
    CutGenerator,
    Cuts,
    Design,
    Fit,
    InputError,
    Query,
    Separator,
    Weights,
    option,
)
from spokewise.subproblem import Subproblem, buildable

STEPS = (1e-3, 3e-5)
"""The values of ε to try. Below them the solver's tolerance would hide the step."""

_ASKING = ContextVar("asking", default=False)
"""Set while the other generators are asked whether they fit, as one of them may ask this one in turn."""


@attrs.frozen
class Pareto(CutGenerator):
    """Magnanti and Wong's or Papadakos's Pareto-optimal cuts. They work on any block."""

    name: ClassVar[str] = "pareto"

    form: Literal["magnanti-wong", "papadakos"] = option(
        "magnanti-wong", help="The best of the tight cuts, or a cut at the core point beside a classic one."
    )
    core: float | tuple[float, ...] | None = option(
        None,
        help="The first core point, as a share of the way from lower to upper bound: one for all design variables, "
        "or one for each. Without it, the decomposer's own.",
        minimum=0,
        maximum=1,
    )
    weight: float | None = option(
        None,
        help="How far the core point moves towards each point that is cut. Without it, 0.5 for papadakos, else 0.",
        minimum=0,
        maximum=1,
    )

    tuned: bool = option(True, help="Whether to cut with a block's tuned separator, if it has one, and not its LP.")

    def fit(self, block: Block) -> Fit:
        fit = buildable(block, 15)
        return fit if fit or not self._tuned(block, Context()) else Fit(15)

    def _tuned(self, block: Block, context: Context) -> CutGenerator | None:
        """The best generator for the block, if that ranks above those that solve its LP."""
        if not self.tuned or _ASKING.get():
            return None
        asking = _ASKING.set(True)
        try:
            fits = [(one.fit(block).rank, one) for one in CutChoice((), context).generators]
        finally:
            _ASKING.reset(asking)
        rank, best = max(fits, key=lambda pair: pair[0], default=(0, None))
        return best if rank > 20 and not isinstance(best, Pareto) else None

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        if isinstance(self.core, tuple) and len(self.core) != len(design):
            cause = f"must be one number, or {len(design)}: one for each design variable"
            raise InputError(cause, place="decomposer.cuts.core")
        core = None if self.core is None else design.lower + np.array(self.core) * (design.upper - design.lower)
        independent = self.form == "papadakos"
        weight = 0.5 * independent if self.weight is None else self.weight
        inside = core is None or not (design.all_rows().violation(core) > 1e-9).any()  # as a separator may assume
        if tuned := inside and self._tuned(block, context):
            cut = tuned.separator(block, weights, design, context).separate
            return _Towards(cut, block.parts, independent, weight, core)
        lp = Subproblem(block, weights, context.solver)
        return _Towards(lambda query: lp.cuts(query.point, context.clock), block.parts, independent, weight, core)


@attrs.define(eq=False)
class _Towards(Separator):
    cut: Callable[[Query], Cuts]
    parts: int
    independent: bool
    weight: float
    core: np.ndarray | None

    def separate(self, query: Query) -> Cuts:
        def at(point: np.ndarray) -> Cuts:
            return self.cut(attrs.evolve(query, point=point, live=query.live | (point != 0)))

        x, core = query.point, query.core if self.core is None else self.core
        if self.weight:
            self.core = (1 - self.weight) * core + self.weight * x
        if self.independent:
            return Cuts.join([at(core if self.core is None else self.core), at(x)])
        return self._best_tight(at, x, core)

    def _best_tight(self, at: Callable[[np.ndarray], Cuts], x: np.ndarray, core: np.ndarray) -> Cuts:
        near, parts = at(x + STEPS[0] * (core - x)), self.parts
        if near.total(x, parts) == INF:
            return near
        plain, found, wanted = at(x), [], np.ones(parts, bool)
        if not _each_part(plain, parts):
            return Cuts.join([plain, near])
        value = plain.at(x)
        floor = value - 1e-10 * (np.abs(value) + np.abs(plain.constant))
        for step in STEPS:
            near = near if step == STEPS[0] else at(x + step * (core - x))
            if _each_part(near, parts):
                tight = wanted & (near.at(x) >= floor)
                found.append(near.take(np.flatnonzero(tight)))
                if not (wanted := wanted & ~tight).any():
                    break
        return Cuts.join([*found, plain.take(np.flatnonzero(wanted))])


def _each_part(cuts: Cuts, parts: int) -> bool:
    return np.array_equal(cuts.part, np.arange(parts))
