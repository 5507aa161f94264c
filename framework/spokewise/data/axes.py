"""Periods and classes are matched by label between arrays, as nodes are."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from spokewise.data.instance import Instance
from spokewise.data.names import positions


def aligned(instance: Instance) -> Instance:
    """The instance with the labels of each kind in one order: that of the flows, or else of the first array with them.

    An array must have every such label. Further ones are left out with a note, as for a price list of more classes.
    """
    leaders: dict[str, str] = {}
    for name in sorted(instance.axes, key=lambda name: name != "flow"):
        for axis, (kind, labels) in enumerate(instance.axes[name].items()):
            _check_length(instance, name, axis, kind)
            leader = leaders.setdefault(kind, name)
            if labels != instance.axes[leader][kind]:
                instance = _reordered(instance, name, axis, kind, instance.axes[leader][kind], leader)
    return instance


def in_order_of(instance: Instance, found: Instance, name: str) -> np.ndarray:
    """An array of `found`, with its periods and classes in the order that the instance gives them."""
    for axis, kind in enumerate(found.kinds(name)):
        if leader := next(
            (other for other in sorted(instance.axes, key="flow".__ne__) if kind in instance.axes[other]), None
        ):
            found = _reordered(found, name, axis, kind, instance.axes[leader][kind], leader)
    return found.arrays[name]


def _check_length(instance: Instance, name: str, axis: int, kind: str) -> None:
    labels = instance.axes[name][kind]
    holders = [instance.arrays, *(s.arrays for items in instance.scenarios.values() for s in items)]
    if not any(name in arrays and arrays[name].shape[axis : axis + 1] == (len(labels),) for arrays in holders):
        raise instance.error(name, f"has no axis {axis + 1} of length {len(labels)}, for the labels of its {kind} axis")
    if len(set(labels)) < len(labels):
        raise instance.error(name, f"has a label twice on its {kind} axis")


def _reordered(instance: Instance, name: str, axis: int, kind: str, wanted: tuple[str, ...], leader: str) -> Instance:
    own = instance.axes[name][kind]
    order = positions(wanted, own)
    if (order < 0).any():
        has = ", ".join(f'"{label}"' for label in own[:8]) + ", ..." * (len(own) > 8)
        raise instance.error(name, f'lacks the {kind} "{wanted[order.argmin()]}", which the {leader} has; it has {has}')

    def taken(arrays: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        fits = name in arrays and arrays[name].shape[axis : axis + 1] == (len(own),)
        return {**arrays, name: arrays[name].take(order, axis)} if fits else arrays

    spare = ", ".join(f'"{label}"' for k, label in enumerate(own) if k not in order)
    notes = [f"The {name} for the {kind} {spare} is left out, as the {leader} has no such {kind}."] * bool(spare)
    return attrs.evolve(
        instance,
        arrays=taken(instance.arrays),
        scenarios={
            key: tuple(attrs.evolve(s, arrays=taken(s.arrays)) for s in items)
            for key, items in instance.scenarios.items()
        },
        axes={**instance.axes, name: {**instance.axes[name], kind: wanted}},
        notes=(*instance.notes, *notes),
    )
