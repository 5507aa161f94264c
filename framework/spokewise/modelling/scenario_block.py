"""One block for many scenarios of one recourse program: their weighted sum, solved together in compiled code."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise.base.clock import Clock, Unstoppable, watched
from spokewise.base.errors import AuditError
from spokewise.modelling.mipmodel import MatrixBlock
from spokewise.modelling.scenario_audit import checked_costs
from spokewise.problem import family as kinds
from spokewise.problem.block import Block, Plan, Recourse, Weights
from spokewise.problem.family import Family
from spokewise.problem.linear import INF, Linear, Program, Rows
from spokewise.solver.batch import Batch, Solved
from spokewise.solver.saved_bases import SavedBases
from spokewise.solving.cuts import FEASIBILITY, Cuts
from spokewise.solving.subproblem import Subproblem

COST = "cost"
"""The block's one output."""

PARTS, FEW_PARTS = 128, 2
"""The most parts. Integer recourse has few where means can stand in for members, as its tree wants a small master."""

SAVED, CHUNK = 2_000_000, 500_000
"""The most recourse variables that a plan lists, and the most that are audited at a time."""


def block_of(program: Program, width: int) -> MatrixBlock:
    """A program whose first `width` columns are the design, as a plain block."""
    cost = Linear.of(np.arange(len(program)), program.cost, program.constant)
    own = program.lower[width:], program.upper[width:], program.integer[width:]
    return MatrixBlock(Recourse(*own, program.rows.only(program.rows.values != 0), {COST: cost}), width)


class Solvers:
    """What solves the members of a family: the compiled batch, and a full solver where that gives up.

    Blocks that share one also share its bases. A pickled one starts afresh.
    """

    def __init__(self, family: Family, width: int) -> None:
        self.family, self.width, self.solver = family, width, "cbc"
        self.lock = threading.Lock()
        self._subproblems: dict[bytes, Subproblem] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Solvers, (self.family, self.width)

    @cached_property
    def batch(self) -> Batch:
        """The compiled solver."""
        return Batch(self.family, self.width)

    def subproblem(self, values: np.ndarray) -> Subproblem:
        """The member with these values, as a warm LP."""
        if (key := values.tobytes()) not in self._subproblems:
            if len(self._subproblems) >= 200:  # each holds a solver model
                self._subproblems.popitem()
            self._subproblems[key] = Subproblem(block_of(self.family.at(values), self.width), {COST: 1.0}, self.solver)
        return self._subproblems[key]


@attrs.frozen(eq=False, slots=False)
class ScenarioBlock(Block):
    """The output "cost" is the sum of each member's optimum times its weight, which is above 0.

    The members' first columns are the design. The block's own columns are the others, member after member, and each
    of its parts is a run of members.
    """

    family: Family
    weights: np.ndarray
    solvers: Solvers
    _known: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioBlock, (self.family, self.weights, self.solvers)

    @property
    def width(self) -> int:
        return self.solvers.width

    @property
    def own(self) -> int:
        """The number of recourse variables in one member."""
        return len(self.family.program) - self.width

    @property
    def parts(self) -> int:
        if self.integer and self.convex and len(self.family) >= 8 * FEW_PARTS:
            return FEW_PARTS
        return PARTS // 4 if self.integer and len(self.family) > PARTS else min(len(self.family), PARTS)

    @cached_property
    def convex(self) -> bool:
        """Whether the LP's optimum is convex in the random values, as it is with certain costs and a certain matrix."""
        kind, place = self.family.entries()
        columns = np.append(place[kind == kinds.COST], self.family.program.rows.indices[place[kind == kinds.MATRIX]])
        return bool((columns < self.width).all() and np.isfinite(self.family.values).all())

    @cached_property
    def integer(self) -> bool:
        return bool(self.family.program.integer[self.width :].any())

    @cached_property
    def part(self) -> np.ndarray:
        """The part of each member."""
        return np.arange(len(self.family)) * self.parts // len(self.family)

    def size(self) -> float:
        return len(self.family) * (len(self.family.program.rows.values) + self.own)

    def recourse(self) -> Recourse:
        program, width, own, count = self.family.program, self.width, self.own, len(self.family)
        constant, cost, lower, upper, low, high, values = (self.family.spelt_out(k, slice(None)) for k in range(7))
        old, member = program.rows, np.arange(count)[:, None]
        indptr = np.append(0, old.indptr[1:] + len(old.values) * member)
        indices = (old.indices + (old.indices >= width) * own * member).astype(np.int32)
        rows = Rows(indptr, indices.ravel(), values.ravel(), low.ravel(), high.ravel(), np.tile(old.relaxable, count))
        costs = np.append(self.weights @ cost[:, :width], self.weights[:, None] * cost[:, width:])
        output = Linear.of(np.arange(len(costs)), costs, self.weights @ constant[:, 0])
        sides = lower[:, width:].ravel(), upper[:, width:].ravel(), np.tile(program.integer[width:], count)
        return Recourse(*sides, rows.only(rows.values != 0), {COST: output}, np.repeat(self.part, own))

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if (weight := weights.get(COST, 0.0)) <= 0:
            return None
        if self.integer:
            values = self._whole(x, watched())[0]
        elif (value := self._known.get("cut", {}).get(x[: self.width].tobytes())) is not None:
            return weight * value
        else:
            values = self._optima_of(self._exact(x, watched()), x, slice(None), watched())[0]
        return INF if (values == INF).any() else weight * float(self.weights @ values)

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        if weights.get(COST, 0.0) <= 0:
            return None
        if self.integer:
            return self._whole(x, Unstoppable())[1]
        if len(self.family) * self.own > SAVED:
            return {"unlisted": np.ones(1)}
        return self.plan_from(x, self.optima(x, Unstoppable())[1].ravel())

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        return {COST: float(self.weights @ self.audited(x, plan)[0])}

    def audited(self, x: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Check a plan, and return each member's cost and the weighted sum of the members' recourse."""
        known = self._known.get("audited")
        if known is None or known[0] is not plan or known[1] != x.tobytes():
            costs, mean = np.zeros(len(self.family)), np.zeros(self.own)
            for members, y in self.solutions(x, plan):
                costs[members] = checked_costs(self.family, members, x[: self.width], y)
                mean += self.weights[members] @ y
            known = self._known["audited"] = plan, x.tobytes(), costs, mean
        return known[2:]

    def solutions(self, x: np.ndarray, plan: Plan) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of members, each with their recourse in rows. A plan that was too long to list is solved again."""
        count, own = len(self.family), self.own
        step = max(1, CHUNK // max(own, 1))
        if "unlisted" not in plan:
            order = np.argsort(plan["column"], kind="stable")
            columns, values = plan["column"][order].astype(np.int64), plan["value"][order]
            if len(columns) and not 0 <= columns[0] <= columns[-1] < count * own:
                raise AuditError("the recourse holds a variable that does not exist")
        for first in range(0, count, step):
            members = slice(first, min(first + step, count))
            if "unlisted" in plan:
                costs, y = self._solve(x, members, Unstoppable())
                if not np.isfinite(costs).all():
                    raise AuditError("the design has no recourse")
            else:
                y, at = (
                    np.zeros((members.stop - first, own)),
                    slice(*columns.searchsorted([first * own, members.stop * own])),
                )
                y.ravel()[columns[at] - first * own] = values[at]
            yield members, y

    def cuts(
        self, x: np.ndarray, clock: Clock, members: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    ) -> tuple[Cuts, np.ndarray]:
        """A cut for each part that has a recourse and feasibility cuts for the others, and a label for each member.

        Members with equal duals have equal labels. Under integer recourse the label is the LP's optimum.
        `members` holds the values, weights and parts of other scenarios to stand in for the block's own.
        """
        x, (values, weights, part) = x[: self.width], members or (self.family.values, self.weights, self.part)
        solved = self._run(*members, self._stand_in_bases(len(values)), x, clock) if members else self._exact(x, clock)
        value, label, rays = solved.value.copy(), solved.label.copy(), list[Cuts]()
        slopes, violation = np.zeros((self.parts, self.width)), solved.violation
        np.add.at(slopes, part[solved.edges[:-1]], solved.slopes)
        for s in solved.failed.tolist():
            clock.check()
            found = self.solvers.subproblem(values[s]).cuts(x, clock)
            own, label[s] = found.take(np.flatnonzero(found.part == 0)), np.pi * s
            rays.append(found.take(np.flatnonzero(found.part == FEASIBILITY)))
            value[s] = own.at(x)[0] if len(own) else INF if len(found) else -INF
            slopes[part[s], own.slopes.indices] += weights[s] * own.slopes.values
        if len(worst := np.flatnonzero(violation > 0)):
            worst = worst[np.argsort(-violation[worst], kind="stable")]
            worst = worst[np.unique(solved.rays[worst].round(9), axis=0, return_index=True)[1]]
            worst = worst[np.argsort(-violation[worst], kind="stable")[:PARTS]]
            rays.append(Cuts.dense(violation[worst] - solved.rays[worst] @ x, solved.rays[worst], FEASIBILITY))
        totals = np.bincount(part, weights * value, self.parts)
        done = np.flatnonzero(np.isfinite(totals))
        if members is None and len(done) == self.parts and not any(map(len, rays)):
            self._keep("cut", x, float(totals.sum()))
        cuts = Cuts.join([Cuts.dense(totals[done] - slopes[done] @ x, slopes[done], done), *rays])
        return cuts, value if self.integer else label

    def optima(self, x: np.ndarray, clock: Clock, cutoffs: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each member's optimum, or inf or -inf, and its recourse. It may also be inf if it is not below its cutoff."""
        return self._solve(x, slice(None), clock, cutoffs=cutoffs)

    @cached_property
    def _bases(self) -> SavedBases:
        return self.solvers.batch.new_bases(len(self.family))

    def _stand_in_bases(self, count: int) -> SavedBases:
        if "bases" not in self._known or len(self._known["bases"].side) != count:
            self._known["bases"] = self.solvers.batch.new_bases(count)
        return self._known["bases"]

    def _exact(self, x: np.ndarray, clock: Clock) -> Solved:
        """Every member's LP. The last design's are kept, as a design is often both priced and cut at."""
        key, known = x[: self.width].tobytes(), self._known.get("exact")
        if known is None or known[0] != key:
            solved = self._run(self.family.values, self.weights, self.part, self._bases, x, clock)
            known = self._known["exact"] = key, solved
        return known[1]

    def _run(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        part: np.ndarray,
        bases: SavedBases,
        x: np.ndarray,
        clock: Clock,
        **options: Any,
    ) -> Solved:
        """A chain lies within one part. It is short, as threads share out chains and read the clock between them."""
        count = len(values)
        edges = np.concatenate([[0], np.flatnonzero(part[1:] != part[:-1]) + 1, [count]])
        if self.integer:
            edges = np.union1d(edges, np.arange(0, count, max(min(16, count // 8), 1 + count // 1000)))
        with self.solvers.lock:
            return self.solvers.batch.solve(values, weights, edges, bases, x, clock, **options)

    def _solve(
        self, x: np.ndarray, members: slice, clock: Clock, cutoffs: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The optimum of some members, with their recourse."""
        some = self.family.values[members], self.weights[members], self.part[members]
        bases = SavedBases(*(array[members] for array in self._bases))
        solved = self._run(*some, bases, x, clock, integer=self.integer, solution=True, cutoffs=cutoffs)
        costs, y = self._optima_of(solved, x, members, clock)
        if self.integer:
            y = np.where(self.family.program.integer[self.width :], np.round(y), y)
        y[np.abs(y) < 1e-11] = 0.0
        return costs, y

    def _optima_of(self, solved: Solved, x: np.ndarray, members: slice, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """A batch's values and solutions, with those that it failed on from the full solver."""
        costs, y = solved.value.copy(), solved.solution
        for s in solved.failed.tolist():
            clock.check()
            costs[s], found = self.solvers.subproblem(self.family.values[members][s]).solve(x[: self.width], clock)
            y[s] = found if y.shape[1] and found is not None else 0.0
        return costs, y

    def _whole(self, x: np.ndarray, clock: Clock) -> tuple[np.ndarray, Plan]:
        """Each member's optimum and the plan, for integer recourse. The last few are kept, as they took MILPs."""
        known, key = self._known.setdefault("whole", {}), x[: self.width].tobytes()
        if key not in known:
            costs, y = self.optima(x, clock)
            constant, cost = (self.family.spelt_out(kind, slice(None)) for kind in (kinds.CONSTANT, kinds.COST))
            exact = constant[:, 0] + cost[:, : self.width] @ x[: self.width] + (cost[:, self.width :] * y).sum(1)
            costs = np.where(np.isfinite(costs), exact, costs)
            self._keep("whole", x, (costs, self.plan_from(x, y.ravel())))
        return known[key]

    def _keep(self, what: str, x: np.ndarray, value: Any) -> None:
        """Remember something about a design, in the place of the oldest of its kind."""
        known = self._known.setdefault(what, {})
        if len(known) >= min(len(self.family), 16):
            del known[next(iter(known))]
        known[x[: self.width].tobytes()] = value
