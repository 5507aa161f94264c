"""Where a result came from: its recipe, inputs and versions, and the way back from those to a Study."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

import spokewise
from spokewise.base.errors import AuditError, InputError
from spokewise.base.files import LONGEST_LIST, pack, plain, unpack
from spokewise.base.options import to_table
from spokewise.data.instance import Instance, Scenario
from spokewise.data.recipe import Recipe

if TYPE_CHECKING:
    from spokewise.contracts.study import Study
    from spokewise.data.result import Result


def in_memory(value: Any) -> bool:
    """Whether a `[data]` table holds something that a recipe file cannot, such as an array or a data frame."""
    if isinstance(value, Mapping):
        return any(map(in_memory, value.values()))
    if isinstance(value, list | tuple):
        return any(map(in_memory, value))
    return not isinstance(value, str | int | float | os.PathLike | None)


def provenance(recipe: Recipe, study: Study, read: Instance) -> dict[str, Any]:
    """The keys `recipe`, `folders`, `inputs`, `seed`, `versions` and, for data held in memory, `instance`."""
    embedded = in_memory(recipe.data)
    table = attrs.evolve(recipe, data={} if embedded else _paths_as_text(recipe.data), given=study.given).table()
    table |= {"model": to_table(study.model), "uncertainty": to_table(study.handlers)}
    table["objectives"] = to_table(study.objectives) if study.objectives else {}
    loaded = {name: sys.modules[name] for name in ("numpy", "numba", "mip", "highspy") if name in sys.modules}
    versions = {name: str(getattr(module, "__version__", "")) for name, module in loaded.items()}
    fields: dict[str, Any] = {
        "recipe": pack(table),
        "folders": {"recipe": recipe.folder, "keys": dict(recipe.folders)},
        "inputs": {key: attrs.asdict(source) for key, source in read.sources.items()},
        "seed": recipe.seed,
        "versions": {"spokewise": spokewise.__version__, "python": sys.version.split()[0], **versions},
    }
    return fields | {"instance": _packed(read)} if embedded else fields


def recipe_in(result: Result) -> Recipe:
    """A result's recipe. If the result has moved, its inputs are looked for where they would have moved with it."""
    folders = result["folders"]
    recipe = Recipe.of(unpack(result["recipe"]), file=result.file, folder=folders["recipe"], folders=folders["keys"])
    if "instance" in result:
        return attrs.evolve(recipe, data=_unpacked(result["instance"]))
    if result.file is None or "result" not in folders:
        return recipe
    home = Path(result.file).absolute().parent

    def moved(path: str) -> str:
        try:
            return os.path.normpath(home / os.path.relpath(path, folders["result"]))
        except ValueError:  # it is on another drive, and so has not moved with the result
            return path

    if not all(os.path.isfile(moved(source["path"])) for source in result["inputs"].values()):
        return recipe
    keys = {key: moved(folder) for key, folder in recipe.folders.items()}
    return attrs.evolve(recipe, folder=moved(recipe.folder), folders=keys)


def check_inputs(result: Result, instance: Instance) -> None:
    """Refuse data that is not what the result was made from."""
    saved = {key: source["sha256"] for key, source in result["inputs"].items()}
    for key, source in instance.sources.items():
        if saved.get(key, source.sha256) != source.sha256 or source.sha256 not in saved.values():
            raise AuditError(f"{source.path} has changed since the result was made")


def named_as_in(result: Result, instance: Instance) -> Instance:
    """The instance with the names that a result uses. Release 0.1.0 took them from a sites table's leftmost labels."""
    if not instance.aliases or result.get("versions", {}).get("spokewise") != "0.1.0":
        return instance
    said = set(_texts({key: value for key, value in result.items() if key != "recipe"}))
    lists = [instance.names, *(names[: instance.n] for names in instance.aliases)]
    lists.sort(key=lambda names: -len(said.intersection(names)))
    return attrs.evolve(instance, names=lists[0], aliases=tuple(lists[1:]))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)


def _paths_as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _paths_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_paths_as_text(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _packed(instance: Instance) -> dict[str, Any]:
    scenarios = {key: [[s.probability, s.arrays, s.label] for s in some] for key, some in instance.scenarios.items()}
    longest = LONGEST_LIST // (1 + sum(map(len, scenarios.values())) // 100)  # writing floats as text is slow
    arrays = pack({"names": instance.names, "arrays": instance.arrays}) | {"scenarios": pack(scenarios, longest)}
    labels = {"axes": plain(instance.axes), "aliases": plain(instance.aliases)}
    return {**arrays, **labels, "hints": plain(instance.hints), "random": pack(instance.random)}


def _unpacked(saved: Mapping[str, Any]) -> Instance:
    parts = unpack(saved)
    if not isinstance(parts, dict):
        raise InputError("is damaged", place="instance")
    scenarios = {key: tuple(Scenario(*s) for s in some) for key, some in parts["scenarios"].items()}
    return Instance(
        parts["names"],
        parts["arrays"],
        scenarios=scenarios,
        hints=parts["hints"],
        random=parts["random"],
        axes=parts.get("axes", {}),
        aliases=tuple(map(tuple, parts.get("aliases", ()))),
    )
