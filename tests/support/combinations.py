"""Walks every model × handler × objective method × decomposer × cut generator on tiny instances.

To write the models' sections of docs/combinations.md, or only some of them:

    PYTHONPATH=tests python -m support.combinations [MODEL ...]
"""

import contextlib
import itertools
import re
import sys
from pathlib import Path
from unittest import mock

import attrs
import numpy as np

import spokewise
from spokewise import InputError, Instance, Pricer, Recipe, Refusal, Scenario
from spokewise.options import option_fields
from support import programs, risk
from support.facility import facility_registry, generate

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"
REGISTRY = facility_registry()


def _hubs(uncertain, **more):
    """Three nodes with asymmetric distances, and two scenarios for one array."""
    rng = np.random.default_rng(5)
    arrays = {"flow": rng.uniform(1, 9, (3, 3)), "distance": rng.uniform(2, 9, (3, 3)) * (1 - np.eye(3))}
    arrays |= {name: rng.uniform(low, high, shape) for name, (low, high, shape) in more.items()}
    base = arrays[uncertain]
    cases = [Scenario(chance, {uncertain: base * rng.uniform(0.4, 1.6, base.shape)}) for chance in (0.3, 0.7)]
    return Instance("ABC", arrays).with_scenarios("scenarios", cases)


_COSTS, _PRICES = {"fixed_cost": (30, 70, 3)}, {"fixed_cost": (30, 70, 3), "revenue": (8, 16, (3, 3))}
_MOVES = {"open_cost": (1, 9, (2, 3)), "close_cost": (1, 9, (2, 3))}
MODELS = {
    "balanced-hub": ({"transfer": 0.5, "penalty": 0.2, "compare": False}, _hubs("flow", **_COSTS), "distance"),
    "facility": ({}, generate(3, 4, seed=2, ratio=3, scenarios=2), "unit_cost"),
    "hub-covering": ({"hubs": [1, 2], "radius": 9, "transfer": 0.5}, _hubs("flow", **_MOVES), "flow"),
    "hub-median": ({"transfer": 0.5}, _hubs("flow", **_COSTS), "distance"),
    "hub-median, single allocation": ({"transfer": 0.5, "allocation": "single"}, _hubs("flow", **_COSTS), "flow"),
    "profit-capacitated": ({"transfer": 0.5}, _hubs("revenue", **_PRICES, capacity=(15, 30, 3)), "revenue"),
    "profit-network": (
        {"transfer": 0.5, "closed": ["C"]},
        _hubs("flow", **_PRICES, link_cost=(1, 9, (3, 3))),
        "revenue",
    ),
    "risk-hub": ({"transfer": 0.5}, risk.instance(2, n=2), "unit_cost"),
    "two-stage": ({}, programs.stochastic(list(programs.scenarios(1, 2, "binary"))).instance(), "outcome"),
}
"""By section: the model's options, its instance, and the array that a budget moves."""

OPTIONS = {
    "budget": {"deviation": 0.3, "gamma": 1.5, "compare": False},
    "cvar": {"alpha": 0.5},
    "saa": {"samples": 3, "replications": 2, "reference": 6},
    "epsilon-constraint": {"points": 3},
    "lagrangian": {"rounds": 25},
}


def methods():
    """Each decomposer's table by its label, with each cut generator if it takes one."""
    for name, cls in REGISTRY.all("decomposers").items():
        for cuts in REGISTRY.all("cuts") if "cuts" in option_fields(cls) else [None]:
            yield name, cuts, {"use": name, **OPTIONS.get(name, {})} | ({"cuts": [cuts]} if cuts else {})


def recipes(section):
    """The recipe of each handler and objective method, without a decomposer."""
    options, instance, array = MODELS[section]
    model = {"use": section.partition(",")[0], **options}
    for handler, method in itertools.product([None, *REGISTRY.all("uncertainty")], [None, *REGISTRY.all("objectives")]):
        table = {"use": handler, **OPTIONS.get(handler, {})} | ({"on": array} if handler == "budget" else {})
        objectives = {"use": method, **OPTIONS.get(method, {})} if method else {}
        yield handler, method, Recipe(instance, model, uncertainty=[table] * bool(handler), objectives=objectives)


def solve(recipe, decomposer):
    result = spokewise.solve(attrs.evolve(recipe, decomposer=decomposer), workers=1, registry=REGISTRY, time_limit=300)
    if result.reason == "interrupted":
        raise KeyboardInterrupt
    return result


@contextlib.contextmanager
def watching(name, cuts):
    """Yield a set that gets the decomposer's name once it has run, and the generator's once it has made a separator."""
    ran = set()

    def spy(kind, plugin, method):
        original = getattr(cls := REGISTRY.get(kind, plugin), method)

        def noting(self, *arguments):
            ran.add(self.name)
            return original(self, *arguments)

        return mock.patch.object(cls, method, noting)

    with spy("decomposers", name, "run"), spy("cuts", cuts, "separator") if cuts else contextlib.nullcontext():
        yield ran


def why_no_test(truth, answer, method):
    """What makes an instance too easy to tell a working method from a broken one, or None."""
    if method == "epsilon-constraint" and len(truth.front) < 2:
        return "the front is one point"
    if method == "weighted-sum" and any(close(truth.ideal[name], truth.nadir[name]) for name in truth.ideal):
        return "an ideal equals its nadir, so the sum leaves that objective out"
    if not method and truth.status == "optimal" and len({best for *_, best in truth.history} - {None}) < 2:
        pricer, x = Pricer(answer.problem), answer.x
        others = (
            np.where(np.isin(range(len(x)), pair), 1 - x, x) for pair in itertools.product(range(len(x)), repeat=2)
        )
        values = (pricer.price(other).value for other in others if not answer.problem.design.fault(other))
        if not any(value < np.inf and not close(value, pricer.price(x).value) for value in values):
            return "no other design was seen to have another value"
    return None


def close(one, other):
    return abs(one - other) <= 1e-5 * max(abs(one), abs(other), 1)


def compare(result, truth, signs, exact, method):
    """Assert that a result agrees with that of exhaustive search, or brackets it."""
    sign, sampled = signs[None], truth.status == "estimated"
    assert result.status == truth.status or not exact, f"ends {result.status} ({result.reason})"
    assert result.status not in ("infeasible", "unbounded"), f"ends {result.status}"
    if not result.found:
        return
    spokewise.verify(result, REGISTRY)
    figures = f"gives {result.objective} with the bound {result.bound}, not {truth.objective} and {truth.bound}"
    if sampled:
        assert close(result.bound, truth.bound) if exact else result.status != "optimal", figures
        return

    def losses(point):
        return [signs[name] * value for name, value in point.get("objectives", {}).items() if name in signs]

    ours, theirs = ([losses(point) for point in one.get("front") or [one]] for one in (result, truth))
    if result.status == "optimal":
        assert close(result.objective, truth.objective), figures
        if method in ("lexicographic", "epsilon-constraint"):
            same = len(ours) == len(theirs) and all(map(close, np.ravel(ours), np.ravel(theirs)))
            assert same, f"has the points {ours}, not {theirs}"
    elif "front" in result:
        for one, other in itertools.product(ours, theirs):
            beats = all(a < b or close(a, b) for a, b in zip(one, other, strict=True)) and not all(
                map(close, one, other)
            )
            assert not beats, f"its point {one} beats the proven point {other}"
    else:
        for low, high in ((result.bound, truth.objective), (truth.objective, result.objective)):
            assert low is None or sign * low <= sign * high or close(low, high), figures


def row(recipe, method, faults, place):
    """What solves a recipe exactly and what brackets it, in words."""
    try:
        truth = solve(recipe, "enumerate")
    except InputError as error:
        for _, _, table in methods():
            try:
                faults.append(f"{place}, {table}: {solve(recipe, table)} where exhaustive search is refused: {error}")
            except InputError:
                continue
        return f"refused: {error.cause}", ""
    assert truth.status in ("optimal", "estimated"), f"{place}: exhaustive search ends {truth.status}"
    answer = spokewise.restore(truth, REGISTRY)[0]
    if method and len(answer.problem.objectives) == 1:
        return "there is only one objective", ""
    if cause := why_no_test(truth, answer, method):
        faults.append(f"{place}: the choice does not matter: {cause}")
    signs = {name: goal.sign for name, goal in answer.problem.objectives.items()}
    signs[None], worked = answer.study.reported(answer.problem, answer.context).sign, {True: {}, False: {}}
    for name, cuts, table in methods():
        exact = bool(REGISTRY.make("decomposers", table, "decomposer").proves)
        try:
            with watching(name, cuts) as ran:
                result = truth if name == "enumerate" else solve(recipe, table)
            compare(result, truth, signs, exact, method)
            assert name == "enumerate" or ran >= {name, cuts or name}, f"only {sorted(ran)} ran"
            # A MILP solver's bound cannot prove a regret near 0, so there the recovery of docs/precision.md is right.
            vague = name == "direct" and any(handler["use"] == "regret" for handler in recipe.uncertainty)
            assert vague or not result.counts.get("fallbacks"), f"{result.method} stood in for it"
        except Refusal as error:
            if "What would work" not in error.cause:
                faults.append(f"{place}, {table}: is refused without a remedy: {error}")
            continue
        except Exception as error:  # every combination is walked, whatever one of them raises
            faults.append(f"{place}, {table}: {type(error).__name__}: {error}")
        worked[exact].setdefault(name, []).extend([cuts] if cuts else [])
    return tuple(
        ", ".join(name + f" ({', '.join(cuts)})" * bool(cuts) for name, cuts in found.items())
        for found in worked.values()
    )


def half_of_the_handlers(section):
    """Every other handler. Sections that follow one another get opposite halves."""
    return [None, *REGISTRY.all("uncertainty")][list(MODELS).index(section) % 2 :: 2]


def walk(section, handlers=None):
    """A model's section of the page, or its rows for some handlers, and the faults that were found."""
    faults, cells = [], {}
    for handler, method, recipe in recipes(section):
        if handlers is not None and handler not in handlers:
            continue
        try:
            found = row(recipe, method, faults, place := f"{section}, {handler}, {method}")
        except Exception as error:
            faults.append(f"{place}, enumerate: {type(error).__name__}: {error}")
        else:
            cells.setdefault((handler or "none", *found), []).append(method or "none")
    lines = [f"### {section}", "", "| handler | objective methods | exact | brackets |", "|---|---|---|---|"]
    for (handler, exact, brackets), names in cells.items():
        which = "all" if len(names) > len(REGISTRY.all("objectives")) else ", ".join(names)
        lines.append(f"| {handler} | {which} | {exact} | {brackets} |")
    return "\n".join(lines) + "\n", faults


def sections():
    """The page's sections as they stand."""
    text = PAGE.read_text("utf-8")
    return {found[1]: found[0] for found in re.finditer(r"^### (.*)\n\n(?:\|.*\n)+", text, re.M)}


if __name__ == "__main__":
    for chosen in sys.argv[1:] or MODELS:
        written, wrong = walk(chosen)
        print(f"{chosen}: {len(wrong)} faults", *wrong, sep="\n  ", flush=True)
        known, head = sections() | {chosen: written}, PAGE.read_text("utf-8").partition("\n### ")[0]
        PAGE.write_text("\n".join([head, *(known[name] for name in MODELS if name in known)]), encoding="utf-8")
