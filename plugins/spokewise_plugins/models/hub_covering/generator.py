"""Period arrays from one flow matrix, by the rules of the paper's Table 1."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import InputError, Instance, option


@attrs.frozen
class Generator:
    """Each entry gets its own uniform draw from a range, given as [low, high]. Nothing is rounded."""

    periods: int | None = option(None, help="Without it, as the model or the data has them, or else 3.", minimum=1)
    flow_growth: tuple[float, float] = option((0.9, 1.2), help="From one period to the next.", minimum=0)
    open_cost: tuple[float, float] = option((500.0, 700.0), help="In period 1.", minimum=0)
    close_cost: tuple[float, float] = option((200.0, 300.0), help="In period 2.", minimum=0)
    cost_growth: tuple[float, float] = option((1.05, 1.1), help="Of both costs, from period to period.", minimum=0)

    def __attrs_post_init__(self) -> None:
        for name in ("flow_growth", "open_cost", "close_cost", "cost_growth"):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"must be [low, high], but {low:g} is above {high:g}", place=name)

    def complete(self, instance: Instance, periods: int, rng: np.random.Generator) -> Instance:
        """The instance with the arrays that it lacked. Each has its own stream, so giving one changes no other."""
        n, (flows, openings, closings) = instance.n, rng.spawn(3)

        def grown(first: np.ndarray, count: int, growth: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
            factors = rng.uniform(*growth, (max(count - 1, 0), *first.shape))
            with np.errstate(over="ignore", invalid="ignore"):  # the model refuses what is not finite
                return np.cumprod(np.concatenate([first[None], factors]), 0)[:count]

        later = grown(closings.uniform(*self.close_cost, n), periods - 1, self.cost_growth, closings)
        costs = {"open_cost": grown(openings.uniform(*self.open_cost, n), periods, self.cost_growth, openings)}
        costs["close_cost"] = np.concatenate([np.zeros((1, n)), later])
        made = instance.replace(**{name: values for name, values in costs.items() if name not in instance})
        if "flow" not in instance or instance.arrays["flow"].ndim > 2:
            return made
        growth = grown(np.ones((n, n)), periods, self.flow_growth, flows)
        for key, scenarios in instance.scenarios.items():  # a scenario's own flows grow alike
            own = [s.arrays.get("flow", np.empty(0)).shape == (n, n) for s in scenarios]
            flows_of = [
                {"flow": growth * s.arrays["flow"]} if has else {} for s, has in zip(scenarios, own, strict=True)
            ]
            changed = (attrs.evolve(s, arrays={**s.arrays, **new}) for s, new in zip(scenarios, flows_of, strict=True))
            made = made.with_scenarios(key, changed)
        return made.replace(flow=growth * instance.array("flow", (n, n)))
