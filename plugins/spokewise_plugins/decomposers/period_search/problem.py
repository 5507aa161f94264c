"""Reading a Problem as a trade between one cost and one risk, or declining it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from spokewise import INF, Design, Limit, Maximum, Problem, Rows, Term
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import MOST_ROUTES, Shipments


class Declined(Exception):
    """The problem is not one that the method solves exactly."""


class Data(NamedTuple):
    """Minimise `constant + on_cost · C + on_risk · R` with `C <= most_cost`, `R <= most_risk` and each `risk <= cap`.

    C is the cost of the openings and of all scenarios' routes. R is the sum over the scenarios of `slope · risk` or,
    if `worst`, the largest `slope · risk + offset`. Arrays run over scenarios, periods and hubs, in that order.
    `cost` includes the probability, and `score` and `link` the score weight. `cross` is 0 unless `printed`.
    """

    opening: np.ndarray
    cost: np.ndarray
    score: np.ndarray
    link: np.ndarray
    cross: np.ndarray
    hub_threshold: np.ndarray
    link_threshold: np.ndarray
    sigma: np.ndarray
    printed: bool
    worst: bool
    slope: np.ndarray
    offset: np.ndarray
    cap: np.ndarray
    constant: float
    on_cost: float
    on_risk: float
    most_cost: float
    most_risk: float


@attrs.frozen(eq=False)
class _Parts:
    """A term as weights on the openings and transport costs, and on the risks. With `offset`, their maximum."""

    cost: np.ndarray
    risk: np.ndarray
    offset: np.ndarray | None
    constant: float


@attrs.define(eq=False, slots=False)
class Trade:
    """A problem that the method can solve.

    Attributes:
        lower, upper: T × n marks of the hubs that must and may be open.
        rests: marks where a hub may close without reopening in the next period.
    """

    blocks: list[Shipments]
    lower: np.ndarray
    upper: np.ndarray
    rests: np.ndarray
    goal: _Parts
    cost: np.ndarray
    risk: np.ndarray
    cap: np.ndarray
    most_cost: float = INF
    most_risk: float = INF

    @classmethod
    def of(cls, problem: Problem) -> Trade:
        """Recognise a problem, or raise Declined."""
        design, blocks = problem.design, [block for block in problem.directions if type(block) is Shipments]
        if not blocks or len(blocks) < len(problem.directions):
            raise Declined("not every block routes one shipment in each period")
        if len({(block.volume.shape, block.printed) for block in blocks}) > 1:
            raise Declined("the scenarios differ in their size or their form of risk")
        if (routes := len(blocks) * blocks[0].unit_cost.size) > MOST_ROUTES:
            raise Declined(f"there are {routes:.1e} routes in all, and {MOST_ROUTES:.0e} is the most that fits")
        lower, upper, rests = _bounds(design, *blocks[0].volume.shape)
        goal = _parts(problem.objective.loss, blocks)
        trade = cls(blocks, lower, upper, rests, goal, goal.cost, goal.risk, np.full(len(blocks), INF))
        for limit in problem.limits:
            if limit.value < INF:
                trade._add(limit)
        return trade

    def _add(self, limit: Limit) -> None:
        parts = _parts(limit.term, self.blocks)
        offsets = np.zeros(1) if parts.offset is None else parts.offset[parts.risk > 0]
        # Half of what Limit.allows grants, on the least that the term's size can be where the limit binds.
        size = max(abs(limit.value), abs(parts.constant), np.abs(offsets).max())
        room = limit.value - parts.constant + 0.5e-9 * size
        if parts.cost.any() == parts.risk.any():
            raise Declined(f"the {limit.name} is not on the cost alone or on the risk alone")
        if parts.cost.any():
            self.cost = self.cost if self.cost.any() else parts.cost
            self.most_cost = min(self.most_cost, room / _multiple(parts.cost, self.cost))
        elif parts.offset is not None or np.count_nonzero(parts.risk) == 1:
            some = parts.risk > 0
            self.cap[some] = np.minimum(self.cap[some], (room - offsets) / parts.risk[some])
        elif self.goal.offset is None:
            self.risk = self.risk if self.risk.any() else parts.risk
            self.most_risk = min(self.most_risk, room / _multiple(parts.risk, self.risk))
        else:
            raise Declined(f"the objective has the worst risk, and the {limit.name} a sum of risks")

    @cached_property
    def data(self) -> Data:
        """The numbers, as the kernels take them."""
        blocks, goal, size = self.blocks, self.goal, self.lower.size
        return Data(
            self.cost[:size].reshape(self.lower.shape),
            np.array([chance * block.route_cost for chance, block in zip(self.cost[size:], blocks, strict=True)]),
            np.array([block.weight * block.hub_score for block in blocks]),
            np.array([block.weight * block.link_score for block in blocks]),
            np.array([block.printed * block.hub_score for block in blocks]),
            np.array([block.hub_threshold for block in blocks]),
            np.array([block.link_threshold for block in blocks]),
            np.array([block.sigma for block in blocks]),
            blocks[0].printed,
            goal.offset is not None,
            self.risk,
            np.zeros(len(blocks)) if goal.offset is None else goal.offset,
            self.cap,
            float(goal.constant),
            float(goal.cost.any()),
            float(goal.risk.any()),
            float(self.most_cost),
            float(self.most_risk),
        )

    def tidy(self, hubs: np.ndarray) -> np.ndarray | None:
        """The design with the same openings whose hubs stay open as long as they can, or None if it is infeasible."""
        hubs = hubs.copy()
        for t in range(1, len(hubs)):
            reopens = hubs[t + 1] if t + 1 < len(hubs) else np.False_
            hubs[t] |= hubs[t - 1] & ~reopens & ~self.rests[t]
        return hubs if (self.lower <= hubs).all() and (hubs <= self.upper).all() and hubs.any(1).all() else None


def _bounds(design: Design, periods: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    hub, opening = leases.columns(periods, n)
    tidy, plain = (_same(design.rows, leases.lease_rows(periods, n, flag)) for flag in (True, False))
    if len(design) != 2 * hub.size or not (tidy or plain) or not design.binary.all() or (design.parent >= 0).any():
        raise Declined("the design has further variables or rows")
    lower, upper = design.lower > 0, design.upper >= 1
    surely = lower[hub] & ~np.insert(upper[hub][:-1], 0, False, 0)
    maybe = upper[hub] & ~np.insert(lower[hub][:-1], 0, False, 0)
    if (lower[opening] & ~surely).any() or (~upper[opening] & maybe).any() or (design.lower > design.upper).any():
        raise Declined("the openings are restricted beyond what follows from the hubs")
    return lower[hub], upper[hub], ~upper[hub] & plain


def _same(rows: Rows, other: Rows) -> bool:
    sides = "indptr", "indices", "values", "lower", "upper"
    return rows is other or all(np.array_equal(getattr(rows, side), getattr(other, side)) for side in sides)


def _parts(term: Term, blocks: list[Shipments]) -> _Parts:
    flat, size = term.flat, blocks[0].volume.size
    on_hubs, on_openings = flat.design.dense(2 * size).reshape(2, size)
    weights = [flat.blocks.get(block, {}) for block in blocks]
    transport, risk = (np.array([own.get(name, 0.0) for own in weights]) for name in ("transport", "risk"))
    cost, offset = np.concatenate([on_openings, transport]), None
    if on_hubs.any() or (cost < 0).any() or (risk < 0).any():
        raise Declined("keeping a hub open has a price, or a cost or a risk is rewarded")
    if flat.convex:
        weight, node = flat.convex[0]
        if risk.any() or flat.convex[1:] or type(node) is not Maximum:
            raise Declined("the risks are neither summed nor taken at their worst")
        offset, position = np.full(len(blocks), -INF), {id(block): s for s, block in enumerate(blocks)}
        for child in (child.flat for child in node.children):
            uses = [(position[id(block)], name, w) for block, own in child.blocks.items() for name, w in own.items()]
            if child.convex or child.design.values.any() or [name for _, name, _ in uses] != ["risk"]:
                raise Declined("a worst case is over something other than one scenario's risk")
            s, _, slope = uses[0]
            if risk[s] or not weight * slope > 0:
                raise Declined("a worst case holds a scenario twice, or rewards its risk")
            risk[s], offset[s] = weight * slope, weight * child.design.constant
    return _Parts(cost, risk, offset, flat.design.constant)


def _multiple(weights: np.ndarray, unit: np.ndarray) -> float:
    factor = float(weights.sum() / unit.sum())
    if not np.allclose(weights, factor * unit, rtol=1e-12, atol=0):
        raise Declined("a limit weighs the scenarios or the openings differently from the objective")
    return factor
