"""The objectives of the profit models, with revenue and transport cost as outputs of their own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from spokewise import Block, Linear, Objective, OnDesign, Output, Plan, Recourse, Refusal, Separator, Sum, Term, Weights
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.profit import ProfitRouting
from spokewise_plugins.hubs.legs import FAR, Legs
from spokewise_plugins.hubs.specification import Network


def objectives(block: Backbone | ProfitRouting, loss: Weights, fixed: Term, network: Network) -> dict[str, Objective]:
    """Those of a profit model. `loss` weighs the block's output so that it is transport less revenue.

    The two are outputs of their own only if one is wanted, as the LP must then keep the routes that do not pay.
    """
    margin: Term = -Sum([Output(block, name) for name in loss], loss.values())
    sides = {}
    if {"revenue", "cost", "transport_cost"} & set(network.wanted):
        split = Split(block, loss)
        revenue, transport = Output(split, "revenue"), Output(split, "transport")
        margin, sides = revenue - transport, {"revenue": Objective.maximise(revenue)}
        sides |= {"cost": Objective(transport + fixed), "transport_cost": Objective(transport)}
    gains = {"profit": Objective.maximise(margin - fixed), "margin": Objective.maximise(margin)}
    counts = {"fixed_cost": fixed, "hub_count": OnDesign.of(network.hub), **network.terms}
    return gains | {name: Objective(term) for name, term in counts.items()} | sides


def unsplit(block: Block) -> Block:
    """The model's own block."""
    return block.block if isinstance(block, Split) else block


@attrs.frozen(eq=False, slots=False)
class Split(Block):
    """The outputs are "revenue" and "transport". Plans are those of `block`, and may serve demand at a loss.

    To minimise a · transport − b · revenue is to solve `block` with its costs times a and its prices times b.

    Attributes:
        loss: the weights that make transport less revenue of the block's own output.
    """

    block: Backbone | ProfitRouting
    loss: Weights

    @property
    def width(self) -> int:
        return self.block.width

    @property
    def parts(self) -> int:
        return self.block.parts

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return True

    @property
    def inner(self) -> Sequence[Block]:
        """The block whose cuts this one's are."""
        return (self.block,)

    def size(self) -> float:
        return self.block.unreduced().size()

    @cached_property
    def _scaled(self) -> dict[tuple[float, float], Block]:
        return {}

    def _weighted(self, weights: Weights) -> Block | None:
        """The block whose loss is this weighted sum, unless that seeks cost or shuns revenue."""
        cost, price = weights.get("transport", 0.0), -weights.get("revenue", 0.0)
        if min(cost, price) < 0:
            return None
        if (cost, price) not in self._scaled:
            own = self.block.legs
            extra = None if own.extra is None else np.where(own.extra < FAR, cost * own.extra, FAR)
            legs = Legs(cost * own.distance, own.factors, extra)
            self._scaled[cost, price] = attrs.evolve(self.block, legs=legs, revenue=price * self.block.revenue)
        return self._scaled[cost, price]

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        return None if (block := self._weighted(weights)) is None else block.price(x, self.loss)

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        return None if (block := self._weighted(weights)) is None else block.plan(x, self.loss)

    def derive(self, weights: Weights, separator: Callable[[Block, Weights], Separator]) -> Separator:
        """The separator of the block at the weighted costs and prices."""
        if (block := self._weighted(weights)) is None:
            raise Refusal('cuts cannot minimise a revenue or maximise a cost; use "direct"', place="decomposer")
        return separator(block, self.loss)

    @cached_property
    def _unpaid(self) -> Block:
        return attrs.evolve(self.block, revenue=0 * self.block.revenue)

    def recourse(self) -> Recourse:
        stated, transport = self.block.unreduced().recourse(), self._unpaid.unreduced().recourse().cost(self.loss)
        revenue = Linear.combine([(1, transport), (-1, stated.cost(self.loss))])
        return attrs.evolve(stated, outputs={"revenue": revenue, "transport": transport})

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return self.block.unreduced().plan_from(x, y)

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        ((name, sign),) = self.loss.items()
        loss, transport = (sign * block.audit(x, plan)[name] for block in (self.block, self._unpaid))
        return {"revenue": transport - loss, "transport": transport}
