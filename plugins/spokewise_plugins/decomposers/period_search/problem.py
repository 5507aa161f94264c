"""The cost-risk problem: a Problem whose objective and limits are in one measure of cost and one of risk."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from spokewise import INF, CVaR, Design, Flat, Limit, Maximum, Problem, Rows, Term, kernel
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import MOST_ROUTES, Shipments

MOST_ENTRIES = 1e7
"""The most further rows times design variables, as those rows are held densely."""


class Declined(Exception):
    """The problem is not one that the method solves exactly."""


class Measure(NamedTuple):
    """Turns the scenarios' values, `v = slope · amount + offset`, into one number.

    That is Σ v if `summed`, and else the largest Σ w·v with Σ w = 1 and 0 <= w <= cap. With caps of 1 this is the
    `worst` case, and with caps of probability / (1 − α) it is CVaR. A scenario that plays no part has a cap of 0.
    The share `top` of the measure is the worst case instead, as under a ball of total variation.
    """

    slope: np.ndarray
    offset: np.ndarray
    cap: np.ndarray
    summed: bool
    worst: bool
    top: float

    def of(self, values: np.ndarray) -> float:
        """The measure of these values."""
        return float(combine(self, values, np.empty(len(values))))

    def weights(self, near: np.ndarray | None = None) -> np.ndarray:
        """Weights w near these, at which Σ w·v is at most the measure whatever the values."""
        if self.summed:
            return self.cap
        cap, some = (1 - self.top) * self.cap, self.cap > 0
        near = near / near.sum() if near is not None and near.any() else 0 * cap
        within, beyond = np.minimum(near, cap), np.maximum(near - cap, 0) * some  # `beyond` may sum to `top`
        beyond *= min(self.top / (beyond.sum() or 1), 1)
        weights, spare = within + beyond, cap - within + max(self.top - beyond.sum(), 0) * some / (some.sum() or 1)
        return weights + spare * min(max(1 - weights.sum(), 0) / (spare.sum() or 1), 1)


@kernel(_nrt=False)
def combine(measure: Measure, values: np.ndarray, weights: np.ndarray) -> float:
    """The measure of the values. `weights` gets the w that attains it."""
    total, left, rest, worst = 0.0, 1.0, 1.0 - measure.top, -1
    for s in range(len(values)):
        weights[s] = measure.summed
    for s in range(len(values) * measure.summed):
        total += values[s]
    while left > 0 and not measure.summed:
        top, largest = -1, -INF
        for s in range(len(values)):
            if values[s] > largest and weights[s] < measure.cap[s]:
                top, largest = s, values[s]
        if top < 0:
            break
        weights[top], worst = min(measure.cap[top], left), top if worst < 0 else worst
        total, left = total + weights[top] * values[top], left - weights[top]
    if measure.top and worst >= 0:
        for s in range(len(values)):
            weights[s] *= rest
        weights[worst] += measure.top
        total = rest * total + measure.top * values[worst]
    return total


class Data(NamedTuple):
    """Minimise `constant + on_cost · C + on_risk · R` with `C <= most_cost`, `R <= most_risk` and each `risk <= cap`.

    R is the measure `risks` of the scenarios' risks. C is the measure `costs` of the cost of the openings, with each
    scenario's `cost` of routes added to its value. Arrays run over scenarios, periods and hubs, in that order.
    `score` and `link` include the score weight. `link` is -1 on a route that may not be used, and some are
    if `removed`. `cross` is 0 unless `printed`. The design's further rows are `rows · (hubs, openings) <= sides`.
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
    removed: bool
    costs: Measure
    risks: Measure
    cap: np.ndarray
    constant: float
    on_cost: float
    on_risk: float
    most_cost: float
    most_risk: float
    rows: np.ndarray
    sides: np.ndarray


@attrs.frozen(eq=False)
class _Side:
    """The cost or the risk in a term. Each scenario has a row of `weights`: on each opening, and last on its output."""

    weights: np.ndarray
    offset: np.ndarray
    cap: np.ndarray | None = None
    top: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.weights.any())

    @property
    def worst(self) -> bool:
        return self.cap is not None and bool(np.isin(self.cap, (0, 1)).all())

    def measure(self, slope: np.ndarray) -> Measure:
        cap = np.ones(len(slope)) if self.cap is None else self.cap
        return Measure(np.ascontiguousarray(slope), self.offset, cap, self.cap is None, self.worst, self.top)

    def multiple_of(self, unit: _Side) -> float:
        factor = float(self.weights.sum() / unit.weights.sum())
        pairs = (self.weights, unit.weights), (self.offset, unit.offset)
        alike = all(np.allclose(ours, factor * theirs, rtol=1e-12, atol=0) for ours, theirs in pairs)
        if not alike or abs(self.top - unit.top) > 1e-13 or not np.array_equal(self.cap, unit.cap):  # type: ignore[arg-type]
            raise Declined("a limit weighs the scenarios or the openings differently from the objective")
        return factor

    def plus(self, tail: _Side) -> _Side:
        """This worst case plus a CVaR of the same values."""
        if self.worst and tail and not self.top and np.array_equal(self.cap, np.sign(tail.cap)):  # type: ignore[arg-type]
            with contextlib.suppress(Declined):
                factor = attrs.evolve(self, cap=tail.cap).multiple_of(tail)
                return _Side(self.weights + tail.weights, self.offset + tail.offset, tail.cap, factor / (1 + factor))
        raise Declined("the cost or the risk is measured in two ways")


@attrs.define(eq=False, slots=False)
class CostRiskProblem:
    """A problem that the method can solve.

    Attributes:
        lower, upper: T × n marks of the hubs that must and may be open.
        rests: marks where a hub may close without reopening in the next period.
        added: the design's further rows.
        goal: the objective's constant, and whether it has the cost and the risk.
    """

    blocks: list[Shipments]
    lower: np.ndarray
    upper: np.ndarray
    rests: np.ndarray
    added: Rows
    existing: np.ndarray
    goal: tuple[float, float, float]
    cost: _Side
    risk: _Side
    cap: np.ndarray
    most_cost: float = INF
    most_risk: float = INF

    @classmethod
    def of(cls, problem: Problem) -> CostRiskProblem:
        """Read a problem whose structure is `Leases`, or raise Declined."""
        blocks = [block for block in problem.directions if isinstance(block, Shipments)]
        if not blocks or len(blocks) < len(problem.directions):
            raise Declined("the scenarios share one routing, or a block does not route one shipment in each period")
        if any(np.min(block.surcharge) < 0 for block in blocks):
            raise Declined("a surcharge is negative")
        if len({(block.volume.shape, block.printed) for block in blocks}) > 1:
            raise Declined("the scenarios differ in their size or their form of risk")
        if (routes := len(blocks) * blocks[0].unit_cost.size) > MOST_ROUTES:
            raise Declined(f"there are {routes:.1e} routes in all, and {MOST_ROUTES:.0e} is the most that fits")
        marks, (cost, risk) = _marks(problem.design, problem.structure), _sides(problem.objective.loss, blocks)
        goal = float(problem.objective.loss.flat.design.constant), float(bool(cost)), float(bool(risk))
        made = cls(blocks, *marks, problem.structure.existing, goal, cost, risk, np.full(len(blocks), INF))
        for limit in problem.limits:
            if limit.value < INF:
                made._add(limit)
        return made

    def _add(self, limit: Limit) -> None:
        (cost, risk), constant = _sides(limit.term, self.blocks), limit.term.flat.design.constant
        if bool(cost) == bool(risk):
            raise Declined(f"the {limit.name} is not on the cost alone or on the risk alone")
        # Half of what Limit.allows grants, on the least that the term's size can be where the limit binds.
        size = max(abs(limit.value), abs(constant), np.abs((cost or risk).offset).max())
        allowed, slope = limit.value - constant + 0.5e-9 * limit.share * size, risk.weights[:, -1]
        if cost:
            self.cost = self.cost or cost
            self.most_cost = min(self.most_cost, allowed / cost.multiple_of(self.cost))
        elif risk.worst or (risk.cap is None and np.count_nonzero(slope) == 1):
            some = slope > 0
            self.cap[some] = np.minimum(self.cap[some], (allowed - risk.offset[some]) / slope[some])
        else:
            self.risk = self.risk or risk
            self.most_risk = min(self.most_risk, allowed / risk.multiple_of(self.risk))

    @cached_property
    def data(self) -> Data:
        """The numbers, as the kernels take them."""
        blocks, openings, on_routes = self.blocks, self.cost.weights[:, :-1], self.cost.weights[:, -1]
        added = self.added.scaled(1 / np.maximum(self.added.largest(), 1e-300))
        rows, sides = np.zeros((len(added), 2 * self.lower.size)), np.array([added.upper, -added.lower])
        np.add.at(rows, (added.owner, added.indices), added.values)
        return Data(
            openings.sum(0).reshape(self.lower.shape),
            np.array([weight * block.route_cost for weight, block in zip(on_routes, blocks, strict=True)]),
            np.array([block.weight * block.hub_score for block in blocks]),
            np.array([np.where(b.usable is None or b.usable, b.weight * b.link_score, -1.0) for b in blocks]),
            np.array([block.printed * block.hub_score for block in blocks]),
            np.array([block.hub_threshold for block in blocks]),
            np.array([block.link_threshold for block in blocks]),
            np.array([block.sigma for block in blocks]),
            blocks[0].printed,
            any(block.usable is not None for block in blocks),
            self.cost.measure(openings.sum(1) / (openings.sum() or 1)),
            self.risk.measure(self.risk.weights[:, -1]),
            self.cap,
            *self.goal,
            float(self.most_cost),
            float(self.most_risk),
            np.array([rows, -rows])[sides < INF].reshape(-1, 2, *self.lower.shape),
            sides[sides < INF],
        )

    def tidy(self, hubs: np.ndarray) -> np.ndarray | None:
        """The design with the same paid openings whose hubs stay open as long as they can, if that is feasible."""
        hubs = hubs.copy()
        for t in range(len(hubs)):
            reopens = hubs[t + 1] if t + 1 < len(hubs) else np.False_
            hubs[t] |= (hubs[t - 1] if t else self.existing & self.upper[0]) & ~reopens & ~self.rests[t]
        return hubs if (self.lower <= hubs).all() and (hubs <= self.upper).all() and hubs.any(1).all() else None


def _marks(design: Design, declared: leases.Leases) -> tuple[np.ndarray, np.ndarray, np.ndarray, Rows]:
    """`lower`, `upper`, `rests` and `added`."""
    tidy, plain = (design.added_to(one) for one in (declared.tidy, declared.plain))
    if (added := plain if tidy is None else tidy) is None:
        raise Declined("the design has further variables, or lacks the model's own rows")
    if len(added) * len(design) > MOST_ENTRIES:
        raise Declined("the design has too many further rows")
    hub, opening, lower, upper = design["hub"], design["opening"], design.lower > 0, design.upper >= 1
    surely = lower[hub] & ~np.insert(upper[hub][:-1], 0, False, 0)
    maybe = upper[hub] & ~np.insert(lower[hub][:-1], 0, False, 0)
    if (lower[opening] & ~surely).any() or (~upper[opening] & maybe).any() or (design.lower > design.upper).any():
        raise Declined("the openings are restricted beyond what follows from the hubs")
    pressed = ~upper[hub] | np.isin(hub, added.indices).any(0)
    return lower[hub], upper[hub], declared.rests | (pressed & (tidy is None)), added


def _sides(term: Term, blocks: list[Shipments]) -> tuple[_Side, _Side]:
    """The cost and the risk in a term, without its constant."""
    count, size, position = len(blocks), blocks[0].volume.size, {id(block): s for s, block in enumerate(blocks)}

    def linear(flat: Flat) -> tuple[np.ndarray, np.ndarray]:
        """The weights on the openings, and those on the cost and the risk of each scenario that has any."""
        on_hubs, on_openings = flat.design.dense(2 * size).reshape(2, size)
        outputs = np.zeros((2, count))
        for block, own in flat.blocks.items():
            outputs[:, position[id(block)]] = own.get("transport", 0.0), own.get("risk", 0.0)
        if on_hubs.any() or (on_openings < 0).any() or (outputs < 0).any():
            raise Declined("keeping a hub open has a price, or a cost or a risk is rewarded")
        return on_openings, outputs

    openings, outputs = linear(term.flat)
    summed = np.column_stack([np.tile(openings / count, (count, 1)), outputs[0]]), outputs[1][:, None]
    sides = [_Side(weights, np.zeros(count)) for weights in summed]
    for weight, node in term.flat.convex:
        if not isinstance(node, Maximum | CVaR) or any(child.flat.convex for child in node.children):
            raise Declined("the scenarios are not joined by one sum, worst case or CVaR")
        caps = (
            np.array(node.probabilities) / (1 - node.alpha) if isinstance(node, CVaR) else np.ones(len(node.children))
        )
        is_risk = int(any(own.get("risk") for _, own in node.uses()))
        side = _Side(np.zeros(summed[is_risk].shape), np.zeros(count), cap := np.zeros(count))
        for child, most in zip(node.children, caps, strict=True):
            openings, outputs = linear(child.flat)
            s = int(outputs[is_risk].argmax())
            if np.count_nonzero(outputs) != 1 or not outputs[is_risk, s] or cap[s] or (is_risk and openings.any()):
                raise Declined("a worst case or a CVaR is not over the cost, or the risk, of one scenario at a time")
            side.weights[s] = weight * (most > 0) * (outputs[1, s] if is_risk else np.append(openings, outputs[0, s]))
            side.offset[s], cap[s] = weight * child.flat.design.constant, min(most, 1.0)
        each = side.weights[:, :-1]
        if not np.allclose(each * each.sum(), np.outer(each.sum(1), each.sum(0)), 1e-12, 0):
            raise Declined("the scenarios' openings differ in cost")
        sides[is_risk] = sides[is_risk].plus(side) if sides[is_risk] else side
    return sides[0], sides[1]
