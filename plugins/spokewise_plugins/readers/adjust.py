"""What the literature does to data once it is read, and warnings about data that looks wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

import attrs
import numpy as np

from spokewise import Array, InputError, Inputs, Instance, Reader, option
from spokewise_plugins.readers._geography import COORDINATES, with_distances
from spokewise_plugins.readers._suspicion import suspicions


@attrs.frozen
class Adjust(Reader):
    """Keeps the first nodes, scales flows and distances, and warns of suspicious data."""

    name = "adjust"
    arrays: ClassVar[Mapping[str, Array]] = dict.fromkeys(COORDINATES, Array(1, "Where each node lies."))

    first_nodes: int | None = option(None, help="Keep only this many nodes, from the first on.", minimum=1)
    normalize_flow: bool = option(False, help="Scale the flows to sum to 1, after first_nodes.")
    distance_scale: float = option(1.0, help="Multiply the distances as read.", minimum=0)

    def adjust(self, instance: Instance, inputs: Inputs) -> Instance:
        if self.first_nodes is not None:
            instance = _first(instance, self.first_nodes, inputs)
        measured = "distance" in instance
        if "distance" in inputs.arrays:
            instance = with_distances(instance)
        notes = [*suspicions(instance, measured), *_by_destination(instance, inputs)]
        if self.normalize_flow:
            total = _total_flow(instance)
            instance = _each(instance, lambda name, values: values / total if name == "flow" else values)
        if (scale := self.distance_scale) != 1:
            instance = _each(instance, lambda name, values: values * scale if name == "distance" else values)
        return attrs.evolve(instance, notes=(*instance.notes, *notes))


def _by_destination(instance: Instance, inputs: Inputs) -> Iterator[str]:
    """Say how a parameter by site spreads over a random array by pair."""
    for name, table in inputs.recipe.random.items():
        for value in table.values() if name in inputs.arrays and inputs.arrays[name].node_axes == 2 else ():
            if isinstance(value, str) and value in instance and instance.arrays[value].shape == (instance.n,):
                yield f"{value} has a value for each site, so the {name} of each pair takes that of its destination."


def _each(instance: Instance, change: Callable[[str, np.ndarray], np.ndarray]) -> Instance:
    """Change every array, in the scenarios too."""
    scenarios = {
        key: tuple(attrs.evolve(s, arrays={k: change(k, v) for k, v in s.arrays.items()}) for s in items)
        for key, items in instance.scenarios.items()
    }
    return attrs.evolve(instance, arrays={k: change(k, v) for k, v in instance.arrays.items()}, scenarios=scenarios)


def _first(instance: Instance, count: int, inputs: Inputs) -> Instance:
    n = instance.n
    if count > n:
        raise InputError(f"is {count}, but the data has only {n} nodes", place="data.first_nodes")
    declared = {"flow": 2, "distance": 2} | {name: array.node_axes for name, array in inputs.arrays.items()}

    def cut(name: str, values: np.ndarray) -> np.ndarray:
        unknown = 2 if values.shape[-2:] == (n, n) else int(values.shape[-1:] == (n,))
        axes = min(declared.get(name, unknown), values.ndim)
        if axes and set(values.shape[-axes:]) not in ({n}, {count}):
            found = " × ".join(map(str, values.shape))
            raise instance.error(name, f"has the shape {found}, which fits neither {n} nodes nor the first {count}")
        return values[(slice(None),) * (values.ndim - axes) + (slice(count),) * axes].copy()

    return attrs.evolve(_each(instance, cut), names=instance.names[:count])


def _total_flow(instance: Instance) -> float:
    """The nominal total. Scenarios are divided by the same number, so that they keep their sizes beside it."""

    def total(case: Instance) -> float:
        flow = case.array("flow")
        return float(flow.sum()) * case.n ** max(2 - flow.ndim, 0)

    lists = [key for key, items in instance.scenarios.items() if all("flow" in s.arrays for s in items)]
    cases = instance.cases(lists[0]) if lists and "flow" not in instance else [(1.0, instance)]
    if not 0 < (value := sum(chance * total(case) for chance, case in cases)) < np.inf:
        raise InputError(f"the flows sum to {value:g}, so they cannot be scaled to 1", place="data.normalize_flow")
    return value
