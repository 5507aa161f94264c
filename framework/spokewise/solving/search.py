"""The incumbent and the bound of one solve. Every decomposer reports here, so `optimal` is decided in one place."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise.base.blame import plugin_error
from spokewise.base.errors import AuditError, Stopped
from spokewise.problem.block import Block, Plan
from spokewise.problem.design import Design
from spokewise.problem.linear import INF
from spokewise.problem.problem import Direction, Outcome, Problem, Status
from spokewise.solving.priced import Priced
from spokewise.solving.pricing import Pricer

if TYPE_CHECKING:
    from spokewise.solving.context import Context

ROUND_OFF, RESOLUTION = 1e-9, 2e-14
"""Shares of an objective's size, with nothing cancelling: what solvers get right, and what double precision does."""

PATIENCE, BRIEF_PATIENCE = 50_000, 500
"""How many bounds within round-off of the incumbent are awaited for a proof, and for a closer one than is needed."""

WIDEST = 1e5
"""A MILP solver's bound is not believed if a coefficient is this many times the objective's size."""


class FalseBound(AuditError):
    """A priced design shows that a bound or a cut was wrong. The design is kept, and the bound is withdrawn."""


class Heuristic(ABC):
    """A Model's own way to find good designs. Whatever it offers is checked and priced, so it need not be right."""

    @abstractmethod
    def run(self, search: Search, near: np.ndarray | None) -> None:
        """Call `search.offer(x)` with designs within the bounds of `search.problem.design`.

        `near` is a fractional point to round, quickly, as it happens often. With None, search from scratch.
        """

    def centre(self, design: Design) -> np.ndarray | None:
        """A fractional point near which cuts are strong, for a cutting-plane method to start from."""
        return None


class Search:
    """Prices the designs that it is offered, keeps the best, and keeps the best proven bound.

    Attributes:
        x, value, size: the best design, its loss, and its `Term.size`.
        bound: no design has a lower loss.
        priced: the "best" and the "last" design that were priced block by block, each with its `Priced.least`.
        author: the decomposer or heuristic that is at work, which is named if it offers a malformed design.
        counts: rounds, cuts, nodes and whatever else the decomposer counts.
        fields: further keys for the result file.
        reason: why there is no proof, if the decomposer knows.
        doubted: whether it was precision that stopped the decomposer, so that another one may do better.
        unbounded: set by the decomposer once it has shown that the loss has no lower bound.
    """

    def __init__(
        self,
        problem: Problem,
        context: Context,
        gap: float = 1e-6,
        solver: str = "cbc",
        start: tuple[np.ndarray, ...] = (),
    ) -> None:
        self.problem, self.context, self.clock = problem, context, context.clock
        self.gap, self.solver = gap, solver
        self.start = tuple(x for x in start if np.shape(x) == problem.design.lower.shape)
        self.pricer = Pricer(problem, solver, context.clock)
        self.x: np.ndarray | None = None
        self.plans: Mapping[Block, Plan] = {}
        self._floor, self._error = problem.objective.loss.flat.floor, problem.objective.loss.flat.error
        self.value, self.size, self.bound = INF, 0.0, self._floor
        self.priced: dict[str, tuple[np.ndarray, Mapping[tuple[Block, Direction], float]]] = {}
        self.author: object = None
        self.counts: Counter[str] = Counter()
        self.fields: dict[str, Any] = {}
        self.reason, self.doubted, self.unbounded = "", False, False
        self._close_bounds, self._patient, self._unsettled = 0, True, INF
        self._history: list[tuple[float, float, float]] = []
        self._seen: dict[bytes, float] = {}
        self._recent: deque[np.ndarray] = context.memory.setdefault(("designs", len(problem.design)), deque(maxlen=8))

    @property
    def tolerance(self) -> float:
        """Losses within this of the incumbent's count as equal to it.

        It is ROUND_OFF of the size, but at most a millionth of the loss, which may be a small difference of large
        terms. It is never below RESOLUTION of the size, nor below the error in the objective's parts.
        """
        return max(min(ROUND_OFF * self.size, 1e-6 * abs(self.value)), RESOLUTION * self.size, self._error)

    @property
    def cutoff(self) -> float:
        """Designs whose loss is at least this are not worth finding. A gap of 0 asks for all that doubles can tell."""
        if self.value == INF:
            return INF
        if not self._patient:
            return self.value - max(self.gap * abs(self.value), ROUND_OFF * self.size, self._error)
        if not self.gap:
            return self.value - max(RESOLUTION * self.size, self._error)
        return self.value - max(self.gap * abs(self.value), self.tolerance)

    @property
    def done(self) -> bool:
        """Whether no design is left that is worth finding."""
        return self.bound >= self.cutoff

    @property
    def proven(self) -> bool:
        """Whether the incumbent is optimal, within the gap or the tolerance, or the problem infeasible."""
        enough = self.value - max(self.gap * abs(self.value), self.tolerance) if self.value < INF else INF
        return min(self.bound, self._unsettled) >= enough

    def seed(self) -> None:
        """Offer the start designs and the best ones of earlier solves, then run the model's heuristics."""
        for x in (*self.start, *reversed(self._recent)):
            self.offer(x)
        self.improve(None)
        if self.x is None and self.clock.left < INF and not self.problem.coupled:
            self._offer_the_largest_design()

    def _offer_the_largest_design(self) -> None:
        """Pricing integer recourse may outlast the time limit, so begin with everything open and any recourse."""
        x = self.problem.design.upper
        if not self.problem.design.fault(x) and any(block.integer for block in self.problem.directions):
            with contextlib.suppress(Stopped):
                if plans := Pricer(self.problem, self.solver, self.clock.share(0.25)).price(x).plans:
                    self.offer(x, plans)

    def improve(self, near: np.ndarray | None) -> None:
        """Run the model's heuristics near a fractional point, or from scratch."""
        author = self.author
        try:
            for heuristic in self.problem.heuristics:
                self.author = heuristic
                heuristic.run(self, near)
        finally:
            self.author = author

    def offer(self, x: np.ndarray, plans: Mapping[Block, Plan] | None = None) -> float:
        """Check and price a design, keep it if it is the best, and return its loss: inf if it is infeasible.

        With `plans` for the blocks, those are audited and give the loss. Without, the best recourse does.
        """
        design = self.problem.design
        if (x := np.asarray(x)).shape != design.lower.shape or x.dtype.kind not in "biuf":
            cause = f"offered an array of the shape {x.shape} and the type {x.dtype} as a design"
            raise plugin_error(
                self.author or (), cause, f"a design is a vector of {len(design)} numbers, one a variable"
            )
        x = np.where(design.integer, np.round(x), x) + 0.0
        used = np.flatnonzero(x)
        key = used.tobytes() + x[used].tobytes()
        if plans is None and key in self._seen:
            return self._seen[key]
        priced = Priced() if design.fault(x) else self.pricer.audit(x, plans) if plans else self.pricer.price(x)
        if plans is None and priced.exact:
            if len(self._seen) >= 100_000:
                self._seen.clear()
            self._seen[key] = priced.value
        self._unsettled = min(self._unsettled, priced.floor)
        if priced.by_milp and (error := 0.5 * ROUND_OFF * priced.size) > 1e-6 * abs(priced.value):
            self._unsettled = min(self._unsettled, max(priced.value - error, self._floor))
        if priced.least:
            self.priced["best" if priced.value < self.value else "last"] = x, priced.least
        if priced.value == -INF:
            self.unbounded = True
        elif priced.value < self.value:
            self._keep(x, priced)
        if not priced.exact:
            self.clock.check()
            self._unsettled = -INF  # the solver gave up with time left
        return priced.value

    def prove(self, bound: float) -> None:
        """Record that no design better than the incumbent has a loss below `bound`. With inf, there is none."""
        if (bound := float(min(bound, self.value))) > self.bound:
            self.bound = bound
            self._record()
        if self.value - self.bound <= ROUND_OFF * self.size:
            self._close_bounds += 1
            self._patient &= self._close_bounds < (BRIEF_PATIENCE if self.proven else PATIENCE)

    def credible(self, bound: float, small: float, largest: float) -> float:
        """What counts as proven of a MILP solver's bound, given a small and the largest coefficient of the objective.

        Such a bound cannot be checked. It is right to about ROUND_OFF, unless some coefficients drown the others.
        """
        if largest > WIDEST * (self.size or small):
            return -INF
        if self.problem.objective.loss.flat.convex and largest > 10 * self.size > 0:  # its rows are scaled by that
            bound -= 10 * ROUND_OFF * largest
        error = 0.5 * ROUND_OFF * self.size
        return min(bound, self.value) - error if bound < INF and self.value - self.cutoff < error else bound

    def doubt(self, reason: str) -> None:
        """Say that the decomposer's precision cannot support a proof, so that another one is tried."""
        self.reason, self.doubted = reason, True

    def withdraw(self) -> None:
        """Take back every bound so far, as what proved them has shown itself wrong."""
        self.bound = min(self._floor, self.value)
        self._history = [(seconds, -INF, value) for seconds, _, value in self._history]
        self._record()

    def waiting(self) -> None:
        """Say that nothing will be reported for a while, so that the incumbent is saved first."""
        self.context.emit("waiting")

    def outcome(self) -> Outcome:
        """The state of the search."""
        reason, bound = self._why_unproven(), min(self.bound, self._unsettled)
        status: Status = "optimal" if reason is None else "feasible"
        if self.x is None:
            status = "infeasible" if reason is None else "stopped"
        elif not any(np.array_equal(self.x, other) for other in self._recent):
            self._recent.append(self.x)
        if self.unbounded:
            return Outcome("unbounded", sign=self.problem.objective.sign, counts=dict(self.counts))
        return Outcome(
            status,
            self.x,
            self.value,
            self.value if reason is None and self.value - bound <= max(RESOLUTION * self.size, self._error) else bound,
            plans=self.plans,
            history=tuple(self._history),
            counts=dict(self.counts),
            fields=dict(self.fields),
            reason=reason or "",
            sign=self.problem.objective.sign,
            tolerance=0.0 if self.x is None else self.tolerance,
        )

    def _why_unproven(self) -> str | None:
        """Why the incumbent is not optimal, which may not be known, or None if it is."""
        noise, value = RESOLUTION * self.size, abs(self.value)
        if self.proven and value > noise and self._error > max(noise, 1e-4 * value, self.gap * value):
            return f"the parts of the objective are known only to within {self._error:.2g}"
        if self.proven:
            return None
        if self.clock.expired:
            return "interrupted" if self.clock.interrupted else "the time limit was reached"
        if self.done and self._unsettled < self.bound:
            return f"{self.solver} cannot tell which recourse is best and meets the limits"
        if self.done:
            return f"the objective is a difference of terms near {self.size:.0e}, whose round-off hides the gap"
        return self.reason

    def _keep(self, x: np.ndarray, priced: Priced) -> None:
        """Make a design the incumbent. Raises FalseBound if it beats the bound."""
        claimed = self.bound
        self.x, self.plans, self.value, self.size = x, priced.plans, priced.value, priced.size
        slack = max(min(self.gap, 1e-7) * abs(self.value), self.tolerance)
        refuted, self.bound = claimed - self.value > slack, min(claimed, self.value)
        if self._floor - self.value > slack:
            self._floor = -INF
            self.context.doubts.append("a design beats an optimum that the objective is measured from")
        self.withdraw() if refuted else self._record()
        self.context.emit("incumbent", search=self)
        if refuted:
            raise FalseBound(f"a design has the loss {self.value:.10g}, below the bound {claimed:.10g}")

    def _record(self) -> None:
        now, history = self.clock.elapsed, self._history
        if len(history) > 50 and now < 1.01 * history[-2][0]:  # keeps a long solve's history short
            history.pop()
        history.append((now, self.bound, self.value))
        sign = self.problem.objective.sign
        self.context.emit("progress", bound=sign * self.bound, best=sign * self.value, **self.counts)
