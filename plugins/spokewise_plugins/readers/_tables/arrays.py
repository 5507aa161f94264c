"""From entries to an array: flows are summed, and any other value must be given once for each site or pair."""

from __future__ import annotations

import math
import re

import numpy as np

from spokewise import Instance, Scenario
from spokewise.reading import MOST_ENTRIES, MOST_SCENARIOS, loose, probabilities
from spokewise_plugins.readers._tables.amounts import readings
from spokewise_plugins.readers._tables.entries import Axis, Entries, Nodes
from spokewise_plugins.readers._tables.headings import TIMES
from spokewise_plugins.readers._tables.sheet import count, listing

NOT_NEGATIVE = ("flow", "distance", "fixed_cost", "capacity", *TIMES)
_IF_MISSING = {"promise": math.inf, "handling_time": 0.0, "handling_cost": 0.0, "open_cost": 0.0, "close_cost": 0.0}


def arrange(entries: Entries, name: str, nodes: Nodes) -> Instance:
    """An instance with this one array, and its scenarios if the table has some."""
    sheet, names, values = entries.sheet, nodes.sets[0], entries.values
    if name in NOT_NEGATIVE and (values < 0).any():
        k = int((values < 0).argmax())
        raise sheet.error(f"the {name} is {values[k]:g}, and cannot be negative", *entries.where(k))
    if "scenario" in entries.layers and name != "flow":
        raise sheet.error(f"only flows can have a scenario column; give scenarios of {name} in an instance JSON file")
    layers = {role: _ordered(axis) for role, axis in entries.layers.items()}
    shape = (*(len(labels) for labels, _ in layers.values()), *[len(names)] * len(entries.nodes))
    if math.prod(shape) > MOST_ENTRIES or max(shape) > MOST_SCENARIOS:
        limits = f"the limits are {MOST_ENTRIES:,} values and {MOST_SCENARIOS:,} along an axis"
        raise sheet.error(f"makes an array of {' × '.join(map(str, shape))}, and {limits}; group or drop some rows")
    for role, (labels, _) in layers.items():
        summed = f'; columns.{role} = "" under [data] sums over them' * (name == "flow" and bool(entries.heading))
        sheet.note(f"the {role} axis has {listing(labels)}{summed}")
    places = [nodes.match(axis, sheet, spare=name != "flow") for axis in entries.nodes]
    kept = np.flatnonzero(~np.isnan(values) & (np.min(places, axis=0) >= 0))
    cells = np.ravel_multi_index([index[kept] for index in (*(index for _, index in layers.values()), *places)], shape)
    axes = {name: {role: labels for role, (labels, _) in layers.items() if role != "scenario"}}
    if name != "flow":
        return Instance(names, {name: _once(entries, name, names, kept, cells, shape)}, axes=axes)

    if (blank := np.isnan(values) & (places[0] != places[-1])).any():
        first = sheet.place(*entries.where(int(blank.argmax())))
        binary = (sheet.file or "").lower().endswith((".xls", ".xlsb"))
        doubt = "; in this format a formula without a value looks blank too" * binary
        sheet.note(f"no flow is taken for {count(int(blank.sum()), 'blank cell')}, the first at {first}{doubt}")
    if repeats := int(np.count_nonzero(np.diff(np.sort(cells)) == 0)):
        sheet.note(f"a pair comes again in {count(repeats, 'row')}; the amounts are summed")
    flow = np.bincount(cells, values[kept], math.prod(shape)).reshape(shape)
    if "scenario" not in layers:
        return Instance(names, {name: flow}, axes=axes)
    labels, index = layers["scenario"]
    chances = _chances(entries, labels, index)
    scenarios = tuple(Scenario(float(p), {name: f}, text) for p, f, text in zip(chances, flow, labels, strict=True))
    return Instance(names, {name: np.tensordot(chances, flow, 1)}, scenarios={"scenarios": scenarios}, axes=axes)


def _ordered(axis: Axis) -> tuple[list[str], np.ndarray]:
    """Periods, classes or scenarios: by their numbers where they are numbered alike, or else as they first come."""
    spelt = {loose(name): name for name in reversed(axis.sets[0])}
    keys = list(dict.fromkeys(map(loose, axis.sets[0])))
    if all(readings(key)[0] is not None for key in keys):
        keys.sort(key=lambda key: readings(key)[0] or 0)
    elif len({re.sub("[0-9]+", "0", key) for key in keys}) == 1:
        parts = {key: [digits.zfill(20) for digits in re.findall("[0-9]+", key)] for key in keys}
        # "Q1 2024" and "31.01.2024" have the year last, and do not say in which order the rest comes.
        if all(len(numbers) <= 1 or len(numbers[0].lstrip("0")) == 4 for numbers in parts.values()):
            keys.sort(key=parts.__getitem__)
    position = {key: k for k, key in enumerate(keys)}
    return [spelt[key] for key in keys], np.array([position[loose(name)] for name in axis.sets[0]])[axis.index]


def _chances(entries: Entries, labels: list[str], index: np.ndarray) -> np.ndarray:
    if (given := entries.probability) is None:
        entries.sheet.note("has no probability column, so the scenarios are equally likely")
        return np.full(len(labels), 1 / len(labels))
    chances, stated = np.full(len(labels), np.nan), ~np.isnan(given)
    chances[index[stated][::-1]] = given[stated][::-1]
    if (bad := (stated & (given != chances[index])) | ~(chances[index] >= 0)).any():
        cause = f'the scenario "{labels[index[bad.argmax()]]}" needs one probability, of at least 0'
        raise entries.sheet.error(cause, entries.where(int(bad.argmax()))[0])
    if (scaled := probabilities(chances)) is None:
        raise entries.sheet.error(f"the probabilities of the scenarios sum to {chances.sum():.9g}, and not to 1")
    if scaled is not chances:
        entries.sheet.note(f"the weights of the scenarios sum to {chances.sum():g}, and are scaled to sum to 1")
    return scaled


def _once(
    entries: Entries, name: str, names: list[str], kept: np.ndarray, cells: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    sheet, values, array = entries.sheet, entries.values[kept], np.full(shape, np.nan)

    def whose(cell: int) -> str:
        return " to ".join(f'"{names[k]}"' for k in np.unravel_index(cell, shape)[-len(entries.nodes) :])

    array.flat[cells[::-1]] = values[::-1]
    if (clash := array.flat[cells] != values).any():
        k = int(clash.argmax())
        cause = f"the {name} of {whose(cells[k])} is {values[k]:g} here, but {array.flat[cells[k]]:g} earlier"
        raise sheet.error(cause, *entries.where(int(kept[k])))
    if len(entries.nodes) == 2:
        array[np.isnan(array) & np.eye(len(names), dtype=bool)] = _IF_MISSING.get(name, 0)
        if (mirrored := np.isnan(array) & ~np.isnan(back := array.swapaxes(-1, -2))).any():
            sheet.note(f"the {name} of the way back is taken for {count(int(mirrored.sum()), 'pair')} given one way")
            array = np.where(mirrored, back, array)
    if name in _IF_MISSING and len(kept) and (missing := np.isnan(array)).any():
        more = f" and {int(missing.sum()) - 1:,} more" * int(missing.sum() > 1)
        sheet.note(f"has no {name} for {whose(int(missing.argmax()))}{more}, which is taken to mean none")
        array[missing] = _IF_MISSING[name]
    if (missing := np.isnan(array)).any():
        more = f", nor for {int(missing.sum()) - 1:,} more" * int(missing.sum() > 1)
        blank = np.isnan(entries.values) if len(entries.nodes) == 1 else np.zeros(1, bool)
        if blank.any():
            raise sheet.error(f"the {name} is missing", *entries.where(int(blank.argmax())))
        raise sheet.error(f"has no {name} for {whose(int(missing.argmax()))}{more}")
    return array
