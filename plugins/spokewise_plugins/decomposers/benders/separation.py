"""Asks the blocks for cuts: where, and what is kept for the next solve."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import FEASIBILITY, CutChoice, Cuts, Design, Query, Rows, Search, Separator
from spokewise.subproblem import implied_bounds
from spokewise_plugins.decomposers.benders.cut_groups import Key
from spokewise_plugins.decomposers.benders.validation import Validation

REMEMBERED = 2_000_000
"""The most entries of cuts that are kept for later solves over the same blocks."""


@attrs.frozen(eq=False)
class Round:
    """Every block's cuts at one point, which hold for the designs within `lower` and `live`."""

    point: np.ndarray
    lower: np.ndarray
    live: np.ndarray
    cuts: dict[Key, Cuts]

    def feasibility(self) -> Rows:
        """The feasibility cuts, as rows of the form `>=` whose largest entry or side is 100."""
        found = [(cuts, cuts.part == FEASIBILITY) for cuts in self.cuts.values()]
        cuts = Cuts.join(cuts.take(np.flatnonzero(marks)) for cuts, marks in found if marks.any())
        rows = attrs.evolve(cuts.slopes, values=-cuts.slopes.values, lower=cuts.constant)
        return rows.scaled(100 / np.maximum(np.maximum(rows.largest(), np.abs(rows.lower)), 1e-300))


class Separation:
    """The separators of one problem.

    Attributes:
        design: the problem's, with the bounds that its rows imply where it has none.
        tuned: whether all the cuts are tuned for their blocks.
        interior: a point well inside the design's bounds that meets its rows, if one is known.
    """

    def __init__(self, search: Search, specs: Sequence[Any]) -> None:
        problem, choice = search.problem, CutChoice(specs, search.context)
        self.search = search
        self.confine(problem.design)
        if not np.isfinite(self.design.upper - self.design.lower).all():
            lower, upper = implied_bounds(self.design)
            self.confine(attrs.evolve(self.design, lower=lower, upper=upper))
        self.separators: dict[Key, Separator] = {}
        for block, ways in problem.directions.items():
            search.clock.check()
            self.separators |= {(block, way): choice.separator(block, dict(way), problem.design) for way in ways}
        self.tuned = all(choice.fit(block).rank >= 50 for block in problem.directions)
        self.validation = Validation(search, choice, list(self.separators))
        memory = search.context.memory
        self._rounds: deque[tuple[int, Round]] = memory.setdefault("benders rounds", deque())
        self.points: deque[np.ndarray] = memory.setdefault(("benders points", len(self.design)), deque(maxlen=2))

    def confine(self, design: Design) -> None:
        """Go on with these bounds on the design."""
        self.design, self.interior = (
            design,
            _interior(design) if np.isfinite([design.lower, design.upper]).all() else None,
        )

    def at(self, point: np.ndarray, upper: np.ndarray, centre: np.ndarray | None = None, rough: bool = False) -> Round:
        """Cuts at a point, for the designs that are 0 wherever `upper` is."""
        live = (upper[: len(point)] != 0) | (point != 0) | (self.design.lower != 0)
        inside = (self.design.lower + self.design.upper) / 2 if self.interior is None else self.interior
        query, cuts = Query(point, live, live * (inside if centre is None else (inside + centre) / 2), rough), {}
        for key, separator in self.separators.items():
            self.search.clock.check()
            cuts[key] = separator.separate(query)
        self.validation.check(cuts, live)
        self.search.counts["rounds"] += 1
        found = Round(point, self.design.lower, live, cuts)
        if (live | (self.design.upper == 0)).all():
            self._rounds.append((sum(len(some.slopes.values) + 50 for some in cuts.values()), found))
            while sum(size for size, _ in self._rounds) > REMEMBERED or len(self._rounds) > 200:
                self._rounds.popleft()
        return found

    def remembered(self) -> list[Round]:
        """The rounds of earlier solves that hold for this problem."""
        lower, needed = self.design.lower, self.design.upper != 0
        return [
            found
            for _, found in self._rounds
            if len(found.point) == len(lower)
            and all(key in found.cuts for key in self.separators)
            and (found.lower <= lower).all()
            and found.live[needed].all()
        ]


def _interior(design: Design) -> np.ndarray | None:
    """The highest point, up to 0.9, on the diagonal of the bounds that meets the rows."""
    span, rows = design.upper - design.lower, design.rows
    base, rate = rows.dot(design.lower), rows.dot(span)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.sort([(rows.lower - base) / rate, (rows.upper - base) / rate], axis=0)[:, rate != 0]
    low, high = ends[0].max(initial=0), ends[1].min(initial=1)
    point = design.lower + min(high, max(0.9, (low + high) / 2)) * span
    return point if low <= high + 1e-12 and high >= 0 and (rows.violation(point) < 1e-9).all() else None
