"""Drawing scenarios: from `[random.*]`, from the model's own generator, or from a list."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from spokewise.base.errors import InputError
from spokewise.data.distributions import Source, random_arrays
from spokewise.data.instance import Instance, Scenario


@runtime_checkable
class Draws(Protocol):
    """A Model whose data brings distributions of its own, and which turns uniform numbers into their outcomes."""

    def drawn(self, instance: Instance, uniform: Callable[[int], np.ndarray]) -> list[Mapping[str, np.ndarray]] | None:
        """A scenario's arrays for each row of `uniform(n)`, which has n numbers in (0, 1). None if it has none."""


@runtime_checkable
class Pools(Protocol):
    """A Model that states the expectation over many scenarios as one problem, which is quicker than one for each."""

    def pooled(self, instance: Instance, key: str) -> Scenario | None:
        """One scenario whose problem is the mean of those of the list `key`, or None if there is no such scenario."""


@runtime_checkable
class Locates(Protocol):
    """A Model whose scenarios are to be compared by other numbers than their arrays."""

    def location(self, instance: Instance) -> Mapping[str, np.ndarray]:
        """The arrays between which the distance of two scenarios is measured."""


def draw(
    model: Source,
    instance: Instance,
    count: int,
    rng: np.random.Generator,
    *,
    scenarios: str | None = None,
    latin: bool = False,
    label: str = "draw",
) -> list[Scenario]:
    """`count` equally likely scenarios, labelled "draw 1" and so on.

    Each begins as a scenario of the list `scenarios`, drawn by its probability. Without that it comes from the model's
    generator or distributions, or else from the list "scenarios". The `[random.*]` arrays are then drawn around it.
    With `latin`, every draw but those of the model's generator is stratified: a Latin hypercube.
    """
    own, listed, rest = rng.spawn(3)
    bases = None if scenarios else model.sample(instance, count, own)
    if bases is None and not scenarios and isinstance(model, Draws):
        outcomes = model.drawn(instance, lambda width: _uniform(count, width, own, latin))
        bases = [Scenario(1 / count, arrays) for arrays in outcomes] if outcomes else None
    if bases is None and (scenarios or instance.scenarios.get("scenarios") or not instance.random):
        if not scenarios and not instance.scenarios.get("scenarios"):
            cause = "nothing is random: add a [random.<array>] table, or a list of scenarios to the data"
            raise InputError(cause, place="uncertainty")
        reached = np.cumsum([chance for chance, _ in instance.cases(scenarios or "scenarios")])
        picks = np.searchsorted(reached, _uniform(count, 1, listed, latin)[:, 0] * reached[-1], side="right")
        bases = [instance.scenarios[scenarios or "scenarios"][k] for k in picks]
    drawn = [dict(base.arrays) for base in bases] if bases else [{} for _ in range(count)]
    randoms = random_arrays(model, instance)
    for (name, random), stream in zip(randoms.items(), rest.spawn(len(randoms)), strict=True):
        u = _uniform(count, random.draws, stream, latin)
        for k, (arrays, values) in enumerate(zip(drawn, random.at(u), strict=True)):
            base = bases[k].arrays if bases else {}
            around = random_arrays(model, instance.replace(**base))[name] if base else random
            if around.draws != random.draws:
                raise InputError("the scenarios give this array another shape", place=f"random.{name}")
            arrays[name] = values if around is random else around.at(u[k : k + 1])[0]
    return [Scenario(1 / count, arrays, f"{label} {k + 1}") for k, arrays in enumerate(drawn)]


def with_sample(
    instance: Instance, sample: Iterable[Scenario], key: str = "scenarios", keep: Collection[str] = ()
) -> Instance:
    """The instance with a sample as its list `key`, and with no random array left but those in `keep`."""
    random = {name: table for name, table in instance.random.items() if name in keep}
    return attrs.evolve(instance.with_scenarios(key, sample), random=random)


def interval(centre: float, values: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The standard error of the mean of independent values, and Student's 95% interval of it around `centre`.

    >>> error, (low, high) = interval(2.0, np.array([1.0, 2.0, 3.0]))
    >>> round(error, 3), round(low, 3), round(high, 3)
    (0.577, -0.484, 4.484)
    """
    from scipy.special import stdtrit

    if len(values) < 2 or not np.isfinite(values).all():
        return np.inf, (-np.inf, np.inf)
    error = float(np.std(values, ddof=1) / np.sqrt(len(values)))
    half = float(stdtrit(len(values) - 1, 0.975)) * error
    return error, (centre - half, centre + half)


def _uniform(count: int, width: int, rng: np.random.Generator, latin: bool) -> np.ndarray:
    u = rng.random((count, width))
    if latin:
        u = (u + rng.permuted(np.broadcast_to(np.arange(count)[:, None], u.shape), axis=0)) / count
    return np.clip(u, 2.0**-53, 1 - 2.0**-53)
