"""An Instance is named numpy arrays and node names. A scenario is an Instance with some arrays replaced."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.errors import InputError, suggest
from spokewise.data.names import label, positions

INSTANCE_FORMAT = "spokewise-instance/1"
"""The key `format` of an instance JSON file."""


def _frozen_arrays(arrays: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    made = {}
    for name, values in arrays.items():
        try:
            made[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("must hold numbers only, in rows of equal length", place=name) from None
    return made


def _text(names: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(name) for name in names)


def _labelled(axes: Mapping[str, Mapping[str, Iterable[object]]]) -> dict[str, dict[str, tuple[str, ...]]]:
    return {name: {kind: _text(labels) for kind, labels in kinds.items()} for name, kinds in axes.items() if kinds}


@attrs.frozen
class Array:
    """A Model's declaration of an array that it reads.

    Attributes:
        node_axes: how many of the last axes run over nodes. A period or class axis comes before them.
        on_request: read it only when `[data]` names it. Found in a file unasked, it is left out with a note.
        of_nodes: its entries are node numbers, from 1, so `[data]` may also list them by name.
    """

    node_axes: int
    help: str = ""
    on_request: bool = attrs.field(default=False, kw_only=True)
    of_nodes: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen
class Source:
    """A file that an instance was read from, and the SHA-256 of its bytes."""

    path: str
    sha256: str


@attrs.frozen(eq=False)
class Scenario:
    """Arrays that replace the instance's own, and how likely that is. A list's probabilities sum to 1."""

    probability: float
    arrays: Mapping[str, np.ndarray] = attrs.field(factory=dict, converter=_frozen_arrays)
    label: str = ""


@attrs.frozen(eq=False)
class Instance:
    """The data of one problem. Nothing changes its arrays in place.

    Attributes:
        names: the nodes.
        arrays: the numbers, by name. One number stands for a constant array.
        scenarios: named lists of scenarios.
        hints: option values that the file brings, for a Model to use where the recipe is silent.
        sources: the file behind each `[data]` key, or behind each array.
        origins: where an array came from, in words, if `sources` does not say it.
        random: the recipe's `[random.<array>]` tables, for the handlers to read.
        notes: what the readers want the user to know.
        case: the (list, position) of each scenario that has been applied.
        axes: for each array whose file labels its leading axes, the labels of each by its kind, in the axes' order:
            `{"flow": {"period": ("2031", "2032")}}`. Arrays that share a kind have the same labels in the same order.
        aliases: other lists of names for the nodes, such as their codes, each in the order of `names`.
        unread: where each array lies that is read on request only, and was found unasked.
    """

    names: tuple[str, ...] = attrs.field(converter=_text)
    arrays: Mapping[str, np.ndarray] = attrs.field(converter=_frozen_arrays)
    scenarios: Mapping[str, tuple[Scenario, ...]] = attrs.field(factory=dict, kw_only=True)
    hints: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    sources: Mapping[str, Source] = attrs.field(factory=dict, kw_only=True)
    origins: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    random: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    case: tuple[tuple[str, int], ...] = attrs.field(default=(), kw_only=True)
    axes: Mapping[str, Mapping[str, tuple[str, ...]]] = attrs.field(factory=dict, converter=_labelled, kw_only=True)
    aliases: tuple[tuple[str, ...], ...] = attrs.field(default=(), kw_only=True)
    unread: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.names)

    @property
    def scenario(self) -> str:
        """What users call the scenarios that have been applied: "peak", or "scenarios 2" for one without a label."""
        return ", ".join(self.scenarios[key][k].label or f"{key} {k + 1}" for key, k in self.case)

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def array(
        self,
        name: str,
        shape: Sequence[int] | None = None,
        *,
        default: ArrayLike | None = None,
        minimum: float | None = 0.0,
        infinite: bool = False,
    ) -> np.ndarray:
        """Return a checked, contiguous array. Missing leading axes are repeated to fill `shape`.

        The array is required unless it has a `default`. NaN is refused, and so is infinity unless `infinite`.
        """
        if name not in self.arrays and default is None:
            raise InputError(f'the array "{name}" is required; the data holds {", ".join(self.arrays)}', place="data")
        values = self.arrays[name] if name in self.arrays else np.asarray(default, dtype=float)
        bad = np.isnan(values) if infinite else ~np.isfinite(values)
        if minimum is not None:
            bad = bad | (values < minimum)
        if bad.any():
            at = tuple(int(k) for k in np.argwhere(bad)[0]) if values.ndim else ()
            wanted = "a finite number" + ("" if minimum is None else f" of at least {minimum:g}")
            raise self.error(name, f"must be {wanted}, not {values[at]:g}", at)
        if shape is not None and values.shape != (full := tuple(shape)):
            if values.ndim > len(full) or values.shape != full[len(full) - values.ndim :]:
                found, wanted = (" × ".join(map(str, s)) or "one number" for s in (values.shape, full))
                raise self.error(name, f"has the shape {found}, where {wanted} is needed")
            values = np.broadcast_to(values, full)
        return np.require(values, requirements=["C", "W"])

    def kinds(self, name: str) -> tuple[str, ...]:
        """What an array's leading axes run over, such as `("period",)`. It is empty where the data does not say."""
        return tuple(self.axes.get(name, ()))

    def labels(self, kind: str, count: int) -> tuple[str, ...]:
        """What users call the `count` periods or classes. Where the data has no such labels, "1", "2" and so on.

        >>> instance = Instance("AB", {"flow": np.ones((2, 2, 2))}, axes={"flow": {"period": [2031, 2032]}})
        >>> instance.kinds("flow"), instance.labels("period", 2), instance.labels("class", 2)
        (('period',), ('2031', '2032'), ('1', '2'))
        """
        fitting = (kinds[kind] for kinds in self.axes.values() if kind in kinds and len(kinds[kind]) == count)
        return next(fitting, None) or _text(range(1, count + 1))

    def check_kinds(self, name: str, *allowed: str) -> None:
        """Refuse an array with a labelled axis of another kind, so that classes are never taken for periods."""
        for kind in self.kinds(name):
            if kind not in allowed:
                takes = f"only a {' or '.join(allowed)} axis" if allowed else "none"
                summed = f'; columns.{kind} = "" under [data] sums over it' * (name == "flow")
                raise self.error(name, f"has a {kind} axis, where this model takes {takes}{summed}")

    def error(self, name: str, cause: str, at: Sequence[int] = ()) -> InputError:
        """An error about an array or one entry of it, naming the file that it came from."""
        source = self.sources.get(name) or self.sources.get("file")
        shape = self.arrays[name].shape if name in self.arrays else ()
        labels = [self.names if size == self.n else _text(range(1, size + 1)) for size in shape]
        for axis, known in enumerate(self.axes.get(name, {}).values()):
            if shape[axis : axis + 1] == (len(known),):
                labels[axis] = known
        entry = ", ".join(known[k] for k, known in zip(at, labels, strict=False))
        within = "".join(f"{key}[{self.scenarios[key][k].label or k + 1}]." for key, k in self.case)
        file = self.origins.get(name) or (source.path if source else None)
        return InputError(cause, file, within + (f"{name}[{entry}]" if entry else name))

    def nodes(self, names: Iterable[str | int], place: str) -> np.ndarray:
        """The positions of the named nodes. An unknown name is an error at `place`.

        Names match as in tables: case and accents count only where they tell two nodes apart, and an alias serves.

        >>> Instance(["Köln", "Bonn"], {}, aliases=(("CGN", "BNJ"),)).nodes(["BNJ", "koln"], "model.open").tolist()
        [1, 0]
        """
        if not (wanted := [name if isinstance(name, str) else label(name) for name in names]):
            return np.empty(0, np.int64)
        found = positions(wanted, self.names)
        for known in self.aliases if (found < 0).any() else ():
            found = np.where(found < 0, positions(wanted, known[: self.n]), found)
        if (found < 0).any():
            name = wanted[int(found.argmin())].strip()
            raise InputError(f'there is no node "{name}"; {suggest(name, self.names)}', place=place)
        return found

    def replace(self, **arrays: ArrayLike) -> Instance:
        """A copy with these arrays added or replaced. An array that changes its shape loses its labels."""
        reshaped = {k for k in arrays if k in self.axes and k in self and np.shape(arrays[k]) != self.arrays[k].shape}
        axes = {name: kinds for name, kinds in self.axes.items() if name not in reshaped}
        return attrs.evolve(self, arrays={**self.arrays, **arrays}, axes=axes)

    def with_scenarios(self, key: str, scenarios: Iterable[Scenario]) -> Instance:
        """A copy with this scenario list added or replaced."""
        return attrs.evolve(self, scenarios={**self.scenarios, key: tuple(scenarios)})

    def cases(self, key: str = "scenarios") -> list[tuple[float, Instance]]:
        """The probability and the instance of each scenario in a list.

        Once a list has been applied, it has that one case only. So stacked handlers share a list, and multiply
        different lists.
        """
        if any(key == applied for applied, _ in self.case):
            return [(1.0, self)]
        if key not in self.scenarios:
            raise InputError(f'the data has no scenario list "{key}"; {suggest(key, self.scenarios)}')
        return [
            (s.probability, attrs.evolve(self, arrays={**self.arrays, **s.arrays}, case=(*self.case, (key, k))))
            for k, s in enumerate(self.scenarios[key])
        ]

    def to_json(self) -> dict[str, Any]:
        """The instance as the content of an instance JSON file."""

        def lists(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
            return {name: values.tolist() for name, values in arrays.items()}

        scenarios = {
            key: [
                {**({"label": s.label} if s.label else {}), "probability": s.probability, **lists(s.arrays)}
                for s in items
            ]
            for key, items in self.scenarios.items()
        }
        labels = {name: {kind: list(some) for kind, some in kinds.items()} for name, kinds in self.axes.items()}
        axes = {"axes": labels} if labels else {}
        return {"format": INSTANCE_FORMAT, "names": list(self.names), **axes, **lists(self.arrays), **scenarios}
