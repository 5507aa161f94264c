"""The paper's generator: the arrays that the data lacks, drawn from `flow` and `distance`."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import InputError, Instance, Refusal, Scenario, option
from spokewise_plugins.hubs.blocks.shipments import MOST_ROUTES

Range: TypeAlias = tuple[float, float]

VARYING = ("hub_flow", "unit_cost", "hub_score", "link_score", "hub_threshold", "link_threshold")
"""The arrays that are drawn anew for each scenario."""


@attrs.frozen
class Generate:
    """The `[model.generate]` table. Every entry of an array gets its own uniform draw from the range."""

    periods: int = option(6, help="How many periods, each with a random pair of nodes.", minimum=1, maximum=100_000)
    scenarios: int = option(25, help="How many equally likely scenarios. With 0, one set of arrays.", minimum=0)
    open_cost: Range = option((100.0, 200.0), help="Times ln(U(0.5, 1) · the node's outflow).", minimum=0)
    hub_flow: Range = option((0.5, 0.8), help="Times the node's mean distance to the others.", minimum=0)
    unit_cost: Range = option((10.0, 20.0), help="The cost of a unit between two different nodes.", minimum=0)
    hub_score: Range = option((1.0, 10.0), help="The safety earned by an opening.", minimum=0)
    link_score: Range = option((1.0, 10.0), help="The safety earned by a link.", minimum=0)
    hub_threshold: Range = option((1.0, 10.0), help="Times the number of nodes and of periods.", minimum=0)
    link_threshold: Range = option((1.0, 10.0), help="Times the number of nodes and of periods.", minimum=0)

    def __attrs_post_init__(self) -> None:
        for name in ("open_cost", *VARYING):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"must be [low, high], but {low:g} is above {high:g}", place=name)

    def complete(self, instance: Instance, rng: np.random.Generator) -> Instance:
        """The instance with every array that it lacked. The hint "generated" lists those that vary."""
        listed = instance.scenarios.get("scenarios", ())
        lacking = tuple(name for name in VARYING if name not in instance and not any(name in s.arrays for s in listed))
        instance = self._with_ends(instance, rng)
        periods, n = len(instance.arrays["origin"]), instance.n
        _check_size(instance, len(listed) or self.scenarios)
        if "open_cost" not in instance:
            outflow = rng.uniform(0.5, 1, (periods, n)) * instance.array("flow", (n, n)).sum(1)
            if (outflow < 1).any():
                note = "Some nodes send so little flow that their generated opening cost is 0."
                instance = attrs.evolve(instance, notes=(*instance.notes, note))
            cost = rng.uniform(*self.open_cost, (periods, n)) * np.log(np.maximum(outflow, 1))
            instance = instance.replace(open_cost=cost)
        instance = attrs.evolve(instance, hints={**instance.hints, "generated": lacking})
        if not lacking or not (listed or self.scenarios):
            return instance.replace(**self._draw(instance, lacking, rng))
        blank = listed or [Scenario(1 / self.scenarios)] * self.scenarios
        filled = [attrs.evolve(s, arrays={**s.arrays, **self._draw(instance, lacking, rng)}) for s in blank]
        return instance.with_scenarios("scenarios", filled)

    def sample(self, instance: Instance, count: int, rng: np.random.Generator) -> list[Scenario] | None:
        """Fresh scenarios for a completed instance, or None if the data left nothing to draw."""
        if not (lacking := instance.hints.get("generated")):
            return None
        _check_size(instance, count)
        listed = instance.scenarios.get("scenarios") or (Scenario(1.0),)
        chances = np.array([s.probability for s in listed])
        bases = [listed[k].arrays for k in rng.choice(len(listed), count, p=chances / chances.sum())]
        return [Scenario(1 / count, {**base, **self._draw(instance, lacking, rng)}) for base in bases]

    def _with_ends(self, instance: Instance, rng: np.random.Generator) -> Instance:
        n = instance.n
        if "origin" not in instance and "destination" not in instance:
            instance = instance.replace(origin=rng.integers(1, n + 1, self.periods))
        for name, other in (("destination", "origin"), ("origin", "destination")):
            if name not in instance:
                if n < 2:
                    raise InputError("needs two nodes to draw a shipment between", place="model.generate")
                known = nodes_in(instance, other)
                instance = instance.replace(**{name: (known + rng.integers(1, n, len(known))) % n + 1})
        return instance.replace(origin=nodes_in(instance, "origin") + 1)

    def _draw(self, instance: Instance, names: Collection[str], rng: np.random.Generator) -> dict[str, np.ndarray]:
        periods, n, drawn = len(instance.arrays["origin"]), instance.n, {}
        for name in names:
            low, high = getattr(self, name)
            if name.endswith("threshold"):
                drawn[name] = np.array(rng.uniform(low, high) * n * periods)
            else:
                drawn[name] = rng.uniform(low, high, (periods, n) if name.startswith("hub") else (periods, n, n))
        if "unit_cost" in drawn:
            drawn["unit_cost"] *= 1 - np.eye(n)
        if "hub_flow" in drawn:
            drawn["hub_flow"] *= (instance.array("distance", (n, n)) * (1 - np.eye(n))).sum(1) / max(n - 1, 1)
        return drawn


def nodes_in(instance: Instance, name: str) -> np.ndarray:
    """The positions of the nodes that an array numbers from 1, one for each period."""
    numbers = np.atleast_1d(instance.array(name, minimum=None))
    if numbers.ndim > 1 or not numbers.size:
        raise instance.error(name, "must be a list of node numbers, one for each period")
    if (bad := (numbers < 1) | (numbers > instance.n) | (numbers % 1 != 0)).any():
        cause = f"must be a node number from 1 to {instance.n}, not {numbers[bad][0]:g}"
        raise instance.error(name, f"{cause} (period {instance.labels('period', len(bad))[bad.argmax()]})")
    return numbers.astype(np.int64) - 1


def _check_size(instance: Instance, scenarios: int) -> None:
    if (routes := max(scenarios, 1) * max(len(instance.arrays["origin"]) * instance.n**2, 100)) > MOST_ROUTES:
        cause = f"would draw {routes:.1e} routes, and {MOST_ROUTES:.0e} is the most that fits"
        raise Refusal(f"{cause}; use fewer nodes, periods or scenarios", place="model.generate")
