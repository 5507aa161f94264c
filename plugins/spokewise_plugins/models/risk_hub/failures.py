"""The failure simulation: how the chosen plan and the cheapest one fare when hubs fail."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Answer, Pricer, Stopped, Table, Unstoppable, option
from spokewise_plugins.models.risk_hub.outputs import shipments_in

if TYPE_CHECKING:
    from spokewise import Context


@attrs.frozen
class Failures:
    """The `[model.failures]` table. A trial draws a scenario, then fails each hub independently in each period."""

    trials: int = option(1000, help="How many trials.", minimum=1, maximum=10_000_000)
    probability: float = option(0.1, help="The chance that a hub fails in a period.", minimum=0, maximum=1)

    def compare(self, answer: Answer, context: Context) -> dict[str, Any]:
        """Simulate the answer and the cheapest plan on the same draws."""
        plans = {"chosen": self.simulate(answer, context)}
        study = attrs.evolve(answer.study, given={}, objectives=None)
        problem = study.problem(context)
        outcome = context.exact().within("cheapest plan").solve(problem)
        if outcome.x is None:
            raise Stopped(outcome.reason)
        solution = Pricer(problem, context.solver, Unstoppable()).solution(outcome.x, outcome.plans)
        cheapest = self.simulate(Answer(study, problem, solution, context), context)
        plans["cheapest"] = cheapest | {"proven": outcome.status == "optimal"}
        return {"trials": self.trials, "probability": self.probability, **plans}

    def simulate(self, answer: Answer, context: Context) -> dict[str, Any]:
        """The shares of shipments that are rerouted and lost, and the cost of rerouting by the cheapest way left."""
        rng, hubs, cases = context.rng("failures"), answer["hub"] > 0.5, answer.cases
        (periods, n), extra = hubs.shape, 0.0
        rerouted, lost = np.zeros(periods), np.zeros(periods)
        batch = max(1, 2_000_000 // (periods * n * n))
        counts = rng.multinomial(self.trials, [case.probability for case in cases])
        for case, count in zip(cases, counts, strict=True):
            block, t = shipments_in(case), np.arange(periods)
            planned = block.traffic(case.plan)
            for done in range(0, count, batch):
                context.clock.check()
                alive = hubs & (rng.random((min(batch, count - done), periods, n)) >= self.probability)
                served = block.routes_over(alive).any((2, 3))
                moved = served & ~(alive[:, t, planned.first] & alive[:, t, planned.second])
                rerouted += moved.sum(0)
                lost += (~served).sum(0)
                when = np.nonzero(moved)[1]
                detour = np.where(block.routes_over(alive[moved], when), block.route_cost[when], INF).min((1, 2))
                extra += (detour - block.route_cost[t, planned.first, planned.second][when]).sum()
        return {
            "cost": answer.mean(lambda case: case.value("cost")),
            "hubs": hubs.sum(1),
            "rerouted": rerouted.mean() / self.trials,
            "lost": lost.mean() / self.trials,
            "lost_by_period": lost / self.trials,
            "rerouting_cost": extra / self.trials,
        }


def failure_tables(fields: Mapping[str, Any]) -> list[Table]:
    """The two plans side by side, if they were simulated."""
    if not (found := fields.get("failures")):
        return []
    rows = [
        [name, plan["cost"], 100 * plan["rerouted"], 100 * plan["lost"], plan["rerouting_cost"]]
        for name, plan in ((name, found[name]) for name in ("chosen", "cheapest"))
    ]
    note = f"{found['trials']:,} trials, in which each hub fails in each period with chance {found['probability']:g}."
    return [Table("Failures", ["plan", "cost", "rerouted %", "lost %", "rerouting cost"], rows, note)]
