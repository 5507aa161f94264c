"""Hubs leased period by period: the design families "hub" and "opening", both T × n."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise import Design, DesignBuilder, Rows


def columns(periods: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The design columns of the hubs and of their openings."""
    hub = np.arange(periods * n).reshape(periods, n)
    return hub, hub + hub.size


def lease_rows(periods: int, n: int, tidy: bool, rests: ArrayLike = False) -> Rows:
    """Some hub is open in each period, and an opening marks a hub that was not open in the period before.

    Staying open is free, so designs tie. With `tidy`, further rows let a hub close only just before it reopens,
    unless it is marked in `rests`.
    """
    hub, opening = columns(periods, n)
    now, before = hub[1:], hub[:-1]

    def each(*terms: np.ndarray) -> np.ndarray:
        return np.stack(terms, -1).reshape(-1, len(terms))

    rows = [
        Rows.of(hub, lower=1),
        Rows.of(each(opening[0], hub[0]), [1, -1], lower=0, upper=0),
        Rows.of(each(opening[1:], now, before), [1, -1, 1], lower=0),
        Rows.of(each(opening[1:], now), [1, -1], upper=0),
        Rows.of(each(opening[1:], before), upper=1),
    ]
    if tidy and periods > 1:
        slack = np.broadcast_to(rests, n).astype(float)
        rows.append(Rows.of(np.stack([before[:-1], now[:-1], opening[2:]], -1), [1, -1, -1], upper=slack))
        rows.append(Rows.of(each(before[-1], now[-1]), [1, -1], upper=slack))
    return Rows.stack(rows)


@attrs.frozen(eq=False)
class Leases:
    """The `Problem.structure` of a model that leases hubs: its design, with and without the rows that break ties.

    Attributes:
        rests: marks the nodes that may close for good even in a tidy design, as a further row may need them to.
    """

    tidy: Design
    plain: Design
    rests: np.ndarray


@functools.lru_cache(maxsize=8)
def declare(periods: int, lower: tuple[float, ...], upper: tuple[float, ...], rests: tuple[bool, ...]) -> Leases:
    """The designs within these bounds on each node's hub. Scenarios get the same object."""
    builder, shape = DesignBuilder(), (periods, len(lower))
    builder.variables("hub", shape, lower, upper, priority=1)
    builder.variables("opening", shape)
    builder.add(lease_rows(*shape, True, rests))
    return Leases(design := builder.design(), untidy(design), np.array(rests))


def untidy(design: Design) -> Design:
    """The design without the rows that break ties, so that a hub may close for good."""
    periods, n = design["hub"].shape
    plain, tidy = (len(lease_rows(periods, n, flag)) for flag in (False, True))
    return attrs.evolve(design, rows=design.rows.take(np.r_[:plain, tidy : len(design.rows)]))


def openings(hubs: np.ndarray) -> np.ndarray:
    """Marks where a hub is open and was not in the period before.

    >>> openings(np.array([[True], [True], [False], [True]])).ravel().tolist()
    [True, False, False, True]
    """
    return np.diff(hubs.astype(np.int8), axis=0, prepend=0) > 0


def vector(hubs: np.ndarray) -> np.ndarray:
    """The design in which the marked hubs are open."""
    return np.concatenate([hubs.ravel(), openings(hubs).ravel()]).astype(float)
