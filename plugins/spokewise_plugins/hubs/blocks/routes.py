"""Lists of routes, which are a routing block's plans and the columns of its LP."""

from __future__ import annotations

from collections.abc import Iterable

import attrs
import numpy as np

from spokewise import Plan

LEFT_BEHIND, NO_STOP = -1, -2
"""In place of both hubs of a route: the flow is unserved, or it goes non-stop."""


@attrs.frozen(eq=False)
class Routes:
    """Route r takes the pair `pair[r]` (n · origin + destination) through the hubs `first[r]` and `second[r]`."""

    pair: np.ndarray
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, plan: Plan) -> Routes:
        """The routes of a plan."""
        return cls(*(plan[name].astype(np.int64) for name in ("pair", "first", "second")))

    @classmethod
    def join(cls, parts: Iterable[Routes]) -> Routes:
        """All the routes of the parts, in order."""
        sides = zip(*(part.stops for part in parts), strict=True)
        return cls(*(np.concatenate(side, dtype=np.int64) for side in sides))

    @classmethod
    def without_hubs(cls, pair: np.ndarray, kind: int) -> Routes:
        """A route of this kind for each of the pairs."""
        return cls(pair, np.full(len(pair), kind), np.full(len(pair), kind))

    def __len__(self) -> int:
        return len(self.pair)

    def __getitem__(self, which: np.ndarray) -> Routes:
        return Routes(self.pair[which], self.first[which], self.second[which])

    @property
    def stops(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three arrays."""
        return self.pair, self.first, self.second

    def keys(self, n: int) -> np.ndarray:
        """One number for each route, in the order of the pairs."""
        return (self.pair.astype(np.int64) * (n + 2) + self.first + 2) * (n + 2) + self.second + 2

    def plan(self, share: np.ndarray) -> Plan:
        """The plan in which each route carries this share of its pair's flow."""
        stops = {"first": np.asarray(self.first, np.int16), "second": np.asarray(self.second, np.int16)}
        return {"pair": np.asarray(self.pair, np.int32), **stops, "share": share}

    def tidy_plan(self, share: np.ndarray) -> Plan:
        """The plan for shares that a solver found, which sum to 1 for each pair only within its tolerance."""
        used = np.flatnonzero(share > 1e-12)
        used = used[np.argsort(self.pair[used], kind="stable")]
        pair = self.pair[used]
        return self[used].plan(share[used] / np.maximum(np.bincount(pair, share[used])[pair], 0.5))
