"""Capacity that is bought in steps: the sizes of hubs, and whole trucks on lanes."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from spokewise_plugins.hubs.blocks.loads import COLLECTION, TRANSFER, by_leg

Move = tuple[np.ndarray, np.ndarray]
"""Design columns, and their new values."""


def hub_loads(loads: np.ndarray, throughput: bool) -> np.ndarray:
    """The flow that each hub collects or, for its throughput, that passes through it."""
    arcs = by_leg(loads)
    return arcs[COLLECTION].sum(0) + (arcs[TRANSFER].sum(0) - arcs[TRANSFER].diagonal() if throughput else 0.0)


@attrs.frozen(eq=False)
class HubSteps:
    """In one period, hub k may have the capacity `capacity[k, s]` for `cost[s]`, by the design's `columns[k, s]`.

    A plain capacity is one free step, and has no columns.
    """

    capacity: np.ndarray
    cost: np.ndarray
    throughput: bool
    columns: np.ndarray | None = None

    @property
    def price(self) -> float:
        """What a further unit of capacity costs in the LP: the first slope of the sizes' lower convex hull."""
        first = self.cost.argmin()
        larger = self.capacity[0] > self.capacity[0, first]
        slopes = (self.cost - self.cost[first])[larger] / (self.capacity[0, larger] - self.capacity[0, first])
        return float(slopes.min()) if larger.any() else 0.0

    def fit(self, x: np.ndarray, hubs: np.ndarray, loads: np.ndarray, share: float) -> None:
        """Give each hub the cheapest size that holds this share of its load, or else the largest."""
        if self.columns is not None:
            holds = self.capacity[hubs] * (1 + 1e-9) >= share * hub_loads(loads, self.throughput)[hubs, None]
            size = np.where(holds.any(1), np.where(holds, self.cost, np.inf).argmin(1), self.capacity[hubs].argmax(1))
            x[self.columns[hubs, size]] = 1

    def moves(self, x: np.ndarray, hubs: np.ndarray) -> Iterator[Move]:
        """Each other size for one hub."""
        for columns in () if self.columns is None else self.columns[hubs]:
            yield from ((columns, values) for values in np.eye(len(columns)) if not values @ x[columns])


@attrs.frozen(eq=False)
class LaneSteps:
    """In one period, the lane k → l runs `columns[k, l]` trucks, each of which holds `capacity` for `cost[k, l]`."""

    capacity: float
    cost: np.ndarray
    columns: np.ndarray

    def fit(self, x: np.ndarray, hubs: np.ndarray, loads: np.ndarray, share: float) -> None:
        """Run the trucks that hold each lane's load. With a share below 1, a last truck must be half full."""
        lanes = by_leg(loads)[TRANSFER] * ~np.eye(len(self.cost), dtype=bool) / self.capacity
        x[self.columns] = np.ceil(lanes / (1 + 1e-10)) if share == 1 else np.round(lanes)

    def moves(self, x: np.ndarray, hubs: np.ndarray) -> Iterator[Move]:
        """One truck more or fewer on one lane."""
        for column in self.columns[np.ix_(hubs, hubs)][~np.eye(len(hubs), dtype=bool)]:
            yield from ((np.array([column]), np.array([x[column] + step])) for step in (-1, 1) if x[column] + step >= 0)
