"""The recipe's `[random.<array>]` tables. Each distribution is stated around the array's value in the data."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Protocol

import attrs
import numpy as np

from spokewise.base.errors import InputError, suggest
from spokewise.base.options import configure, option

if TYPE_CHECKING:
    from spokewise.data.instance import Array, Instance, Scenario


@attrs.frozen
class Distribution(ABC):
    """Turns uniform draws into values of an array. A parameter is a number, or the name of an array."""

    per: Literal["entry", "nodes", "array"] = option(
        "entry", help="One draw for each entry, for each node or pair whatever its class or period, or for all."
    )
    symmetric: bool = option(False, help="Whether i → j and j → i share a draw.")

    @abstractmethod
    def parameters(self, nominal: np.ndarray, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        """The two arrays, of the shape of `nominal`, that the other methods take."""

    @abstractmethod
    def quantile(self, u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The values below which the share `u` of the probability lies."""

    def mean(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The expected value."""
        return a


@attrs.frozen
class Bernoulli(Distribution):
    """An entry keeps its value with the chance `p`, and is otherwise 0. An array that the data lacks is all 1."""

    p: float | str = option(help="The chance that an entry keeps its value.", minimum=0, maximum=1)

    def parameters(self, nominal: np.ndarray, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        p = _parameter(self.p, 1.0, nominal, instance, "p")
        if len(bad := np.argwhere(np.atleast_1d(p) > 1)):
            raise instance.error(str(self.p), f"is a chance, and so must be at most 1, not {p.max():g}", bad[0])
        return nominal, p

    def quantile(self, u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where(u < b, a, 0.0)

    def mean(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a * b


@attrs.frozen
class _Spread(Distribution):
    cv: float | str | None = option(None, help="The standard deviation as a share of the value.", minimum=0)
    sd: float | str | None = option(None, help="The standard deviation itself.", minimum=0)

    def parameters(self, nominal: np.ndarray, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        if self.cv is not None and self.sd is None:
            return nominal, nominal * _parameter(self.cv, 1.0, nominal, instance, "cv")
        if self.sd is not None and self.cv is None:
            return nominal, _parameter(self.sd, 1.0, nominal, instance, "sd")
        raise InputError("needs either cv or sd")


@attrs.frozen
class Normal(_Spread):
    """Normal around the value. A negative draw becomes 0, which raises the mean."""

    def quantile(self, u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return np.maximum(a + b * ndtri(u), 0.0)

    def mean(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        z = np.minimum(a / np.where(b > 0, b, 1.0), 40.0)
        return np.where(b > 0, a * ndtr(z) + b * np.exp(-z * z / 2) / math.sqrt(2 * math.pi), a)


@attrs.frozen
class Lognormal(_Spread):
    """Lognormal, with the value as its mean."""

    def quantile(self, u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        variance = 2 * np.log(np.hypot(1.0, b / np.where(a > 0, a, 1.0)))
        return a * np.exp(np.sqrt(variance) * ndtri(u) - variance / 2)


@attrs.frozen
class Uniform(Distribution):
    """Uniform between two ends. A number is a multiple of the value, and an array is in the value's units."""

    low: float | str | None = option(None, help="The lower end. Default: the value.", minimum=0)
    high: float | str | None = option(None, help="The upper end. Default: the value.", minimum=0)
    below: float | str | None = option(None, help="In place of low: how far it is below the value.", minimum=0)
    above: float | str | None = option(None, help="In place of high: how far it is above the value.", minimum=0)

    def parameters(self, nominal: np.ndarray, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        def end(itself: str, offset: str, side: int) -> np.ndarray:
            if getattr(self, itself) is None:
                return nominal + side * _parameter(getattr(self, offset) or 0.0, nominal, nominal, instance, offset)
            if getattr(self, offset) is not None:
                raise InputError(f"takes {itself} or {offset}, not both")
            return _parameter(getattr(self, itself), nominal, nominal, instance, itself)

        if all(value is None for value in (self.low, self.high, self.below, self.above)):
            raise InputError("needs low and high, such as 0.5 and 1.5 times the value")
        low, high = end("low", "below", -1), end("high", "above", 1)
        if (low > high).any() or (low < 0).any():
            raise InputError(f"the lower end is {'above the upper' if (low > high).any() else 'below 0'}")
        return low, high

    def quantile(self, u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + u * (b - a)

    def mean(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a + b) / 2


DISTRIBUTIONS: Mapping[str, type[Distribution]] = {
    "bernoulli": Bernoulli,
    "normal": Normal,
    "lognormal": Lognormal,
    "uniform": Uniform,
}


@attrs.frozen(eq=False)
class RandomArray:
    """An array of an instance with its distribution.

    Attributes:
        source: which of the independent draws, numbered from 0, each entry takes.
    """

    distribution: Distribution
    nominal: np.ndarray
    parameters: tuple[np.ndarray, np.ndarray]
    source: np.ndarray

    @property
    def draws(self) -> int:
        """How many independent draws make one value of the array."""
        return int(self.source.max()) + 1

    @property
    def mean(self) -> np.ndarray:
        """The expected array."""
        return self.distribution.mean(*self.parameters)

    def at(self, u: np.ndarray) -> np.ndarray:
        """An array for each row of `draws` numbers in (0, 1)."""
        return self.distribution.quantile(u[:, self.source], *self.parameters)


class Source(Protocol):
    """What drawing needs of a Model, whose class is in a later layer."""

    @property
    def reads(self) -> Mapping[str, Array]: ...
    def sample(self, instance: Instance, count: int, rng: np.random.Generator) -> list[Scenario] | None: ...


def random_arrays(model: Source, instance: Instance) -> dict[str, RandomArray]:
    """The instance's random arrays, checked, by name."""
    found = {}
    for name in sorted(instance.random):
        try:
            found[name] = _random_array(model, instance, name)
        except InputError as error:
            if error.file is None and error.place != "data":
                error.place = ".".join(filter(None, [f"random.{name}", error.place]))
            raise
    return found


def _random_array(model: Source, instance: Instance, name: str) -> RandomArray:
    table, declared = dict(instance.random[name]), model.reads.get(name)
    kind = table.pop("distribution", None)
    if not isinstance(kind, str) or kind not in DISTRIBUTIONS:
        cause = "is required" if kind is None else f"there is no distribution {kind!r:.60}"
        raise InputError(f"{cause}; {suggest(str(kind or ''), DISTRIBUTIONS)}", place="distribution")
    distribution = configure(DISTRIBUTIONS[kind], table)
    if declared is None and name not in instance:
        raise InputError(f"there is no such array; {suggest(name, {*model.reads, *instance.arrays})}")
    if name not in instance and not isinstance(distribution, Bernoulli):
        raise InputError("the data lacks this array, around whose values the draws are made")
    nominal = instance.array(name, default=1.0)
    axes = declared.node_axes if declared else nominal.ndim
    if nominal.ndim < axes:
        nominal = instance.array(name, (instance.n,) * axes, default=1.0)
    shape = {"entry": nominal.shape, "nodes": nominal.shape[nominal.ndim - axes :], "array": ()}[distribution.per]
    source = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), nominal.shape)
    if distribution.symmetric:
        if nominal.shape[-2:] != (instance.n, instance.n):
            raise InputError("applies to an array over pairs of nodes only", place="symmetric")
        source = np.unique(np.minimum(source, source.swapaxes(-1, -2)), return_inverse=True)[1].reshape(source.shape)
    return RandomArray(distribution, nominal, distribution.parameters(nominal, instance), source)


def _parameter(
    value: float | str, unit: np.ndarray | float, nominal: np.ndarray, instance: Instance, key: str
) -> np.ndarray:
    if not isinstance(value, str):
        return np.broadcast_to(value * unit, nominal.shape)
    if value not in instance:
        raise InputError(f'the data has no array "{value}"; {suggest(value, instance.arrays)}', place=key)
    return instance.array(value, nominal.shape)
