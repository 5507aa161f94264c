"""The expectation of a block over independent failures of design variables, without listing every outcome."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from spokewise import (
    FEASIBILITY,
    INF,
    JOINT,
    AuditError,
    Block,
    Builder,
    Clock,
    Cuts,
    Direction,
    Linear,
    Objective,
    Plan,
    Pricer,
    Problem,
    Query,
    Recourse,
    Refusal,
    Separator,
    Weights,
    direction,
    interruptible,
    watched,
)
from spokewise_plugins.uncertainty._shared import bundled, unbundled

MOST_OPEN = 14
"""A design may use this many variables that can fail. Pricing it takes two to that power evaluations."""


def patterns(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every outcome of switches that work with the chances `p`, the first with no failure, and its probability.

    >>> works, chance = patterns(np.array([0.75, 0.5]))
    >>> works.tolist(), chance.tolist()
    ([[1.0, 1.0], [0.0, 1.0], [1.0, 0.0], [0.0, 0.0]], [0.375, 0.125, 0.375, 0.125])
    """
    if len(p) > MOST_OPEN:
        cause = f"a design in which {len(p)} parts may fail has too many outcomes to price exactly"
        raise Refusal(f"{cause}; sample them with the handler saa", place="uncertainty")
    works = 1.0 - (np.arange(2 ** len(p))[:, None] >> np.arange(len(p)) & 1)
    return works, np.where(works, p, 1 - p).prod(1)


@attrs.frozen(eq=False)
class Audited:
    """One outcome of the failures: its probability, its plan, and the outputs that the audit found."""

    chance: float
    plan: Plan
    outputs: Mapping[str, float]


@attrs.frozen(eq=False, slots=False)
class Failures(Block):
    """The mean of `block`'s outputs when each design variable j stays on with the chance `uptime[j]`.

    Only the failures of variables that a design uses matter to it. A plan has those columns as `over`, and the plans
    of the outcomes. Those that `block` finds without a solver are left out, and found again from the `weight` keys.

    Attributes:
        clock: read while cuts are made, as one cut may take thousands of the block's.
    """

    block: Block
    uptime: np.ndarray
    clock: Clock

    def __reduce__(self) -> tuple[object, ...]:
        return Failures, (self.block, self.uptime, self.clock)

    @property
    def width(self) -> int:
        return self.block.width

    @property
    def parts(self) -> int:
        return self.block.parts

    @property
    def integer(self) -> bool:
        return self.block.integer

    @property
    def inner(self) -> Sequence[Block]:
        """The block whose cuts are averaged."""
        return (self.block,)

    @cached_property
    def unsure(self) -> np.ndarray:
        """The columns that may or may not fail."""
        return np.flatnonzero((self.uptime > 0) & (self.uptime < 1))

    def size(self) -> float:
        return 2.0 ** min(len(self.unsure), 300) * self.block.size()

    def deciding(self, x: np.ndarray) -> np.ndarray:
        """The columns whose failure makes a difference at `x`."""
        return self.unsure[x[self.unsure] != 0]

    def outcomes(self, x: np.ndarray, over: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The probability of each outcome of the columns `over`, and what it leaves of the design."""
        left = np.array(x)
        left[: self.width] *= self.uptime > 0
        for works, chance in interruptible(zip(*patterns(self.uptime[over]), strict=True)):
            one = left.copy()
            one[over] *= works
            yield float(chance), one

    def price(self, x: np.ndarray, weights: Weights) -> float:
        (length, way), known, total = direction(weights), self._known, 0.0
        if len(known) > 300_000:
            known.clear()
        for chance, left in self.outcomes(x, self.deciding(x)):
            used = left.nonzero()[0]
            if (key := (way, used.tobytes() + left[used].tobytes())) not in known:
                if len(known) % 256 == 255:
                    watched().check()
                known[key] = self._pricer.least(self.block, dict(way), left)
            if known[key] == INF:
                return INF
            total += chance * known[key]
        return length * total

    def plan(self, x: np.ndarray, weights: Weights) -> Plan:
        over, plans = self.deciding(x), {}
        for k, (_, left) in enumerate(self.outcomes(x, over)):
            if (
                0 in plans
                or self.block.price(left, weights) is None
                or (not k and self.block.plan(left, weights) is None)
            ):
                plans[k] = self._pricer.plan(self.block, weights, left) or {}
        return {"over": over, **{f"weight/{name}": np.array([w]) for name, w in weights.items()}, **bundled(plans)}

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        # The mean of the copies that a design cannot tell apart is as good as they are, unless it must be whole.
        copies, chances = y.reshape(2 ** len(self.unsure), -1), patterns(self.uptime[self.unsure])[1]
        lefts = np.array([left for _, left in self.outcomes(x, self.unsure)])
        over, plans = self.deciding(x), {}
        for k, (_, left) in enumerate(self.outcomes(x, over)):
            alike = (lefts == left).all(1)
            own = copies[alike][0] if self.integer else np.average(copies[alike], 0, chances[alike])
            plans[k] = self.block.plan_from(left, own)
        return {"over": over, **bundled(plans)}

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        audited = self.audited(x, plan).values()
        return {name: sum(one.chance * one.outputs[name] for one in audited) for name in next(iter(audited)).outputs}

    def audited(self, x: np.ndarray, plan: Plan) -> dict[bytes, Audited]:
        """Each outcome's plan and outputs, by the bytes of what it leaves of the design.

        The last answer is kept, as it is needed both for the audit and to describe the solution.
        """
        if self._last and self._last[0] is plan and np.array_equal(self._last[1], x):
            return self._last[2]
        over, plans, found = plan["over"], unbundled(plan), dict[bytes, Audited]()
        weights = {key.removeprefix("weight/"): float(w[0]) for key, w in plan.items() if key.startswith("weight/")}
        if not np.array_equal(over, self.deciding(x)):
            raise AuditError("the plan does not cover every outcome of the failures")
        for k, (chance, left) in enumerate(self.outcomes(x, over)):
            if k not in plans and weights and self.block.price(left, weights) == INF:
                raise AuditError("the design has no recourse after some of the failures")
            own = plans.get(k) or (self.block.plan(left, weights) if weights else None) or {}
            found[left.tobytes()] = Audited(chance, own, self.block.audit(left, own))
        self._last[:] = plan, x.copy(), found
        return found

    def recourse(self) -> Recourse:
        own, builder, copies = self.block.recourse(), Builder(self.width), []
        for chance, works in self.outcomes(np.ones(self.width), self.unsure):
            added = builder.columns(len(own), own.lower, own.upper, own.integer)
            columns = np.concatenate([np.where(works, np.arange(self.width), -1), added])
            builder.add(own.rows.remap(columns))
            copies.append((chance, columns))

        def copy(form: Linear, columns: np.ndarray) -> Linear:
            return Linear.of(columns[form.indices], form.values * (columns[form.indices] >= 0), form.constant)

        outputs = {name: Linear.combine((p, copy(form, c)) for p, c in copies) for name, form in own.outputs.items()}
        return Recourse.of(builder, outputs, None if own.part is None else np.tile(own.part, len(copies)))

    def derive(self, weights: Weights, separator: Callable[[Block, Weights], Separator]) -> Separator:
        """Cuts that average the block's own."""
        return _Averaged(self, separator(self.block, weights))

    @cached_property
    def _known(self) -> dict[tuple[Direction, bytes], float]:
        return {}

    @cached_property
    def _last(self) -> list[Any]:
        return []

    @cached_property
    def _pricer(self) -> Pricer:
        return Pricer(Problem(None, dict[str, Objective]()))  # type: ignore[arg-type]


class _Averaged(Separator):
    """Divides the outcomes into groups, cuts once for each, and averages the cuts by probability.

    A cut η ≥ c + g·z of the block gives η ≥ c + Σ g_j a_j z_j in the outcome a, which is linear in a. So within a
    group a may be replaced by its mean, and any division is valid. The one that tells apart all outcomes of the
    variables in use is tight, and is taken at a design. A fractional point gets only the splits that matter most.
    """

    def __init__(self, failures: Failures, separator: Separator) -> None:
        self.failures, self.separator = failures, separator

    def separate(self, query: Query) -> Cuts:
        block, point = self.failures, query.point
        width, parts = block.width, block.parts
        constant, slopes = np.zeros(parts + 1), np.zeros((parts + 1, len(point)))
        by_part, rest = True, np.ones(len(point) - width)
        for chance, mean in self._groups(point[:width]):
            block.clock.check()
            mean = np.concatenate([mean, rest])
            cuts = self.separator.separate(Query(point * mean, query.live, query.core * mean))
            rows = attrs.evolve(cuts.slopes, values=cuts.slopes.values * mean[cuts.slopes.indices])
            cuts = attrs.evolve(cuts, slopes=rows.only(rows.values != 0))
            best = _strongest(cuts, point, parts)
            if best is None or cuts.total(point, parts) == INF:
                return cuts.take(np.flatnonzero(cuts.part == FEASIBILITY))
            by_part &= best.part[0] != JOINT
            constant[best.part] += chance * best.constant
            slopes[best.part[best.slopes.owner], best.slopes.indices] += chance * best.slopes.values
        if by_part:
            return Cuts.dense(constant[:-1], slopes[:-1])
        return Cuts.dense([constant.sum()], slopes.sum(0), JOINT)

    def _groups(self, point: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The probability of each group and its mean availability. The one with every failure comes first."""
        p, used = self.failures.uptime, self.failures.unsure[point[self.failures.unsure] > 1e-9]
        used = used[np.argsort(-point[used] * (1 - p[used]), kind="stable")]
        whole = np.abs(point[used] - np.round(point[used])).max(initial=0) < 1e-6
        most = 2 ** min(len(used), MOST_OPEN) if whole else 2 * min(len(used), 16) + 1
        stake = np.append(np.cumsum((point[used] * p[used] * (1 - p[used]))[::-1])[::-1], 0.0)
        heap: list[tuple[float, tuple[float, ...], float]] = [(-stake[0], (), 1.0)]
        while len(heap) < most and heap[0][0] < 0:
            _, known, chance = heapq.heappop(heap)
            for works, share in ((1.0, p[used[len(known)]]), (0.0, 1 - p[used[len(known)]])):
                heapq.heappush(heap, (-chance * share * stake[len(known) + 1], (*known, works), chance * share))
        groups = []
        for _, known, chance in sorted(heap, key=lambda group: group[1]):
            groups.append((chance, p.copy()))
            groups[-1][1][used[: len(known)]] = known
        return groups


def _strongest(cuts: Cuts, point: np.ndarray, parts: int) -> Cuts | None:
    """The highest cut at the point for each part or, if it is higher than their sum, the highest joint one."""
    values = cuts.at(point)
    order = np.argsort(-values, kind="stable")
    part, first = np.unique(cuts.part[order], return_index=True)
    own, joint = order[first[part >= 0]], order[first[part == JOINT]]
    if len(own) == parts and not (values[joint] > values[own].sum() + 1e-9 * np.abs(values[own]).sum()).any():
        return cuts.take(own)
    return cuts.take(joint) if len(joint) else None
