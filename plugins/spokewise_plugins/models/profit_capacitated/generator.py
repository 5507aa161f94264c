"""Draws the prices of the thesis's benchmark, their deviations and scenarios of them."""

from __future__ import annotations

import attrs
import numpy as np

from spokewise import InputError, Instance, Scenario, option


@attrs.frozen
class PriceScenarios:
    """Equally likely lists of lower prices."""

    count: int = option(help="How many.", minimum=1, maximum=10_000)
    low: float | None = option(None, help="Each price is multiplied by U[low, 1].", minimum=0, maximum=1)
    gamma_fraction: float | None = option(
        None,
        help="In place of low: each price falls by U[0, 1] of its deviation, scaled down to a budget of this fraction.",
        minimum=0,
        maximum=1,
    )

    def __attrs_post_init__(self) -> None:
        if (self.low is None) == (self.gamma_fraction is None):
            raise InputError("give exactly one of low and gamma_fraction", place="low")

    def draw(self, instance: Instance, revenue: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One list of prices."""
        if self.low is not None:
            return revenue * rng.uniform(self.low, 1, revenue.shape)
        if "revenue_deviation" not in instance:
            place = "model.generate.revenue_scenarios.gamma_fraction"
            raise InputError("needs revenue_deviation, in the data or generated", place=place)
        shares = rng.random(revenue.shape)
        shares *= min(1.0, (self.gamma_fraction or 0.0) / shares.mean())
        return revenue - shares * instance.array("revenue_deviation", revenue.shape)


@attrs.frozen
class Generator:
    """The table `[model.generate]`. Each key makes the array or the list of its name, from a stream of its own."""

    revenue: tuple[tuple[float, float], ...] | None = option(
        None, help="For each class [low, high]. A price is U[low, high] · distance / demand.", minimum=0
    )
    revenue_deviation: float | None = option(None, help="A deviation is U[0, this] of its price.", minimum=0)
    revenue_scenarios: PriceScenarios | None = option(None, help="count, with low or gamma_fraction.")

    def __attrs_post_init__(self) -> None:
        for low, high in self.revenue or ():
            if low > high:
                raise InputError(f"the range [{low:g}, {high:g}] must begin with its lower end", place="revenue")

    def complete(self, instance: Instance, demand: np.ndarray, rng: np.random.Generator) -> Instance:
        """The instance with what is drawn."""
        for name in attrs.fields_dict(Generator):
            if getattr(self, name) is not None and (name in instance or name in instance.scenarios):
                raise InputError(
                    f'the data has "{name}" already; leave out one of the two', place=f"model.generate.{name}"
                )
        prices, deviations, scenarios = rng.spawn(3)
        if self.revenue is not None:
            if len(self.revenue) != len(demand):
                cause = f"has {len(self.revenue)} ranges, where the demand has {len(demand)} classes"
                raise InputError(cause, place="model.generate.revenue")
            low, high = np.array(self.revenue).T[:, :, None, None]
            worth = prices.uniform(low, high, demand.shape) * instance.array("distance", demand.shape[1:])
            instance = instance.replace(revenue=np.divide(worth, demand, np.zeros(demand.shape), where=demand > 0))
        if self.revenue_deviation is None and self.revenue_scenarios is None:
            return instance
        revenue = instance.array("revenue", demand.shape, minimum=None)
        if self.revenue_deviation is not None:
            shares = deviations.uniform(0, self.revenue_deviation, demand.shape)
            instance = instance.replace(revenue_deviation=shares * np.abs(revenue))
        if (lists := self.revenue_scenarios) is not None:
            if lists.count * demand.size > 2e8:
                raise InputError("so many prices do not fit in memory", place="model.generate.revenue_scenarios.count")
            drawn = [{"revenue": lists.draw(instance, revenue, scenarios)} for _ in range(lists.count)]
            instance = instance.with_scenarios("revenue_scenarios", [Scenario(1 / lists.count, one) for one in drawn])
        return instance
