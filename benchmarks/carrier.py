"""The hub features: each against plain MILPs on HiGHS, and what they add to the time of the plain median.

usage: carrier.py [--full] [overhead] [routes] [design] [centre] [budget]     Without a word, all of them.

Times are those of a warm process on one thread. Building a MILP is not counted. A MILP is cut off at the target ratio
times our time, and at most after a few seconds, so "over" a ratio below the target decides nothing. With --full the
cut-off is twice the target, at most 600 s, and every formulation of a feature is tried, not only the likeliest.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from carrier_milp import Milp, forms
from harness import DATA, table, timed

import spokewise
from spokewise import Clock, Context, Instance, Recipe, Result, Study
from spokewise.registry import Registry, installed
from spokewise.solver import solve_milp

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
FULL = "--full" in sys.argv
ALLOCATIONS = "multiple", "single"
OURS, THEIRS = (120, 600) if FULL else (5, 4)
"""The most seconds for one solve of ours, and for one MILP."""


def median(n: int, allocation: str, hubs: int = 5) -> Recipe:
    """The plain median on an AP file."""
    data = Study.read(Recipe({"file": DATA / f"ap/{n}.3"}, {"use": "hub-median"}), Context())
    factors = {name: data.hints[name] for name in ("collection", "transfer", "distribution")}
    arrays = {name: data.arrays[name] for name in ("flow", "distance")}
    return Recipe(
        Instance(data.names, arrays), {"use": "hub-median", "hubs": hubs, "allocation": allocation, **factors}
    )


def having(recipe: Recipe, arrays: dict[str, Any] | None = None, **options: Any) -> Recipe:
    """A recipe with further arrays and options. None removes an option."""
    data = recipe.data.replace(**{name: np.asarray(values, float) for name, values in (arrays or {}).items()})
    model = {key: value for key, value in {**recipe.model, **options}.items() if value is not None}
    return attrs.evolve(recipe, data=data, model=model)


def aiming(recipe: Recipe, *order: str, **limits: float) -> Recipe:
    """A recipe with other objectives."""
    return attrs.evolve(recipe, objectives={"use": "lexicographic", "order": list(order), "limits": limits})


def solve(recipe: Recipe, limit: float = OURS, **options: Any) -> Result:
    """The result with the median time of three, after one run that loads the kernels. A slow one is run twice."""
    results = [spokewise.solve(recipe, workers=1, time_limit=limit, **options)]
    repeats = 3 if results[0].seconds < 1 else int(results[0].status == "optimal" or FULL)
    results = [spokewise.solve(recipe, workers=1, time_limit=limit, **options) for _ in range(repeats)] or results
    return sorted(results, key=lambda result: result.seconds)[len(results) // 2]


def against_milp(name: str, recipe: Recipe, target: int, gap: float = 1e-6, limit: float = OURS) -> list[Any]:
    """One row. Each side's bound is checked against the other's objective."""
    ours = solve(attrs.evolve(recipe, decomposer={"gap": gap}), limit)
    cut_off, times = min((1 + FULL) * target * ours.seconds, THEIRS * limit / OURS), {}
    for form in forms(recipe)[: None if FULL else 1]:
        program = Milp(recipe, form).program()
        found, seconds = timed(lambda: solve_milp(program, "highs", gap, Clock.of(cut_off)))  # noqa: B023
        low, high = -np.inf if ours.bound is None else ours.bound, ours.objective if ours.found else np.inf
        assert found.bound <= high * (1 + 1e-5) and low <= found.value * (1 + 1e-5), (name, form, ours, found.value)
        times[form] = seconds if found.status == "optimal" else np.inf
    best = min(times, key=times.__getitem__)
    over, seconds = ("over ", cut_off) if times[best] == np.inf else ("", times[best])
    proven = ours.status == "optimal"
    ratio = f"{over}{seconds / ours.seconds:,.1f}" if proven else None
    status = ours.status if proven or ours["gap"] is None else f"gap {ours['gap']:.2%}"
    stated = " and ".join(times) if over else best
    return [name, recipe.model["allocation"], status, ours.seconds, stated, f"{over}{seconds:.2f}", ratio, target]


def route_features(plain: Recipe) -> Iterator[tuple[str, Recipe]]:
    """Each limit lies halfway between the plain optimum's value and the best that can be had, so that it binds."""

    def once(recipe: Recipe) -> Result:
        return spokewise.solve(recipe, workers=1, time_limit=OURS)

    d, total, timing = plain.data.arrays["distance"], plain.data.arrays["flow"].sum(), having(plain, transfer_time=0.75)
    yield "handling_cost", having(plain, {"handling_cost": np.linspace(0.1, 0.5, len(d)) * d.mean()})
    yield "direct", having(plain, direct=3.0)
    spread = [0]
    for _ in range(plain.model["hubs"] - 1):
        spread.append(int(d[spread].min(0).argmax()))
    yield "max_access", having(plain, max_access=float(d[spread].min(0).max()))
    yield "throughput", having(plain, {"capacity": np.full(len(d), 0.45 * total)}, capacity_counts="throughput")
    service, centre = once(timing)["service"], aiming(timing, "worst_time")
    yield "worst_time", centre
    yield "promise", having(timing, {"promise": (service["worst_time"] + once(centre).objective) / 2})
    lenient = having(timing, {"promise": 1.5 * service["mean_time"]}, on_time=0)
    late = once(lenient)["service"]["late_flow"] + once(aiming(lenient, "late_flow")).objective
    yield "on_time", having(lenient, on_time=1 - late / 2 / total)
    green = having(plain, emissions={"collection": 1, "transfer": 1, "distribution": 1})
    emitted = once(green)["emissions"] + once(aiming(green, "emissions")).objective
    yield "emissions", aiming(green, "cost", "emissions", emissions=emitted / 2)


def design_features(plain: Recipe) -> Iterator[tuple[str, Recipe]]:
    """Today's hubs are spread evenly over the list of sites, and a rule allows only two of the plain optimum's hubs."""
    best, names, flow = spokewise.solve(plain, workers=1), plain.data.names, plain.data.arrays["flow"]
    today, total, price = list(names[:: len(names) // 5]), flow.sum(), best.objective / 50
    yield "rules", having(plain, rules=[{"sites": best.hubs, "max": 2}, {"sites": list(names[:5]), "min": 1}])
    yield "max_new", having(plain, existing=today, max_new=2)
    moving = having(plain, {"open_cost": price, "close_cost": price / 2}, existing=today)
    yield "existing", moving
    steps = {"small": (0.15, 1.5), "medium": (0.3, 2.5), "large": (0.6, 4)}
    sizes = [{"name": name, "capacity": share * total, "cost": cost * price} for name, (share, cost) in steps.items()]
    yield "sizes", having(plain, hubs=None, sizes=sizes)
    yield "truck", having(plain, transfer=0.35, truck={"capacity": total / 100, "cost": 0.4 * total / 100})
    growth = np.linspace(0.8, 1.5, len(names)) ** np.arange(3)[:, None]
    yield "periods", having(moving, {"flow": flow * growth[:, :, None]}, period_discount=0.9)


def routes(n: int = 25) -> Iterator[list[Any]]:
    """To a proof."""
    for allocation in ALLOCATIONS:
        yield from (against_milp(*case, 50) for case in route_features(median(n, allocation)))


def design(n: int = 25) -> Iterator[list[Any]]:
    """To a gap of 0.1%."""
    for allocation in ALLOCATIONS:
        yield from (against_milp(*case, 20, gap=1e-3) for case in design_features(median(n, allocation)))


def centre(sizes: tuple[int, ...] = (100, 200)) -> Iterator[list[Any]]:
    """The single-allocation centre with 10 hubs."""
    for n in sizes:
        recipe = having(median(n, "single", 10), {"flow": np.ones((n, n))}, transfer_time=0.75)
        yield against_milp(f"AP{n}", aiming(recipe, "worst_time"), 10, limit=3 * OURS)


def overhead(n: int = 100) -> Iterator[list[Any]]:
    """Features against the plain median on the same data."""
    example = EXAMPLES / "regions/src/spokewise_regions/__init__.py"
    registry = installed() if "crossings" in installed().all("features") else Registry([example])
    for allocation in ALLOCATIONS:
        plain = median(n, allocation)
        d, changed = plain.data.arrays["distance"], dict(design_features(plain))
        regions = having(plain, {"region": d[:, [0, n // 2, -1]].argmin(1)}, crossing_cost=float(d.mean() / 2))
        cases = [
            ("a promise that binds nothing", having(plain, {"promise": 3 * d.max()}), 1.5),
            ("rules", changed["rules"], 2),
            ("max_new", changed["max_new"], 2),
            ("the example's surcharge", regions, 2),
        ]
        base = solve(plain, registry=registry)
        for name, recipe, target in cases:
            ours = solve(recipe, registry=registry)
            yield [name, allocation, ours.status, base.seconds, ours.seconds, ours.seconds / base.seconds, target]


def budget(n: int = 100) -> Iterator[list[Any]]:
    """The airports with capacities and a budget on distance, to a gap of 0.1%. The target is 60 s."""
    recipe = Recipe.load(EXAMPLES / "airports/recipe.toml").set("data.first_nodes", n)
    total = Study.read(recipe, Context()).arrays["flow"].sum()
    recipe = attrs.evolve(recipe.set("data.capacity", 0.22 * total), decomposer={"gap": 1e-3})
    for key, value in (("gamma_fraction", 0.1), ("gamma", 20)):
        handler = {"use": "budget", "on": "distance", "deviation": 0.5, key: value, "compare": False}
        result = spokewise.solve(attrs.evolve(recipe, uncertainty=[handler]), workers=1, time_limit=60)
        gap = None if result["gap"] is None else 100 * result["gap"]
        yield [f"{key} = {value}", result["method"], result.status, gap, result.seconds]


def main() -> None:
    """Print the tables that the command line names."""
    versus = ["allocation", "status", "ours s", "MILP", "HiGHS s", "ratio", "at least"]
    tables = {
        "overhead": (["AP100", "allocation", "status", "plain s", "with it s", "ratio", "at most"], overhead),
        "routes": (["AP25", *versus], routes),
        "design": (["AP25, to 0.1%", *versus], design),
        "centre": (["centre, 10 hubs", *versus], centre),
        "budget": (["airports", "method", "status", "gap %", "s"], budget),
    }
    for name in [word for word in sys.argv[1:] if word != "--full"] or tables:
        table(tables[name][0], tables[name][1]())


if __name__ == "__main__":
    main()
