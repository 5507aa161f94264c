"""Hubs leased period by period: the design families "hub" and "opening", both T × n."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from spokewise import Design, DesignBuilder, Rows


def columns(periods: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The design columns of the hubs and of their openings."""
    hub = np.arange(periods * n).reshape(periods, n)
    return hub, hub + hub.size


@attrs.frozen(eq=False)
class Leases:
    """The `Problem.structure` of a model that leases hubs.

    Staying open is free, so designs tie. In a tidy design a hub closes only just before it reopens.

    Attributes:
        tidy, plain: the design, with and without the rows that break those ties.
        existing: marks the nodes that are open before the first period.
        rests: marks those that may close for good even in a tidy design, as a further row may need them to.
    """

    tidy: Design
    plain: Design
    existing: np.ndarray
    rests: np.ndarray

    def untidy(self, design: Design) -> Design:
        """A design that was made from `tidy`, without the rows that break ties."""
        kept = np.r_[: len(self.plain.rows), len(self.tidy.rows) : len(design.rows)]
        return attrs.evolve(design, rows=design.rows.take(kept))


@functools.lru_cache(maxsize=8)
def declare(periods: int, *by_node: tuple[float, ...]) -> Leases:
    """The designs for each node's lower and upper bound and its marks `existing` and `rests`. Scenarios share them.

    Some hub is open in each period, and an opening marks a hub that is open and was not in the period before. In the
    first period it marks every open hub, so a model gives the openings of existing hubs no weight there.
    """
    (lower, upper, existing, rests), builder = np.array(by_node, float), DesignBuilder()
    hub = builder.variables("hub", (periods, len(lower)), lower, upper, priority=1)
    opening, now, before = builder.variables("opening", hub.shape), hub[1:], hub[:-1]

    def each(*terms: np.ndarray) -> np.ndarray:
        return np.stack(terms, -1)

    builder.add(
        Rows.of(hub, lower=1),
        Rows.of(each(opening[0], hub[0]), [1, -1], lower=0, upper=0),
        Rows.of(each(opening[1:], now, before), [1, -1, 1], lower=0),
        Rows.of(each(opening[1:], now), [1, -1], upper=0),
        Rows.of(each(opening[1:], before), upper=1),
    )
    plain = builder.design()
    if periods > 1:
        builder.add(Rows.of(each(before[:-1], now[:-1], opening[2:]), [1, -1, -1], upper=rests))
        builder.add(Rows.of(each(before[-1], now[-1]), [1, -1], upper=rests))
    builder.add(Rows.of(hub[:2, existing * upper > rests].T, lower=1))
    return Leases(builder.design(), plain, existing > 0, rests > 0)


def openings(hubs: np.ndarray) -> np.ndarray:
    """Marks where a hub is open and was not in the period before.

    >>> openings(np.array([[True], [True], [False], [True]])).ravel().tolist()
    [True, False, False, True]
    """
    return np.diff(hubs.astype(np.int8), axis=0, prepend=0) > 0


def vector(hubs: np.ndarray) -> np.ndarray:
    """The design in which the marked hubs are open."""
    return np.concatenate([hubs.ravel(), openings(hubs).ravel()]).astype(float)
