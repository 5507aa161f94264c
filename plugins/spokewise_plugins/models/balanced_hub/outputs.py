"""What a planner reads about balanced hubs: expectations over the scenarios, if there are any."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import Clock, Table
from spokewise_plugins.hubs.blocks.balanced import ROUND_OFF, Balanced
from spokewise_plugins.hubs.traffic import Traffic

if TYPE_CHECKING:
    from spokewise import Answer, Case, Context, Model


def _block(case: Case) -> Balanced:
    assert isinstance(case.block, Balanced)
    return case.block


def mean_traffic(answer: Answer) -> Traffic:
    """The expected flow on each route."""
    parts = ((case.probability, _block(case).routing.traffic(case.plan)) for case in answer.cases)
    return Traffic.mix(parts, answer.instance.n)


def describe(answer: Answer) -> dict[str, Any]:
    """The shared keys of hub models, with each hub's inflow."""
    names, hubs = answer.instance.names, np.flatnonzero(answer["hub"] > 0.5)

    def costs(case: Case) -> np.ndarray:
        block, legs = _block(case), _block(case).routing.legs
        moving = block.routing.traffic(case.plan).leg_costs(legs.distance, legs.factors)
        return np.array([case.value("fixed_cost"), *moving, block.penalty * block.imbalance(hubs, case.plan)])

    parts = dict(
        zip(("fixed_cost", "collection", "transfer", "distribution", "penalty"), answer.mean(costs), strict=True)
    )
    if [handler.depth for handler in answer.study.handlers] in ([2], [2, 2]) and "cost" in answer.problem.objectives:
        parts["surcharge"] = answer.value(answer.problem.objectives["cost"].loss) - sum(parts.values())
    inflow = answer.mean(lambda case: _block(case).inflows(hubs, case.plan))
    largest = np.ptp(inflow) if np.ptp(inflow) > ROUND_OFF * inflow.sum() else 0.0
    fields = mean_traffic(answer).fields(names, hubs)
    split = answer.mean(lambda case: np.count_nonzero(np.bincount(case.plan["pair"]) > 1))
    balance = {"inflow": {names[k]: v for k, v in zip(hubs, inflow, strict=True)}, "largest_difference": largest}
    return {"hubs": fields["hubs"], "parts": parts, **balance, "split_pairs": split, **fields}


def price_of_balance(answer: Answer, unbalanced: Model, context: Context) -> dict[str, Any]:
    """The key `balance`: the same study without the penalty. It gets a second, or a quarter of the time so far."""
    if answer.study.objectives:
        return {}
    context.clock.check()
    seconds = min(context.clock.left, max(1.0, context.clock.elapsed / 4))
    scratch = {"facts": {}, "doubts": [], "saved": {}, "memory": {}, "decomposer": {"solver": context.solver}}
    inner = context.within("without the penalty", clock=Clock.of(seconds, context.clock.elapsed), **scratch)
    study = attrs.evolve(answer.study, model=unbalanced)
    best = study.solve(inner, start=[answer.x])
    if best.x is None:
        return {}
    value = answer.value(answer.problem.objective.loss)
    hubs = [answer.instance.names[k] for k in np.flatnonzero(best.x > 0.5)]
    free = {"objective": best.value, "hubs": hubs, "status": best.status}
    return {"balance": {"without_penalty": free, "price": value - best.value}}


def tables(fields: Mapping[str, Any]) -> list[Table]:
    """The inflows, and the price of balance."""
    total = sum(fields["inflow"].values()) or 1.0
    rows = [[hub, inflow, 100 * inflow / total] for hub, inflow in fields["inflow"].items()]
    made = [Table("Inflow", ["hub", "inflow", "share %"], rows)]
    if balance := fields.get("balance"):
        free = balance["without_penalty"]
        rows = [["with the penalty", fields["objective"], ", ".join(fields["hubs"])]]
        rows.append(["without it", free["objective"], ", ".join(free["hubs"])])
        note = "" if free["status"] == "optimal" else "The design without the penalty is not proven optimal."
        made.append(Table("Price of balance", ["design", "objective", "hubs"], rows, note))
    return made
