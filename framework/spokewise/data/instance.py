"""An Instance is named numpy arrays and node names. A scenario is an Instance with some arrays replaced."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.errors import InputError, suggest

INSTANCE_FORMAT = "spokewise-instance/1"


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


@attrs.frozen
class Array:
    """A Model's declaration of an array that it reads.

    `node_axes` counts the trailing axes that run over nodes; a period or class axis comes before them.
    """

    node_axes: int
    help: str = ""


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

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.names)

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

    def error(self, name: str, cause: str, at: Sequence[int] = ()) -> InputError:
        """An error about an array or one entry of it, naming the file that it came from."""
        source = self.sources.get(name) or self.sources.get("file")
        shape = self.arrays[name].shape if name in self.arrays else ()
        entry = ", ".join(self.names[k] if size == self.n else str(k + 1) for k, size in zip(at, shape, strict=False))
        within = "".join(f"{key}[{position + 1}]." for key, position in self.case)
        file = self.origins.get(name) or (source.path if source else None)
        return InputError(cause, file, within + (f"{name}[{entry}]" if entry else name))

    def nodes(self, names: Iterable[str | int], place: str) -> np.ndarray:
        """The positions of the named nodes. An unknown name is an error at `place`."""
        position = {name: k for k, name in enumerate(self.names)}
        wanted = [str(name).strip() for name in names]
        for name in wanted:
            if name not in position:
                raise InputError(f'there is no node "{name}"; {suggest(name, self.names)}', place=place)
        return np.array([position[name] for name in wanted], dtype=np.int64)

    def replace(self, **arrays: ArrayLike) -> Instance:
        """A copy with these arrays added or replaced."""
        return attrs.evolve(self, arrays={**self.arrays, **arrays})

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
            key: [{"probability": s.probability, **lists(s.arrays)} for s in items]
            for key, items in self.scenarios.items()
        }
        return {"format": INSTANCE_FORMAT, "names": list(self.names), **lists(self.arrays), **scenarios}
