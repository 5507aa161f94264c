"""From the recipe's `[data]` table to an Instance. Formats, and all keys but `file` and `names`, come from readers."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise.base.errors import InputError, suggest
from spokewise.base.options import option_fields, to_table
from spokewise.data.axes import aligned, in_order_of
from spokewise.data.guarded import readers_for
from spokewise.data.instance import Array, Instance, Scenario
from spokewise.data.reader import MOST_SCENARIOS, DataFile, Inputs, Reader, check_nodes
from spokewise.data.scenarios import is_listed, written_out

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.data.recipe import Recipe


@np.errstate(all="ignore")  # Instance.array refuses what is not finite, and names the entry
def load_instance(recipe: Recipe, arrays: Mapping[str, Array], registry: Registry) -> Instance:
    """Read `[data]`. Each of the declared `arrays` may have a key there: a file, a list, an array or one number.

    A file's hint is dropped where `[given]` has a key of its name, so that it cannot rule the given design out.
    """
    instance = _read(recipe, arrays, registry)
    return attrs.evolve(instance, hints={key: hint for key, hint in instance.hints.items() if key not in recipe.given})


def _read(recipe: Recipe, arrays: Mapping[str, Array], registry: Registry) -> Instance:
    if isinstance(recipe.data, Instance):
        return _checked(aligned(recipe.data), None)
    table = {str(key): value for key, value in recipe.data.items() if value is not None}
    classes = registry.all("readers").values()
    keys = ["file", "names", *(key for cls in classes for key in option_fields(cls))]
    shared = {name: array for cls in classes for name, array in cls.arrays.items()}
    named = {"scenarios", *shared, *arrays, *recipe.random, *_words(to_table([recipe.uncertainty, recipe.random]))}
    try:
        for key in table:
            if key not in keys and key not in named:
                raise InputError(f"unknown key; {suggest(key, [*arrays, *keys, *shared])}", place=f"data.{key}")
        if isinstance(table.get("scenarios"), str | os.PathLike):
            cause = "must be a list, written [[data.scenarios]]. A table that holds scenarios is named as data.flows"
            raise InputError(cause, place="data.scenarios")
        faults: list[str] = []
        readers = readers_for(list(classes), table, faults)
        inputs = Inputs(recipe, {**shared, **arrays})
        instance = _without_unwanted(_base(table, readers, inputs), inputs)
        lists = [key for key in table if key not in keys and key not in inputs.arrays and is_listed(table[key])]
        by_name = [key for key, array in arrays.items() if array.of_nodes and _has_text(table.get(key))]
        for name in (key for key in table if key not in (*keys, *lists, *by_name)):
            instance = _with_array(instance, name, table[name], readers, inputs)
        for key in lists:
            instance = _with_scenarios(instance, key, table[key], named, readers, inputs)
        instance = attrs.evolve(
            _named(instance, inputs.arrays, any(array.node_axes for array in arrays.values())),
            sources={**instance.sources, **inputs.sources},
        )
        for name in by_name:
            instance = _with_array(instance, name, instance.nodes(table[name], f"data.{name}") + 1, readers, inputs)
        instance = _checked(aligned(instance), instance.sources["file"].path if "file" in table else None)
        for reader in readers:
            instance = reader.adjust(instance, inputs)
        return attrs.evolve(instance, notes=(*instance.notes, *faults))
    except InputError as error:
        error.file = error.file or recipe.file
        raise


def numbers(value: Any, file: str | None = None, place: str | None = None) -> np.ndarray:
    """A number, or lists of numbers, as an array. Text is refused, even where it looks like a number."""
    try:
        values = np.asarray(value)
        if values.dtype == object and all(isinstance(item, int | float | np.number) for item in values.ravel()):
            values = values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("must hold numbers only, in rows of equal length", file, place) from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"must hold numbers only, not {value!r:.60}", file, place)
    if values.ndim > 6:
        raise InputError(f"has {values.ndim} axes, and the limit is 6", file, place)
    if np.ma.is_masked(value):
        raise InputError("has masked entries; fill them first", file, place)
    return values.astype(float, copy=False)


def node_names(value: Any, file: str | None = None, place: str = "names") -> tuple[str, ...]:
    """A list of text or whole numbers, as the names of nodes."""
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple | range) or not all(type(i) is int or isinstance(i, str) for i in items):
        raise InputError(f"must be a list of names, not {value!r:.60}", file, place)
    check_nodes(len(items), file, place)
    names = tuple(str(item).strip() for item in items)
    if not names or not all(names):
        raise InputError("has an empty name" if names else "is empty", file, place)
    if any("\ud800" <= character <= "\udfff" for name in names for character in name):
        raise InputError("has a name that is not valid Unicode", file, place)
    return names


def _base(table: Mapping[str, Any], readers: list[Reader], inputs: Inputs) -> Instance:
    instance = None
    if "file" in table:
        if not isinstance(table["file"], str | os.PathLike):
            raise InputError(f"must name a file, not {table['file']!r:.60}", place="data.file")
        file = inputs.open("file", table["file"])
        instance = _surest(readers, file).read(file, inputs)
    if "names" in table:
        names = node_names(table["names"], place="data.names")
        if instance and instance.n not in (0, len(names)):
            raise InputError(f"has {len(names)} names, where the file has {instance.n} nodes", place="data.names")
        instance = _checked(attrs.evolve(instance or Instance((), {}), names=names), None)
    for reader in readers:
        instance = reader.assemble(instance, inputs)
    return instance or Instance((), {})


def _without_unwanted(instance: Instance, inputs: Inputs) -> Instance:
    """Leave out the arrays that are read on request and were not asked for, and say how to ask."""

    def wanted(arrays: Mapping[str, Any]) -> dict[str, Any]:
        return {name: values for name, values in arrays.items() if inputs.wants(name)}

    held = {*instance.arrays, *(name for items in instance.scenarios.values() for s in items for name in s.arrays)}
    file = inputs.sources["file"].path if "file" in inputs.sources else ""
    unread = {name: instance.origins.get(name, file) for name in sorted(held) if not inputs.wants(name)} | inputs.unread
    if not unread:
        return instance
    scenarios = {
        key: tuple(attrs.evolve(s, arrays=wanted(s.arrays)) for s in items) for key, items in instance.scenarios.items()
    }
    shown = {name: os.path.basename(where) for name, where in unread.items()}
    notes = [
        f'{where} holds {name}, which is not used. To use it, add {name} = "{where}" under [data].'
        for name, where in shown.items()
    ]
    return attrs.evolve(
        instance,
        arrays=wanted(instance.arrays),
        scenarios=scenarios,
        axes=wanted(instance.axes),
        unread=unread,
        notes=(*instance.notes, *notes),
    )


def _surest(readers: list[Reader], file: DataFile) -> Reader:
    scores = [reader.recognises(file) for reader in readers]
    if max(scores, default=0) <= 0:
        raise file.error(f"is in no format that a reader knows ({', '.join(reader.name for reader in readers)})")
    return readers[scores.index(max(scores))]


def _array(key: str, name: str, value: Any, nodes: tuple[str, ...], readers: list[Reader], inputs: Inputs) -> Instance:
    """An instance with one array, from the value at a key of `[data]`."""
    value = inputs.open(key, value)
    if isinstance(value, DataFile):
        found = _surest(readers, value).read_array(value, name, nodes, inputs)
    else:
        tried = (reader.convert(value, name, nodes, inputs) for reader in readers)
        found = next(filter(None, tried), None) or Instance((), {name: numbers(value, place=f"data.{key}")})
    origin = value.path if isinstance(value, DataFile) else inputs.recipe.file or "data"
    return attrs.evolve(found, origins={name: origin, **found.origins})


def _with_scenarios(
    instance: Instance, key: str, items: Sequence[Any], known: Collection[str], readers: list[Reader], inputs: Inputs
) -> Instance:
    """Add a list of scenarios that is written out in `[data]`. Each array takes the forms that it takes there."""
    if key in instance.scenarios:
        raise InputError("the data's files have a list of this name already", place=f"data.{key}")
    written, notes = written_out(items, f"data.{key}")
    made = []
    for k, (chance, label, values) in enumerate(written, 1):
        arrays = {}
        for name, value in values.items():
            if name not in known and name not in instance:
                raise InputError(f"unknown array; {suggest(name, inputs.arrays)}", place=f"data.{key}.{k}.{name}")
            found = _array(f"{key}.{k}.{name}", name, value, instance.names, readers, inputs)
            instance = attrs.evolve(instance, names=instance.names or found.names)
            arrays[name], notes = in_order_of(instance, found, name), [*notes, *found.notes]
        made.append(Scenario(chance, arrays, label))
    return attrs.evolve(instance.with_scenarios(key, made), notes=(*instance.notes, *notes))


def _has_text(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)


def _with_array(instance: Instance, name: str, value: Any, readers: list[Reader], inputs: Inputs) -> Instance:
    found = _array(name, name, value, instance.names, readers, inputs)
    return attrs.evolve(
        instance,
        names=instance.names or found.names,
        arrays={**instance.arrays, name: found.arrays[name]},
        scenarios={**instance.scenarios, **found.scenarios},
        origins={**instance.origins, **found.origins},
        notes=(*instance.notes, *found.notes),
        axes={**instance.axes, name: found.axes.get(name, {})},
    )


def _named(instance: Instance, declared: Mapping[str, Array], required: bool) -> Instance:
    """Where nothing names the nodes, number them from 1."""
    if instance.names:
        return instance
    holders = [instance.arrays, *(s.arrays for items in instance.scenarios.values() for s in items[:1])]
    shaped = [(name, values.shape) for arrays in holders for name, values in arrays.items() if values.ndim]
    sizes = [shape[-1] for name, shape in shaped if name in declared and declared[name].node_axes > 1]
    sizes += [shape[-1] for name, shape in shaped if name in declared and declared[name].node_axes]
    sizes += [shape[-1] for name, shape in shaped if name not in declared and shape[-2:] == shape[-1:] * 2]
    if not (sizes and sizes[0]) and required:
        raise InputError("has no nodes; give a `file`, tables, or arrays with an entry for each node", place="data")
    check_nodes(count := sizes[0] if sizes else 0, place="data")
    return attrs.evolve(instance, names=tuple(map(str, range(1, count + 1))))


def _checked(instance: Instance, file: str | None) -> Instance:
    check_nodes(instance.n, file, "data")
    for name, count in Counter(instance.names).most_common(1):
        if count > 1:
            raise InputError(f'{count} nodes are named "{name}"', file, "names")
    for key, scenarios in instance.scenarios.items():
        if len(scenarios) > MOST_SCENARIOS:
            cause = f"has {len(scenarios):,} scenarios, and the limit is {MOST_SCENARIOS:,}; keep a sample of them"
            raise InputError(cause, file, key)
        chances = [scenario.probability for scenario in scenarios]
        if not all(0 <= chance <= 1 for chance in chances) or abs(sum(chances) - 1) > 1e-6:
            raise InputError(f"the probabilities must be at least 0 and sum to 1, not {sum(chances):.9g}", file, key)
    return instance


def _words(value: Any) -> Iterator[str]:
    """The text in the tables of handlers and random arrays, which may name an array that no model reads."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in [value[key] for key in value if key != "use"] if isinstance(value, Mapping) else value:
            yield from _words(item)
