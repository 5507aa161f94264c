"""Linear underestimates of the loss, and the choice of their multipliers by cutting planes.

Within a box of shortfalls a and b, their product lies above the two planes that touch it at the box's lowest and
highest corner. The printed risk lies above one such plane, whose corner is the two thresholds.
"""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import INF, Builder, Clock, Linear, Rows
from spokewise_plugins.decomposers.period_search import prices
from spokewise_plugins.decomposers.period_search.trade import Data
from spokewise_plugins.hubs.blocks import leases
from spokewise_plugins.hubs.blocks.shipments import MET

PENALTY = 1e3
"""The largest multiplier of a limit, where cost, risk and loss all have the size 1."""

Totals: TypeAlias = tuple[float, np.ndarray, np.ndarray]
"""The cost C of a solution, and each scenario's scores from openings, A, and from links, B."""


def totals_of(data: Data, hubs: np.ndarray, routes: np.ndarray) -> Totals:
    """The totals of a design with these routes."""
    opened, at = leases.openings(hubs), routes + hubs.shape[1] ** 2 * np.arange(routes.size).reshape(routes.shape)
    return (
        data.opening[opened].sum() + data.cost.take(at).sum(),
        data.score[:, opened].sum(1),
        data.link.take(at).sum(1),
    )


@attrs.frozen(eq=False, slots=False)
class Minorant:
    """No feasible solution has a loss below `constant + on_cost · C - on_hubs · A - on_links · B`.

    `on_risk` is the weight that each scenario's risk had.
    """

    data: Data
    constant: float
    on_cost: float
    on_hubs: np.ndarray
    on_links: np.ndarray
    on_risk: np.ndarray

    @cached_property
    def opening(self) -> np.ndarray:
        """What each opening adds."""
        return self.on_cost * self.data.opening - np.einsum("s,stk->tk", self.on_hubs, self.data.score)

    @property
    def typical(self) -> float:
        """About how much one opening matters."""
        return float(np.abs(self.opening).mean())

    def pairs(self) -> np.ndarray:
        """What each pair of hubs adds, taken in its better order, for the scenarios in which routes matter."""
        some = np.flatnonzero((self.on_links > 0) | (self.on_cost > 0))
        some = some if len(some) else np.zeros(1, np.int64)
        return prices.pair_losses(self.data.cost, self.data.link, some, self.on_cost, self.on_links)

    def totals(self, hubs: np.ndarray) -> Totals:
        """The totals of a design under the routes that are best here."""
        return totals_of(
            self.data, hubs, prices.best_routes(self.data.cost, self.data.link, hubs, self.on_cost, self.on_links)
        )

    def at(self, cost: float, hubs: np.ndarray, links: np.ndarray) -> float:
        """The value at these totals."""
        return float(self.constant + self.on_cost * cost - self.on_hubs @ hubs - self.on_links @ links)


class Planes:
    """The planes for the solutions whose totals of scores lie within the ranges that `score_ranges` gives.

    Attributes:
        a, b: the corners, for each plane and scenario.
        floor: the least risk of each scenario.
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
        dearest = float(data.opening.sum() + data.cost.max((2, 3)).sum())
        risks = data.slope * highest + data.offset
        self.cost_unit = dearest / 10 or 1.0
        spread = np.maximum(highest - self.floor, 1e-3 * data.hub_threshold * data.link_threshold / data.sigma)
        self.risk_unit = np.where(spread > 0, spread, spread.max() or 1.0)
        self.sum_unit = float((data.slope * self.risk_unit).max()) or 1.0
        self.unit = data.on_cost * self.cost_unit + data.on_risk * self.sum_unit or 1.0
        top = data.constant + data.on_cost * dearest + data.on_risk * (risks.max() if data.worst else risks.sum())
        self.ceiling = float(top + 1e-3 * (self.unit + abs(top)))

    def heights(self, hubs: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Each plane of each scenario, at these totals of scores."""
        data = self.data
        return (self.b * (data.hub_threshold - hubs) + self.a * (data.link_threshold - links - self.b)) / data.sigma

    def minorant(
        self,
        shares: np.ndarray | None = None,
        planes: np.ndarray | None = None,
        caps: np.ndarray | float = 0.0,
        on_limits: tuple[float, float] = (0.0, 0.0),
    ) -> Minorant:
        """The underestimate for any multipliers of at least 0. They are scaled as needed, so it is always valid.

        Args:
            shares: of the scenarios in a worst case.
            planes: the weight of each plane. By default the lowest corner's has all, and else the floor gets the rest.
            caps, on_limits: the multipliers of each scenario's cap, and of the limits on C and on R.
        """
        data, (on_cost, on_sum) = self.data, on_limits
        caps, within = np.where(data.cap < INF, caps, 0.0), np.isfinite(data.offset)
        constant = data.constant - caps[caps > 0] @ data.cap[caps > 0]
        constant -= (on_cost and on_cost * data.most_cost) + (on_sum and on_sum * data.most_risk)
        if data.worst:
            shares = within / within.sum() if shares is None or not shares.any() else shares / shares.sum()
            weight, constant = shares * data.slope + caps, constant + shares[within] @ data.offset[within]
        else:
            weight = (data.on_risk + on_sum) * data.slope + caps
        if planes is None:
            planes = np.eye(len(self.a))[0][:, None] * weight
        planes = planes * (weight / np.maximum(np.maximum(planes.sum(0), weight), 1e-300))
        constant += (weight - planes.sum(0)) @ self.floor + (planes * self.heights(0 * weight, 0 * weight)).sum()
        on_hubs, on_links = ((planes * corner).sum(0) / data.sigma for corner in (self.b, self.a))
        return Minorant(data, float(constant), data.on_cost + on_cost, on_hubs, on_links, weight)

    def floor_bound(self) -> float:
        """The bound from each scenario's least risk, at no cost."""
        data = self.data
        risks = data.slope * self.floor + data.offset
        return float(data.constant + data.on_risk * (risks.max() if data.worst else risks.sum()))


class Master:
    """The best mix of the solutions seen so far, with each risk above its planes. Limits may be broken at a price."""

    def __init__(self, planes: Planes, solver: str) -> None:
        from spokewise.solver import LinearProgram

        self.planes, data, builder = planes, planes.data, Builder()
        (kinds, count), units = planes.a.shape, planes.risk_unit
        risk, over = builder.columns(count), builder.columns(count + 2)  # each risk is measured from its floor
        worst, within = builder.columns(1, -INF if data.worst else 0), np.isfinite(data.offset) & data.worst
        slopes, lowest = data.slope * units / planes.sum_unit, data.slope * planes.floor + data.offset
        self.shift = float(lowest.max() if data.worst else lowest.sum())
        heights = np.where(within, (self.shift - lowest) / planes.sum_unit, INF)
        builder.add(
            Rows.triplets(1, lower=1, upper=1),
            Rows.of(over[-2], -1, upper=data.most_cost / planes.cost_unit),
            Rows.of(np.tile(risk, kinds)[:, None], -1, upper=0),
            Rows.triplets(count, (np.arange(count), risk, slopes), (np.arange(count), worst, -1), upper=heights),
            Rows.of(np.stack([risk, over[:-2]], 1), [1, -1], upper=(data.cap - planes.floor) / units),
            Rows.of([*risk, over[-1]], [*slopes, -1], upper=(data.most_risk - self.shift) / planes.sum_unit),
        )
        total = Linear.of(worst) if data.worst else Linear.of(risk, slopes)
        goal = Linear.combine([(data.on_risk * planes.sum_unit / planes.unit, total), (PENALTY, Linear.of(over))])
        program = builder.program(goal)
        self.lp = LinearProgram(solver, 100.0)
        self.lp.add_columns(program.cost, program.lower, program.upper)
        self.lp.add_rows(program.rows)

    def add(self, cost: float, hubs: np.ndarray, links: np.ndarray) -> None:
        """Add a solution by its totals."""
        planes = self.planes
        heights = (planes.heights(hubs, links) - planes.floor) / planes.risk_unit
        column = np.concatenate([[1.0, cost / planes.cost_unit], np.maximum(heights.ravel(), -1e3)])
        column[np.abs(column) < 1e-10] = 0
        entries = Rows.of(np.arange(len(column)), column)
        self.lp.add_columns([planes.data.on_cost * cost / planes.unit], entries=entries)

    def solve(self, clock: Clock) -> tuple[float, Minorant] | None:
        """A value that no minorant's least can exceed, and the minorant to try next."""
        planes, found = self.planes, self.lp.solve(clock)
        if found.status != "optimal":
            return None
        data, (kinds, count) = planes.data, planes.a.shape
        duals = np.maximum(-found.duals, 0) * planes.unit
        on_planes, shares, caps = np.split(duals[2:-1].reshape(-1, count), [kinds, kinds + 1])
        on_cost = float(duals[1]) / planes.cost_unit if data.most_cost < INF else 0.0
        on_sum = float(duals[-1]) / planes.sum_unit if data.most_risk < INF else 0.0
        shares, units = shares[0] * np.isfinite(data.offset), planes.risk_unit
        minorant = planes.minorant(shares, on_planes / units, caps[0] / units, (on_cost, on_sum))
        return data.constant + data.on_risk * self.shift + found.value * planes.unit, minorant
