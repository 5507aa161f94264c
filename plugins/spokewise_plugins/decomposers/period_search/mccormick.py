"""Linear underestimators of the loss, and the choice of their multipliers by Kelley's cutting planes.

Within a box of shortfalls, McCormick's underestimators of their product are `a·b >= b₀·a + a₀·b − a₀·b₀` at the box's
lowest and highest corner (a₀, b₀). The printed risk has one such underestimator, at the corner of the two thresholds.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np

from spokewise import INF, Builder, Clock, Linear, Rows, form_rows
from spokewise_plugins.decomposers.period_search import linking
from spokewise_plugins.decomposers.period_search.problem import Data, Measure
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import MET

PENALTY = 1e3
"""The largest multiplier of a limit, where cost, risk and loss all have the size 1."""

Totals: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Each scenario's C in the measure of cost, its scores A from openings and B from links, and the rows' excess."""


def totals_of(data: Data, hubs: np.ndarray, routes: np.ndarray) -> Totals:
    """The totals of a design with these routes."""
    opened, at = leases.openings(hubs), routes + hubs.shape[1] ** 2 * np.arange(routes.size).reshape(routes.shape)
    cost = data.costs.slope * data.opening[opened].sum() + data.cost.take(at).sum(1) + data.costs.offset
    excess = data.rows[:, np.array([hubs, opened])].sum(1) - data.sides
    return cost, data.score[:, opened].sum(1), data.link.take(at).sum(1), excess


@attrs.frozen(eq=False, slots=False)
class Underestimator:
    """No feasible solution has a loss below `constant + on_cost · C - on_hubs · A - on_links · B + on_rows · excess`.

    `on_risk` is the weight that each scenario's risk had.
    """

    data: Data
    constant: float
    on_cost: np.ndarray
    on_hubs: np.ndarray
    on_links: np.ndarray
    on_rows: np.ndarray
    on_risk: np.ndarray

    @cached_property
    def base(self) -> float:
        """The value without openings and routes."""
        return float(self.constant + self.on_cost @ self.data.costs.offset - self.on_rows @ self.data.sides)

    @cached_property
    def lease(self) -> np.ndarray:
        """What each open hub adds in each period, and what each opening does."""
        data, lease = self.data, np.tensordot(self.on_rows, self.data.rows, 1)
        lease[1] += (self.on_cost @ data.costs.slope) * data.opening - np.einsum("s,stk->tk", self.on_hubs, data.score)
        return lease

    @property
    def typical(self) -> float:
        """About how much one opening matters."""
        return float(np.abs(self.lease[1]).mean())

    @property
    def routed(self) -> np.ndarray:
        """The scenarios in which routes matter, or else the first."""
        some = np.flatnonzero((self.on_links > 0) | (self.on_cost > 0) | self.data.removed)
        return some if len(some) else np.zeros(1, np.int64)

    def pairs(self) -> np.ndarray:
        """What each pair of hubs adds in those scenarios, taken in its better order."""
        return linking.pair_losses(self.data.cost, self.data.link, self.routed, self.on_cost, self.on_links)

    def totals(self, hubs: np.ndarray) -> Totals:
        """The totals of a design under the routes that are best here. Where all are, the mean weights choose."""
        data, idle = self.data, (self.on_cost == 0) & (self.on_links == 0)
        weights = (np.where(idle, own.mean(), own) for own in (self.on_cost, self.on_links))
        return totals_of(data, hubs, linking.best_routes(data.cost, data.link, hubs, *weights))

    def at(self, cost: np.ndarray, hubs: np.ndarray, links: np.ndarray, excess: np.ndarray) -> float:
        """The value at these totals."""
        scores = self.on_hubs @ hubs + self.on_links @ links
        return float(self.constant + self.on_cost @ cost - scores + self.on_rows @ excess)


class McCormick:
    """The underestimators for solutions whose totals of scores lie within the ranges that `score_ranges` gives.

    Attributes:
        a, b: the corners, for each underestimator and scenario.
        floor: the least risk of each scenario.
        least: a bound on the loss, from those risks at no cost.
        ceiling: above the loss of every feasible solution.
    """

    def __init__(self, data: Data, hubs: np.ndarray, links: np.ndarray) -> None:
        self.data = data
        a, b = data.hub_threshold - hubs, data.link_threshold - links
        if data.printed:
            self.a, self.b = data.hub_threshold[None], data.link_threshold[None]
            self.floor = self.heights(hubs[0], links[0])[0]
            highest = self.heights(hubs[1], links[1])[0] + data.cross.max(2).sum(1) * links[0] / data.sigma
        else:
            self.a, self.b = np.maximum(a, 0), np.maximum(b, 0)
            self.a[0] *= a[0] > 2 * MET * data.hub_threshold
            self.b[0] *= b[0] > 2 * MET * data.link_threshold
            self.floor, highest = self.a * self.b / data.sigma
        costs, risks = data.costs, data.risks
        dearest = costs.slope * data.opening.sum() + data.cost.max((2, 3)).sum(1)
        self.cost_unit = costs.of(dearest) / 10 or 1.0
        spread = np.maximum(highest - self.floor, 1e-3 * data.hub_threshold * data.link_threshold / data.sigma)
        self.risk_unit = np.where(spread > 0, spread, spread.max() or 1.0)
        self.sum_unit = float((risks.slope * self.risk_unit).max()) or 1.0
        self.unit = data.on_cost * self.cost_unit + data.on_risk * self.sum_unit or 1.0
        self.least, top = (
            data.constant
            + data.on_cost * costs.of(cost + costs.offset)
            + data.on_risk * risks.of(risks.slope * risk + risks.offset)
            for cost, risk in ((0.0, self.floor), (dearest, highest))
        )
        self.ceiling = float(top + 1e-3 * (self.unit + abs(top)))

    def heights(self, hubs: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Each underestimator of each scenario, at these totals of scores."""
        data = self.data
        return (self.b * (data.hub_threshold - hubs) + self.a * (data.link_threshold - links - self.b)) / data.sigma

    def underestimator(
        self,
        shares: tuple[np.ndarray | None, np.ndarray | None] = (None, None),
        corners: np.ndarray | None = None,
        caps: np.ndarray | float = 0.0,
        on_limits: tuple[float, float] = (0.0, 0.0),
        on_rows: np.ndarray | float = 0.0,
    ) -> Underestimator:
        """The underestimator for any multipliers of at least 0. They are scaled as needed, so it is always valid.

        Args:
            shares: of the scenarios in the measures of cost and of risk.
            corners: each corner's weight. By default the lowest corner has all, and else the floor gets the rest.
            caps, on_limits, on_rows: the multipliers of the scenarios' caps, the two limits and the further rows.
        """
        data, (on_cost, on_risk) = self.data, on_limits
        caps, on_risks = np.where(data.cap < INF, caps, 0.0), (data.on_risk + on_risk) * data.risks.weights(shares[1])
        constant = data.constant - caps[caps > 0] @ data.cap[caps > 0] + on_risks @ data.risks.offset
        constant -= (on_cost and on_cost * data.most_cost) + (on_risk and on_risk * data.most_risk)
        weight = on_risks * data.risks.slope + caps
        if corners is None:
            corners = np.eye(len(self.a))[0][:, None] * weight
        corners = corners * (weight / np.maximum(np.maximum(corners.sum(0), weight), 1e-300))
        constant += (weight - corners.sum(0)) @ self.floor + (corners * self.heights(0 * weight, 0 * weight)).sum()
        on_hubs, on_links = ((corners * corner).sum(0) / data.sigma for corner in (self.b, self.a))
        on_costs = (data.on_cost + on_cost) * data.costs.weights(shares[0])
        return Underestimator(data, float(constant), on_costs, on_hubs, on_links, on_rows + 0 * data.sides, weight)


class Master:
    """The best mix of the solutions so far, with each risk above its underestimators. Limits are soft.

    Its rows are the mix's sum of 1, the costs, the corners, the further rows, the risks, the caps and the two limits.
    After those come the rows of the measures' worst cases, whose duals are not needed.
    """

    def __init__(self, mccormick: McCormick, solver: str) -> None:
        from spokewise.solver import LinearProgram

        self.mccormick, data, builder = mccormick, mccormick.data, Builder()
        (kinds, count), units, risks = mccormick.a.shape, mccormick.risk_unit, data.risks
        risk, over = (
            builder.columns(count),
            builder.columns(count + 2 + len(data.sides)),
        )  # each risk is measured from its floor
        slopes, lowest = risks.slope * units / mccormick.sum_unit, risks.slope * mccormick.floor + risks.offset
        self.shift = risks.of(lowest)
        builder.add(Rows.triplets(1, lower=1, upper=1))
        cost, cost_top = _epigraph(builder, data.costs, (), 0.0)
        builder.add(Rows.of(np.tile(risk, kinds)[:, None], -1, upper=0))
        builder.add(Rows.of(over[count:-2, None], -1, upper=0))
        entry = 0 if risks.summed else np.arange(count), risk, slopes
        upper = 0.0 if risks.summed else (self.shift - lowest) / mccormick.sum_unit
        total, risk_top = _epigraph(builder, risks, [entry], upper)
        builder.add(Rows.of(np.stack([risk, over[:count]], 1), [1, -1], upper=(data.cap - mccormick.floor) / units))
        limits = data.most_cost / mccormick.cost_unit, (data.most_risk - self.shift) / mccormick.sum_unit
        builder.add(form_rows([cost, total], upper=limits).beside(Rows.of(over[-2:, None], -1)))
        builder.add(cost_top, risk_top)
        self.last = len(cost_top) + len(risk_top)
        sides = (
            (data.on_cost * mccormick.cost_unit / mccormick.unit, cost),
            (data.on_risk * mccormick.sum_unit / mccormick.unit, total),
        )
        program = builder.program(Linear.combine([*sides, (PENALTY, Linear.of(over))]))
        self.lp = LinearProgram(solver, 100.0)
        self.lp.add_columns(program.cost, program.lower, program.upper)
        self.lp.add_rows(program.rows)

    def add(self, cost: np.ndarray, hubs: np.ndarray, links: np.ndarray, excess: np.ndarray) -> None:
        """Add a solution by its totals."""
        mccormick = self.mccormick
        heights = (mccormick.heights(hubs, links) - mccormick.floor) / mccormick.risk_unit
        cost = cost.sum(keepdims=True) if mccormick.data.costs.summed else cost
        column = np.concatenate([[1.0], cost / mccormick.cost_unit, np.maximum(heights.ravel(), -1e3), excess])
        column[np.abs(column) < 1e-10] = 0
        self.lp.add_columns([0.0], entries=Rows.of(np.arange(len(column)), column))

    def solve(self, clock: Clock) -> tuple[float, Underestimator] | None:
        """A value that no underestimator's least can exceed, and the underestimator to try next."""
        mccormick, found = self.mccormick, self.lp.solve(clock)
        if found.status != "optimal":
            return None
        data, (kinds, count), units = mccormick.data, mccormick.a.shape, mccormick.risk_unit
        duals = np.maximum(-found.duals[: len(found.duals) - self.last], 0) * mccormick.unit
        sizes = [1 if data.costs.summed else count, kinds * count, len(data.sides), 1 if data.risks.summed else count]
        costs, on_corners, on_rows, risks, caps = np.split(duals[1:-2], np.cumsum(sizes))
        on_limits = (
            duals[-2:] / [mccormick.cost_unit, mccormick.sum_unit] * np.isfinite([data.most_cost, data.most_risk])
        )
        on_corners = on_corners.reshape(kinds, count) / units
        made = mccormick.underestimator((costs, risks), on_corners, caps / units, tuple(on_limits), on_rows)
        return data.constant + data.on_risk * self.shift + found.value * mccormick.unit, made


def _epigraph(builder: Builder, measure: Measure, entries: Sequence[Any], upper: Any) -> tuple[Linear, Rows]:
    """The measure as level + Σ cap · excess, with a row `value <= level + excess` for each scenario. A sum has one.

    The share `top` is on the largest excess instead. The rows that bound that are returned, and not added.
    """
    cap, level = np.ones(1) if measure.summed else measure.cap, builder.columns(1, -INF)
    row, excess, largest = np.arange(len(cap)), builder.columns(len(cap)), builder.columns(int(measure.top > 0))
    builder.add(Rows.triplets(len(cap), *entries, (row, level, -1), (row, excess, -1), upper=upper))
    weights = [1.0], (1 - measure.top) * cap / min(1.0, cap.sum()), [measure.top] * len(largest)
    pairs = np.array([(one, other) for other in largest for one in excess[cap > 0]], np.int64).reshape(-1, 2)
    return Linear.of(np.concatenate([level, excess, largest]), np.concatenate(weights)), Rows.of(
        pairs, [1, -1], upper=0
    )
