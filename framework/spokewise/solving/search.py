"""The incumbent and the bound of one solve. Every decomposer reports here, so `optimal` is decided in one place."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise.base.errors import AuditError
from spokewise.problem.block import Block, Plan
from spokewise.problem.design import Design
from spokewise.problem.linear import INF
from spokewise.problem.problem import Outcome, Problem, Status
from spokewise.solving.pricing import Priced, Pricer

if TYPE_CHECKING:
    from spokewise.solving.context import Context

ROUND_OFF = 1e-9
"""The share of an objective's size, with nothing cancelling, within which two values count as equal."""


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
        counts: rounds, cuts, nodes and whatever else the decomposer counts.
        fields: further keys for the result file.
        reason: why there is no proof, if the decomposer knows.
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
        self.gap, self.solver, self.start = gap, solver, start
        self.pricer = Pricer(problem, solver, context.clock)
        self.x: np.ndarray | None = None
        self.plans: Mapping[Block, Plan] = {}
        self.value, self.size, self.bound = INF, 0.0, -INF
        self.counts: Counter[str] = Counter()
        self.fields: dict[str, Any] = {}
        self.reason, self.unbounded = "", False
        self._history: list[tuple[float, float, float]] = []
        self._seen: dict[bytes, float] = {}
        self._recent: deque[np.ndarray] = context.memory.setdefault(("designs", len(problem.design)), deque(maxlen=8))

    @property
    def cutoff(self) -> float:
        """Designs whose loss is at least this are not worth finding."""
        return self.value - max(self.gap * abs(self.value), ROUND_OFF * self.size) if self.value < INF else INF

    @property
    def done(self) -> bool:
        """Whether the incumbent is proven optimal, or the problem infeasible."""
        return self.bound >= self.cutoff

    def seed(self) -> None:
        """Offer the start designs and the best ones of earlier solves, then run the model's heuristics."""
        for x in (*self.start, *reversed(self._recent)):
            self.offer(x)
        self.improve(None)

    def improve(self, near: np.ndarray | None) -> None:
        """Run the model's heuristics near a fractional point, or from scratch."""
        for heuristic in self.problem.heuristics:
            heuristic.run(self, near)

    def offer(self, x: np.ndarray, plans: Mapping[Block, Plan] | None = None) -> float:
        """Check and price a design, keep it if it is the best, and return its loss: inf if it is infeasible.

        With `plans` for the blocks, those are audited and give the loss. Without, the best recourse does.
        """
        design = self.problem.design
        if np.shape(x) != design.lower.shape:
            return INF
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
        if priced.value == -INF:
            self.unbounded = True
        elif priced.value < self.value:
            if priced.value < self.bound - 1e-6 * priced.size:
                raise AuditError(f"a design has the loss {priced.value:.10g}, below the bound {self.bound:.10g}")
            self.x, self.plans, self.value, self.size = x, priced.plans, priced.value, priced.size
            self.bound = min(self.bound, self.value)
            self._record()
            self.context.emit("incumbent", search=self)
        if not priced.exact:
            self.clock.check()
        return priced.value

    def prove(self, bound: float) -> None:
        """Record that no design better than the incumbent has a loss below `bound`. With inf, there is none."""
        if (bound := float(min(bound, self.value))) > self.bound:
            self.bound = bound
            self._record()

    def waiting(self) -> None:
        """Say that nothing will be reported for a while, so that the incumbent is saved first."""
        self.context.emit("waiting")

    def outcome(self) -> Outcome:
        """The state of the search."""
        status: Status = "optimal" if self.done else "feasible"
        reason = "" if self.done else self.reason
        if self.x is None:
            status = "infeasible" if self.done else "stopped"
        elif not any(np.array_equal(self.x, other) for other in self._recent):
            self._recent.append(self.x)
        if self.unbounded:
            return Outcome("unbounded", sign=self.problem.objective.sign, counts=dict(self.counts))
        if not self.done and self.clock.expired:
            reason = "interrupted" if self.clock.interrupted else "the time limit was reached"
        return Outcome(
            status,
            self.x,
            self.value,
            self.value if self.value - self.bound <= 1e-3 * ROUND_OFF * self.size else self.bound,
            plans=self.plans,
            history=tuple(self._history),
            counts=dict(self.counts),
            fields=dict(self.fields),
            reason=reason,
            sign=self.problem.objective.sign,
        )

    def _record(self) -> None:
        now, history = self.clock.elapsed, self._history
        if len(history) > 50 and now < 1.01 * history[-2][0]:  # keeps a long solve's history short
            history.pop()
        history.append((now, self.bound, self.value))
        sign = self.problem.objective.sign
        self.context.emit("progress", bound=sign * self.bound, best=sign * self.value, **self.counts)
