"""What a named case does to an array: scale or set some of its entries, or send traffic round a closed road."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from spokewise.base.errors import InputError, suggest
from spokewise.base.options import option
from spokewise.data.instance import Instance
from spokewise.data.names import label, positions

SWITCHES = ("available", "link_available")
"""Arrays that are 1 throughout where the data lacks them."""

Names = tuple[str | int, ...]


@attrs.frozen
class Change:
    """Scales or sets the entries of an array that all the given lists pick. With no list, that is every entry."""

    times: float | None = option(None, help="Multiply by this.", minimum=0)
    value: float | None = option(None, help="Set to this.")
    sites: Names | None = option(None, help="These sites, or the pairs with one of them at either end.")
    origins: Names | None = option(None, help="The pairs that start at these sites.")
    destinations: Names | None = option(None, help="The pairs that end at these sites.")
    periods: Names | None = option(None, help="These periods, by their labels.")
    classes: Names | None = option(None, help="These classes, by their labels.")

    def __attrs_post_init__(self) -> None:
        if (self.times is None) == (self.value is None):
            raise InputError("needs either times or value")

    def applied(
        self, values: np.ndarray | None, name: str, node_axes: int, instance: Instance, place: str
    ) -> np.ndarray:
        """The array after the change. `values` is None where the data lacks it."""
        if values is None and self != Change(value=self.value or 0.0):
            raise InputError(f'the data has no array "{name}" to change', place=place)
        values = np.zeros(()) if values is None else values
        picked = self._nodes(node_axes, instance, place)
        if values.shape[max(values.ndim - node_axes, 0) :] != (instance.n,) * min(values.ndim, node_axes):
            raise instance.error(name, f"must have an entry for each of the {instance.n} nodes")
        leading = values.shape[: max(values.ndim - node_axes, 0)]
        for kind, key in (("period", "periods"), ("class", "classes")):
            if (wanted := getattr(self, key)) is not None:
                marks = _along(kind, wanted, name, leading, instance, f"{place}.{key}")
                picked = picked & marks.reshape(marks.shape + (1,) * node_axes)
        if self.times is None:
            return np.where(picked, self.value or 0.0, values)
        return np.where(picked, values * self.times if self.times else 0.0, values)

    def _nodes(self, node_axes: int, instance: Instance, place: str) -> np.ndarray:
        picked = np.ones((instance.n,) * node_axes, bool)
        for key, least in (("sites", 1), ("origins", 2), ("destinations", 2)):
            if (names := getattr(self, key)) is None:
                continue
            if node_axes < least:
                raise InputError(
                    f"the array is not by {'pair; use sites' if node_axes else 'site'}", place=f"{place}.{key}"
                )
            marks = np.isin(np.arange(instance.n), instance.nodes(names, f"{place}.{key}"))
            if node_axes == 1 or key == "destinations":
                picked &= marks
            else:
                picked &= marks[:, None] if key == "origins" else marks[:, None] | marks
        return picked


def _along(kind: str, wanted: Names, name: str, leading: tuple[int, ...], instance: Instance, place: str) -> np.ndarray:
    """Marks the wanted periods or classes, in a shape that fits the array's leading axes."""
    kinds = instance.kinds(name) or (kind,) * (len(leading) == 1)
    if kind not in kinds:
        raise InputError(f'"{name}" has no {kind} axis', place=place)
    axis = kinds.index(kind)
    known, labels = instance.labels(kind, leading[axis]), [label(one) for one in wanted]
    if ((found := positions(labels, known)) < 0).any():
        missing = labels[int(found.argmin())]
        raise InputError(f'there is no {kind} "{missing}"; {suggest(missing, known)}', place=place)
    return np.isin(np.arange(len(known)), found).reshape([-1 if k == axis else 1 for k in range(len(leading))])


def with_detours(instance: Instance, roads: Sequence[Sequence[str | int]], place: str) -> dict[str, np.ndarray]:
    """`distance` and `time`, with each closed pair's entries those of the shortest way through other sites."""
    from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

    n, names = instance.n, [name for name in ("distance", "time") if name in instance]
    made = {name: instance.array(name, (n, n), infinite=True).copy() for name in ("distance", *names)}
    pairs = [instance.nodes(road, place).tolist() for road in roads]
    pairs += [pair[::-1] for pair in pairs]
    graph = made["distance"].copy()
    graph[tuple(np.transpose(pairs))] = np.inf
    graph = csgraph_from_dense(graph, null_value=np.inf)
    for i, j in pairs:
        before, way = dijkstra(graph, indices=i, return_predecessors=True)[1], [j]
        while before[way[-1]] >= 0:
            way.append(int(before[way[-1]]))
        if len(way) < 2:
            raise InputError(f'there is no other way from "{instance.names[i]}" to "{instance.names[j]}"', place=place)
        for values in made.values():
            values[i, j] = max(values[i, j], sum(values[a, b] for b, a in itertools.pairwise(way)))
    return made
