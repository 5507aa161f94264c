"""Standard errors and 95% intervals of an SAA study, and the result's keys for them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import INF
from spokewise.sampling import interval

LEAST_TAIL, LEAST_SAMPLE = 50, 250
"""A CVaR's interval keeps its coverage from so many scenarios in the tail and in all; see `benchmarks/intervals.py`."""

LEAST_BATCHES = 20
"""The fewest Latin hypercubes whose means give an interval."""


@attrs.frozen
class Spread:
    """The standard error of an estimated loss, and the ends of its 95% interval. The default is that none is known."""

    error: float = INF
    low: float = -INF
    high: float = INF

    @classmethod
    def of_mean(cls, centre: float, values: np.ndarray) -> Spread:
        """Student's interval, from independent values."""
        error, ends = interval(centre, values)
        return cls(error, *ends)

    @classmethod
    def of_batches(cls, centre: float, losses: np.ndarray, size: int) -> Spread:
        """Student's interval from the means of independent Latin hypercubes, as Linderoth, Shapiro and Wright take it.

        With too few whole ones, the draws count as independent, which errs on the wide side.
        """
        batches = losses[: len(losses) - len(losses) % size].reshape(-1, size)
        if len(batches) < LEAST_BATCHES or (losses == INF).any():
            return cls.of_mean(centre, losses[losses < INF])
        return cls.of_mean(centre, batches.mean(1))

    @classmethod
    def of_cvar(cls, centre: float, losses: np.ndarray, alpha: float, weight: float) -> Spread:
        """The interval of weight · CVaR + (1 − weight) · mean, from the losses in independent scenarios.

        With v the value at risk, the CVaR is the mean of v + (loss − v)⁺ / (1 − alpha) (Rockafellar and Uryasev), and
        an error in v changes that only to second order. So the standard error is that of this mean. Its terms are very
        skewed, which makes Student's interval end too low, so the upper end is from Hall's cubic transformation.
        """
        from scipy.special import stdtrit

        if (count := len(losses)) < 2 or not np.isfinite(losses).all():
            return cls()
        at_risk = np.quantile(losses, alpha, method="inverted_cdf")
        terms = weight * np.maximum(losses - at_risk, 0) / (1 - alpha) + (1 - weight) * (losses - at_risk)
        if not (deviation := float(terms.std(ddof=1))):
            return cls(0.0, centre, centre)
        error, t = deviation / math.sqrt(count), float(stdtrit(max(count * (1 - alpha) - 1, 1), 0.975))
        a = float((((terms - terms.mean()) / deviation) ** 3).mean()) / (6 * math.sqrt(count))
        skewed = (1 - float(np.cbrt(1 - 6 * a * (t + a)))) / (2 * a) if a > 1e-6 else t
        return cls(error, centre - t * error, centre + max(t, skewed) * error)

    @classmethod
    def saved(cls, fields: Mapping[str, Any], sign: int) -> Spread:
        """The objective's spread as a result states it."""
        if (error := fields["saa"]["objective_error"]) is None:
            return cls()
        return cls(error, *sorted(sign * end for end in fields["objective_interval"]))

    def ends(self, sign: int) -> list[float]:
        """The interval as users see it."""
        return sorted([sign * self.low, sign * self.high])


def reference_for(alpha: float, sections: int = 1) -> int:
    """The least size of a sample each of whose sections has enough scenarios.

    >>> reference_for(0.9), reference_for(0.99), reference_for(0.9, 10)
    (500, 5000, 5000)
    """
    return sections * max(math.ceil(round(LEAST_TAIL / (1 - alpha), 6)), LEAST_SAMPLE)


def statistics(
    value: float, sign: int, spread: Spread, replications: Sequence[Mapping[str, Any]], fixed: bool
) -> tuple[float, dict[str, Any]]:
    """The bound on the loss, and the keys of the result. A `fixed` design is the only one, and so is its own bound.

    `replications` are the rows of that key. Those that the time limit cut short count only if there are no others.
    """
    counted = [row for row in replications if row.get("whole", True)] or replications
    bounds = np.array([-INF if row["bound"] is None else sign * row["bound"] for row in counted])
    bound = value if fixed else float(bounds.mean())
    below, gap = spread if fixed else Spread.of_mean(bound, bounds), value - bound
    under = 0.0 if fixed else math.hypot(value - spread.low, below.high - bound)
    over = 0.0 if fixed else math.hypot(spread.high - value, bound - below.low)
    saa = {
        "objective_error": spread.error,
        "bound_error": below.error,
        "gap": gap,
        "gap_error": 0.0 if fixed else math.hypot(spread.error, below.error),
        "gap_interval": [gap - under, gap + over],
    }
    return bound, {"objective_interval": spread.ends(sign), "bound_interval": below.ends(sign), "saa": saa}
