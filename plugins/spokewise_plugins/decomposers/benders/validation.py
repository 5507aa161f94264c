"""Holds every cut against designs whose recourse has been priced, so that an invalid cut cannot prove anything."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from spokewise import FEASIBILITY, INF, JOINT, CutChoice, Cuts, Program, Search, kernel, plugin_error
from spokewise.solver import solve_milp
from spokewise.subproblem import FalseBound, is_bundled
from spokewise_plugins.decomposers.benders.cut_groups import Key

KEPT, FRESH, PARANOID = 3, 3, 32
"""How many priced designs are held, and drawn for cuts that are not bundled. `--paranoid` holds and draws the last."""

EARLIER = 2_000_000
"""The most entries of cuts that are kept, to be held against designs that are priced later."""


class Validation:
    """The incumbent and the designs priced last, with each block's value there and the best that its cuts claim.

    Attributes:
        thorough: whether designs are drawn for the purpose, and held against earlier cuts too.
    """

    def __init__(self, search: Search, choice: CutChoice, keys: list[Key]) -> None:
        self.search, self.keys, paranoid = search, keys, search.context.paranoid
        self.generators = {block: choice.chosen(block) for block, _ in keys}
        self.thorough = paranoid or not all(is_bundled(g) for some in self.generators.values() for g in some)
        width = len(search.problem.design)
        count = max(2, min(2 * PARANOID if paranoid else KEPT + FRESH * self.thorough, 2_000_000 // (width + 1)))
        self.designs, self.values = np.zeros((count, width)), np.full((len(keys), count), np.nan)
        self.claims = [np.full((count, block.parts), -INF) for block, _ in keys]
        self._held: list[np.ndarray | None] = [None] * count
        self._turn = 0
        self._earlier: deque[tuple[int, Mapping[Key, Cuts], np.ndarray]] = deque()
        for x in _drawn(search, PARANOID if paranoid else FRESH) if self.thorough else ():
            if not search.problem.design.fault(x) and (least := search.pricer.apart(x)):
                self._admit(x, least, False)

    def update(self) -> None:
        """Take in the designs that the search has priced since. The incumbent has the first place."""
        for kind, (x, least) in self.search.priced.items():
            if not any(x is held for held in self._held):
                self._admit(x, least, kind == "best")

    def check(self, cuts: Mapping[Key, Cuts], live: np.ndarray) -> None:
        """Raise an error if a round of cuts, valid where only `live` variables are used, cuts off a priced design."""
        self.update()
        self._hold(cuts, live, np.flatnonzero([x is not None for x in self._held]))
        if self.thorough:
            self._earlier.append((sum(len(some.slopes.values) + 50 for some in cuts.values()), cuts, live))
            while sum(size for size, *_ in self._earlier) > EARLIER or len(self._earlier) > 100:
                self._earlier.popleft()

    def _admit(self, x: np.ndarray, least: Mapping[Key, float], best: bool) -> None:
        self._turn += not best
        place = 0 if best else 1 + self._turn % (len(self._held) - 1)
        self._held[place], self.designs[place] = x, x
        self.values[:, place] = [least[key] for key in self.keys]
        for claims in self.claims:
            claims[place] = -INF
        for _, cuts, live in self._earlier:
            self._hold(cuts, live, np.array([place]))

    def _hold(self, found: Mapping[Key, Cuts], live: np.ndarray, places: np.ndarray) -> None:
        if not len(places := _within(self.designs, places, live)):
            return
        for key, values, claims in zip(self.keys, self.values, self.claims, strict=True):
            cuts, rows = found[key], found[key].slopes
            matrix = rows.indptr, rows.indices, rows.values
            place, claim = _refuting(*matrix, cuts.constant, cuts.part, self.designs, places, values, claims)
            if place >= 0:
                raise self._error(key, claim, values[place])

    def _error(self, key: Key, claim: float, value: float) -> Exception:
        """A bundled generator errs only by round-off, from which the solve recovers. Another is named."""
        said = "has no recourse" if claim == INF else f"costs at least {claim:.10g}"
        cause = f"made cuts by which a block {said} at a design where it costs {value:.10g}"
        generators = self.generators[key[0]]
        if self.search.context.paranoid or not all(map(is_bundled, generators)):
            return plugin_error(generators, cause, "a cut is at most the block's value at every feasible design")
        self.search.withdraw()
        self.search.context.memory.get("benders rounds", []).clear()
        return FalseBound(f"round-off {cause}")


def _drawn(search: Search, count: int) -> Iterator[np.ndarray]:
    """The designs that are best for random costs, which range from favouring many variables to favouring few."""
    design, rng = search.problem.design, search.context.rng("validation")
    if len(design) > 3000 and not search.context.paranoid:
        return
    program = Program(np.zeros(len(design)), design.lower, design.upper, design.integer, design.all_rows())
    for lean in np.linspace(-2, 1, count):
        leaning = attrs.evolve(program, cost=rng.normal(lean, 1, len(design)))
        if (x := solve_milp(leaning, search.solver, 0.5, search.clock).x) is not None:
            yield np.clip(np.where(design.integer, np.round(x), x), design.lower, design.upper)


@kernel
def _within(designs: np.ndarray, places: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Those of these designs that use only `live` variables."""
    kept, count = places.copy(), 0
    for place in places:
        outside = False
        for j in range(len(live)):
            outside |= (designs[place, j] != 0) & (not live[j])
        kept[count] = place
        count += not outside
    return kept[:count]


@kernel
def _refuting(
    indptr: np.ndarray,
    indices: np.ndarray,
    slopes: np.ndarray,
    constant: np.ndarray,
    part: np.ndarray,
    designs: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    claims: np.ndarray,
) -> tuple[int, float]:
    """A design at which the cuts, less a millionth of their terms, exceed the block's value, and their claim; or -1.

    `claims` holds the best cut so far for each design and part, and is brought up to date.
    """
    for place in places:
        x, joint = designs[place], -INF
        for r in range(len(constant)):
            level, size, largest = constant[r], abs(constant[r]), 0.0
            for entry in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
                term = slopes[entry] * x[np.uint32(indices[entry])]
                level, size, largest = level + term, size + abs(term), max(largest, abs(slopes[entry]))
            level -= 1e-6 * (size + largest) + 1e-12
            if part[r] == FEASIBILITY:
                joint = INF if level > 0 else joint
            elif part[r] == JOINT:
                joint = max(joint, level)
            else:
                claims[place, part[r]] = max(claims[place, part[r]], level)
        total = 0.0
        for best in claims[place]:  # an array's `sum` would make every run import scipy.linalg
            total += best
        claim = max(joint, total)
        if claim > values[place] + 1e-6 * abs(values[place]):
            return place, claim
    return -1, 0.0
