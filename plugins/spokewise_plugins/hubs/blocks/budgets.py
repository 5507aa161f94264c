"""A routing block's worst case under a budget of uncertainty, as a block of the same kind whose cost is "loss".

On distance, each arc that may grow is a soft coupling row, of which the gamma most harmful are paid. On flow, each pair
keeps its cheapest route, and the gamma pairs whose further flow costs most are paid.
"""

from __future__ import annotations

from typing import TypeVar

import attrs
import numpy as np

from spokewise import Budget, Rows, Weights
from spokewise_plugins.hubs.blocks.loads import Coupling
from spokewise_plugins.hubs.blocks.routing import Routing

B = TypeVar("B", bound=Routing)


def worst_case(block: B, budget: Budget, weights: Weights) -> B | None:
    """The block under the budget, or None where only the generic form will do."""
    if block.budget or block.stated or dict(weights) != {"cost": 1}:
        return None
    if budget.change.shape != block.flow.shape or (budget.change < 0).any():
        return None
    cost, couplings = block.measures["cost"], block.couplings
    if budget.array == "distance":
        couplings = (*couplings, _growing_arcs(block, budget))
    elif budget.array != "flow" or not _keeps_routes(block, budget):
        return None
    return attrs.evolve(block, measures={"loss": cost}, couplings=couplings, budget=budget, nominal=block)


def _keeps_routes(block: Routing, budget: Budget) -> bool:
    """Whether further flow goes where flow goes already, costs something, and changes no pair's best route."""
    cheapest = block.measures["cost"].prices(block.distance).min()
    return not (block.couplings or budget.change[block.flow == 0].any() or cheapest < 0)


def _growing_arcs(block: Routing, budget: Budget) -> Coupling:
    """If no design uses more than A arcs, its gamma largest harms are at least gamma / A of all its harms.

    That share is the rows' usual dual. It is valid at every design, and far stronger than the LP's duals.
    """
    arcs, factors = np.flatnonzero(budget.change), block.measures["cost"].factors
    row, growth = np.arange(len(arcs)), budget.change.take(arcs)
    harms = [(row, leg * block.flow.size + arcs, factor * growth) for leg, factor in enumerate(factors)]
    rows, most = Rows.triplets(len(arcs), *harms, upper=0), block.most_arcs
    if most is None or budget.change.diagonal().any():
        return Coupling.of("", rows, penalty=1.0, gamma=budget.gamma)
    if budget.gamma >= most:
        return Coupling.of("", rows, penalty=1.0, usual=1.0)
    return Coupling.of("", rows, penalty=1.0, usual=budget.gamma / most, gamma=budget.gamma)
