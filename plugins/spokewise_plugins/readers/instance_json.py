"""Instance JSON: named arrays, node names and lists of scenarios."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

from spokewise import DataFile, InputError, Inputs, Instance, Reader, Scenario
from spokewise.reading import INSTANCE_FORMAT, MOST_SCENARIOS, check_nodes, node_names, numbers, positions


class InstanceJson(Reader):
    """Spokewise's own format, which holds any array and scenario list."""

    name = "instance-json"

    def recognises(self, file: DataFile) -> float:
        begins = re.match(r'\s*(\{|\[\s*[-\[\]\d"{])', file.text)
        return 0.9 if begins or INSTANCE_FORMAT in file.text[:1000] else 0.0

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        return _instance(_parse(file), file)

    def read_array(self, file: DataFile, name: str, nodes: tuple[str, ...], inputs: Inputs) -> Instance:
        content = _parse(file)
        if isinstance(content, list):
            return Instance((), {name: numbers(content, file.path)})
        found = _instance(content, file)
        if name not in found:
            raise file.error(f'has no array "{name}"')
        values = found.arrays[name]
        if nodes and found.names and found.names != nodes:
            if ((order := positions(nodes, found.names)) < 0).any():
                raise file.error(f'has no node "{nodes[order.argmin()]}"', "names")
            for axis in range(-min(values.ndim, inputs.arrays[name].node_axes if name in inputs.arrays else 2), 0):
                if values.shape[axis] != found.n:
                    raise file.error(f"has {values.shape[axis]} entries along an axis, for {found.n} names", name)
                values = values.take(order, axis)
        return Instance(nodes or found.names, {name: values}, axes={name: found.axes.get(name, {})})


def _parse(file: DataFile) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(table := dict(pairs)) < len(pairs):
            raise file.error("is given twice", Counter(key for key, _ in pairs).most_common(1)[0][0])
        return table

    if file.unicode is None:
        raise file.error("is not UTF-8 text, as JSON must be")
    if file.part:
        raise file.error(f'is not a workbook, so it has no sheet "{file.part}"')
    # Parsing a large file takes seconds, so look first for what is past the limits.
    if row := re.search(r'"(?:flow|distance)"\s*:\s*\[[\s\[]*+([^\]]*)', file.unicode):
        check_nodes(row[1].count(",") + 1, file.path)
    if file.unicode.count('"probability"') > MOST_SCENARIOS:
        raise file.error(f"has too many scenarios, as the limit is {MOST_SCENARIOS:,}; keep a sample")
    try:
        return json.loads(file.unicode, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise file.error(f"is not valid JSON: {error.msg}", f"line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise file.error("is nested too deep; an array may have 6 axes") from None
    except ValueError:
        raise file.error("has a number with thousands of digits") from None


def _instance(content: Any, file: DataFile) -> Instance:
    if (found := content.pop("format", None) if isinstance(content, dict) else None) != INSTANCE_FORMAT:
        raise file.error(f'must be "{INSTANCE_FORMAT}", not {found!r:.60}', "format")
    names = node_names(content.pop("names"), file.path) if "names" in content else ()
    axes = _axes(content.pop("axes"), file) if isinstance(content.get("axes"), dict) else {}
    arrays, scenarios = {}, {}
    for key, value in content.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            scenarios[key] = _scenarios(value, key, file)
        else:
            arrays[key] = numbers(value, file.path, key)
    return Instance(names, arrays, scenarios=scenarios, axes=axes)


def _axes(table: dict[str, Any], file: DataFile) -> dict[str, dict[str, tuple[str, ...]]]:
    for name, kinds in table.items():
        if not isinstance(kinds, dict):
            raise file.error('must hold labels by kind, such as {"period": ["2031", "2032"]}', f"axes.{name}")
    return {
        name: {kind: node_names(labels, file.path, f"axes.{name}.{kind}") for kind, labels in kinds.items()}
        for name, kinds in table.items()
    }


def _scenarios(items: list[Any], key: str, file: DataFile) -> tuple[Scenario, ...]:
    if len(items) > MOST_SCENARIOS:
        raise file.error(f"has {len(items):,} scenarios, and the limit is {MOST_SCENARIOS:,}; keep a sample", key)
    weighted = any(isinstance(item, dict) and "probability" in item for item in items)
    made = []
    for k, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise file.error("must be an object, as the other scenarios are", f"{key}[{k}]")
        chance, label = item.pop("probability", None if weighted else 1 / len(items)), item.pop("label", "")
        if type(chance) not in (int, float) or not 0 <= chance <= 1:
            raise file.error(f"must be a number from 0 to 1, not {chance!r:.60}", f"{key}[{k}].probability")
        arrays = {name: numbers(value, file.path, f"{key}[{k}].{name}") for name, value in item.items()}
        made.append(Scenario(float(chance), arrays, str(label)))
    return tuple(made)
