"""Seeded hub medians with random sets of features, and their optima by a MILP in path form on scipy's HiGHS.

The oracle shares no code with the product. For a longer run than the test's:

    PYTHONPATH=tests python -m support.carrier FIRST LAST
"""

import itertools
import sys
from collections import Counter, defaultdict

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

import spokewise
from spokewise import InputError, Instance, Recipe, Scenario

INF, MARGIN, ONE = np.inf, 1 + 1e-9, 0
"""Variable ONE is fixed to 1, and carries the constants."""


def total(*weighted):
    """The sum of linear forms, each given with its weight. A form maps variables to coefficients."""
    form = defaultdict(float)
    for weight, terms in weighted:
        for variable, coefficient in terms.items():
            form[variable] += weight * coefficient
    return form


class Program:
    def __init__(self):
        self.columns, self.rows = [(1, 1, False)], []

    def new(self, shape=(), upper=1, whole=True, lower=0):
        first, count = len(self.columns), int(np.prod(shape))
        self.columns += [(lower, upper, whole)] * count
        return np.arange(first, first + count).reshape(shape) if shape else first

    def free(self, lower=-INF):
        return self.new(upper=INF, whole=False, lower=lower)

    def hold(self, form, lower=-INF, upper=INF):
        self.rows.append((form, lower, upper))

    def at_most(self, form, other):
        self.hold(total((1, form), (-1, other)), upper=0)

    def least(self, form):
        lower, upper, whole = np.array(self.columns, float).T
        row, column, value = zip(
            *((r, *term) for r, one in enumerate(self.rows) for term in one[0].items()), strict=True
        )
        matrix = coo_array((value, (row, column)), (len(self.rows), len(lower)), float)
        rows = LinearConstraint(matrix, [row[1] for row in self.rows], [row[2] for row in self.rows])
        cost = np.bincount(list(form), list(form.values()), len(lower)) if form else np.zeros(len(lower))
        options = {"mip_rel_gap": 0, "presolve": False}
        found = milp(cost, constraints=rows, integrality=whole, bounds=Bounds(lower, upper), options=options)
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else INF


def ones(variables):
    return dict.fromkeys(np.ravel(variables).tolist(), 1.0)


class Oracle(Program):
    """A recipe's MILP, with a variable for each route in each period and scenario."""

    def __init__(self, recipe, wanted, given=None, only=None):
        super().__init__()
        data, self.recipe, self.model, self.wanted = recipe.data, recipe, recipe.model, wanted
        self.n, self.site = data.n, {name: k for k, name in enumerate(data.names)}
        self.dated = data.arrays["flow"].ndim == 3
        self.periods = len(data.arrays["flow"]) if self.dated else 1
        listed = (recipe.uncertainty and data.scenarios.get("scenarios")) or [Scenario(1.0, {})]
        self.chances = [scenario.probability for scenario in listed]
        self.design(given or {})
        cases = [{**data.arrays, **scenario.arrays} for scenario in listed]
        self.values = [self.scenario(arrays) for arrays in (cases if only is None else [cases[only]])]

    def sites(self, names):
        return [self.site[name] for name in names]

    def design(self, given):
        model, n, periods = self.model, self.n, self.periods
        self.hub, self.opened, self.closed = (self.new((periods, n)) for _ in range(3))
        self.uses = self.new((periods, n, n)) if model["allocation"] == "single" else None
        self.size = self.new((periods, n, len(model["sizes"]))) if "sizes" in model else None
        self.trucks = self.new((periods, n, n), upper=INF) if "truck" in model else None
        for t, hub in enumerate(self.hub):
            if "hubs" in model:
                self.hold(ones(hub), model["hubs"], model["hubs"])
            for rule in model.get("rules", ()):
                self.hold(ones(hub[self.sites(rule["sites"])]), rule.get("min", 0), rule.get("max", INF))
            self.hold(ones(hub[self.sites(model.get("closed", ()))]), upper=0)
            self.hold(ones(self.opened[t]), upper=model.get("max_new", INF))
            for name, k in self.site.items():
                before = {self.hub[t - 1, k]: 1} if t else {ONE: float(name in model.get("existing", ()))}
                self.hold(total((1, before), (1, {self.opened[t, k]: 1, self.closed[t, k]: -1, hub[k]: -1})), 0, 0)
                self.hold(ones([self.opened[t, k], self.closed[t, k]]), upper=1)
                if "hubs" in given:
                    self.hold({hub[k]: 1}, *[float(name in given["hubs"])] * 2)
                if self.size is not None:
                    self.hold(ones(self.size[t, k]) | {hub[k]: -1}, 0, 0)
                if self.uses is not None:
                    self.hold(ones(self.uses[t, k]), 1, 1)
                    self.hold({self.uses[t, k, k]: 1, hub[k]: -1}, 0, 0)
                    for i in range(n):
                        self.at_most({self.uses[t, i, k]: 1}, {hub[k]: 1})
            for name, its in given.get("allocation", {}).items():
                self.hold({self.uses[t, self.site[name], self.site[its]]: 1}, 1, 1)

    def routes(self, arrays, i, j):
        """Each route's hubs, its legs as (kind, from, to), and its time."""
        model, d = self.model, arrays["distance"]
        time, stay = arrays.get("time", d), arrays.get("handling_time", np.zeros(self.n))
        for k, l in itertools.product(range(self.n), repeat=2):
            legs = [("collection", i, k), ("transfer", k, l), ("distribution", l, j)]
            within = max(d[i, k], d[l, j]) <= model.get("max_access", INF) * MARGIN
            if within and all(d[a, b] + time[a, b] < INF for _, a, b in legs):
                between = model.get("transfer_time", 1) * time[k, l] + stay[l] if k != l else 0
                yield (k, l), legs, time[i, k] + stay[k] + between + time[l, j]
        if "direct" in model and i != j and d[i, j] + time[i, j] < INF:
            yield (), [("direct", i, j)], time[i, j]

    def scenario(self, arrays):
        """Add a scenario's routes, and return its objectives. `by` has the cost that each entry of an array causes."""
        value = defaultdict(lambda: defaultdict(float), new_hubs=ones(self.opened), hub_count=ones(self.hub))
        by, timed = defaultdict(lambda: defaultdict(float)), defaultdict(list)
        for t in range(self.periods):
            self.period(arrays, t, value, by, timed)
        if "worst_time" in self.wanted:
            times = sorted({time for routes in timed.values() for time, _ in routes})
            reached = {time: self.new() for time in times}
            for shorter, longer in itertools.pairwise(times):
                self.at_most({reached[longer]: 1}, {reached[shorter]: 1})
            for routes in timed.values():
                for level in {time for time, _ in routes}:
                    self.at_most(ones([x for time, x in routes if time >= level]), {reached[level]: 1})
            value["worst_time"] = dict(zip(reached.values(), np.diff([0, *times]), strict=True))
        for budget in (table for table in self.recipe.uncertainty if table["use"] == "budget"):
            value["cost"][threshold := self.free(0)] += budget["gamma"]
            for (array, *entry), caused in by.items():
                if array == budget["on"] and not (array == "distance" and entry[0] == entry[1]):
                    value["cost"][excess := self.free(0)] += 1
                    self.at_most(total((budget["deviation"], caused)), {threshold: 1, excess: 1})
        return value

    def period(self, arrays, t, value, by, timed):
        model, n, d, hub = self.model, self.n, arrays["distance"], self.hub[t]
        flow, discount = arrays["flow"].reshape(-1, n, n)[t], model.get("period_discount", 1) ** t
        promise = np.broadcast_to(arrays.get("promise", INF), (n, n))
        load, lane, late = (defaultdict(dict), defaultdict(dict), {})

        def of(name):
            return np.broadcast_to(arrays.get(name, 0.0), (self.periods, n))[t]

        def pay(variable, amount, *entries):
            for form in (value["cost"], *(by[entry] for entry in entries)):
                form[variable] += discount * amount

        for i, j in np.argwhere(flow > 0):
            amount, shares, through, pair = flow[i, j], [], defaultdict(list), ("flow", t, i, j)
            for hubs, legs, time in self.routes(arrays, i, j):
                if (slow := time > promise[i, j] * MARGIN) and "on_time" not in model:
                    continue
                shares.append(x := self.new(whole=False))
                timed[t, i, j].append((time, x))
                late[x] = amount * slow
                for kind, a, b in legs:
                    pay(x, amount * model[kind] * d[a, b], pair, ("distance", a, b))
                    value["emissions"][x] += amount * model.get("emissions", {}).get(kind, 0) * d[a, b]
                for k in set(hubs):
                    pay(x, amount * of("handling_cost")[k], pair)
                    load[k][x] = amount * (k == hubs[0] or model.get("capacity_counts") == "throughput")
                    through[hub[k]].append(x)
                if hubs and self.uses is not None:
                    for allocation in {self.uses[t, i, hubs[0]], self.uses[t, j, hubs[1]]}:
                        through[allocation].append(x)
                if len(set(hubs)) == 2:
                    lane[hubs][x] = amount
            if "unserved_cost" in model:
                shares.append(x := self.new(whole=False))
                pay(x, amount * model["unserved_cost"], pair)
                late[x] = amount
            self.hold(ones(shares), 1, 1)
            for variable, routes in through.items():
                self.at_most(ones(routes), {variable: 1})
        value["late_flow"] |= late
        self.hold(late, upper=(1 - model.get("on_time", 0)) * flow.sum())
        for k in range(n):
            pay(hub[k], of("fixed_cost")[k], ("fixed_cost", k))
            if self.dated or "existing" in model:
                pay(self.opened[t, k], of("open_cost")[k])
                pay(self.closed[t, k], of("close_cost")[k])
            if "capacity" in arrays:
                self.hold(load[k], upper=of("capacity")[k])
            if self.size is not None:
                sizes = list(zip(self.size[t, k], model["sizes"], strict=True))
                self.at_most(load[k], {variable: size["capacity"] for variable, size in sizes})
                for variable, size in sizes:
                    pay(variable, size["cost"])
        for k, l in itertools.permutations(range(n), 2):
            if self.trucks is not None and d[k, l] < INF:
                self.at_most(lane[k, l], {self.trucks[t, k, l]: model["truck"]["capacity"]})
                pay(self.trucks[t, k, l], model["truck"]["cost"] * d[k, l], ("distance", k, l))
        if self.uses is not None:
            self.hold(ones(self.uses[t][np.maximum(d, d.T) > model.get("max_access", INF) * MARGIN]), upper=0)

    def handled(self, name):
        """An objective under the recipe's handler of scenarios, or None if some scenario has no solution."""
        forms = [value[name] for value in self.values]
        handler = next((table for table in self.recipe.uncertainty if table["use"] != "budget"), {"use": "expected"})
        if handler["use"] == "expected":
            return total(*zip(self.chances, forms, strict=True))
        handled = {(level := self.free()): 1.0}
        for number, (chance, form) in enumerate(zip(self.chances, forms, strict=True)):
            allowed = {level: 1}
            if handler["use"] == "cvar":
                allowed[excess := self.free(0)] = 1
                handled[excess] = chance / (1 - handler["alpha"])
            if handler["use"] == "regret":
                alone = Oracle(self.recipe, [name], only=number)
                allowed[ONE] = alone.least(alone.values[0][name])
                if allowed[ONE] == INF:
                    return None
            self.at_most(form, allowed)
        return handled


def optimum(recipe, name="cost", limits=None, given=None):
    """The least value of an objective within limits on others, or inf."""
    oracle = Oracle(recipe, [name, *(limits or ())], given)
    for other, most in (limits or {}).items():
        oracle.hold(oracle.handled(other), upper=most)
    form = oracle.handled(name)
    return INF if form is None else oracle.least(form)


def draw(seed):
    """A recipe for the least cost, and the other objectives that it has."""
    rng = np.random.default_rng(seed)
    density = float(rng.choice([0.1, 0.25, 0.45]))

    def maybe(times=1.0):
        return rng.random() < times * density

    def pick(*values):
        return values[rng.integers(len(values))]

    def some(fewest, most):
        return [str(name) for name in rng.choice(names, rng.integers(fewest, most + 1), replace=False)]

    def lengths():
        points = rng.random((n, 2))
        plane = 1 + 20 * np.linalg.norm(points[:, None] - points, axis=2)
        matrix = pick(plane, np.round(plane), rng.integers(1, 20, (n, n)).astype(float))
        np.fill_diagonal(matrix, rng.integers(0, 3, n) * (rng.random() < 0.3))
        return np.where((rng.random((n, n)) < 0.2 * maybe(0.7)) & ~np.eye(n, dtype=bool), INF, matrix)

    def flows():
        flow = rng.integers(1, 10, (*periods, n, n)) * (rng.random((*periods, n, n)) < pick(1, 0.7, 0.35))
        flow[..., 0, 1] += 1
        return flow.astype(float)

    periods, handler = (pick(2, 2, 3),) * maybe(), pick(*[None] * 4, "expected", "worst-case", "cvar", "regret")
    n = pick(3, 3, 4) if periods or handler else pick(3, 4, 4, 5)
    names = list("ABCDE"[:n])
    arrays = {"flow": flows(), "distance": lengths()}
    volume = float(arrays["flow"].sum((-2, -1)).max())
    model = {"use": "hub-median", "allocation": pick("multiple", "single"), "transfer": pick(0, 0.3, 0.7, 1.2)}
    model |= {"collection": pick(1, 1, 3), "distribution": pick(1, 1, 2)}
    if rng.random() < 0.5:
        model["hubs"] = pick(1, 2, 2, 2, 3)
    if "hubs" not in model or maybe():
        arrays["fixed_cost"] = np.round(rng.uniform(0, 6, n) * volume)
    by_site = {"handling_cost": 6, "handling_time": 5, "open_cost": 5 * volume, "close_cost": 3 * volume}
    arrays |= {name: np.round(rng.uniform(0, most, n)) for name, most in by_site.items() if maybe(1.3)}
    if periods and "open_cost" in arrays and maybe(2):
        arrays["open_cost"] = np.round(rng.uniform(0, 5 * volume, (*periods, n)))
    if maybe():
        arrays["time"] = lengths()
    if maybe(1.8):
        arrays["promise"] = pick(np.full((n, n), float(rng.integers(16, 36))), np.round(rng.uniform(14, 45, (n, n))))
        if rng.random() < 0.6:
            model["on_time"] = pick(0, 0, 0.6, 0.8, 0.95, 1)
            arrays["promise"] = np.round(arrays["promise"] * (0.8 if model["on_time"] < 0.9 else 1))
    options = {
        "direct": pick(0.8, 1.5, 3),
        "max_access": float(rng.integers(9, 18)),
        "transfer_time": pick(0, 0.5, 2),
        "emissions": {kind: pick(0, 0.5, 1, 3) for kind in ("collection", "transfer", "distribution", "direct")},
        "existing": some(0, 2),
        "max_new": pick(0, 1, 1, 2, 2),
        "rules": [
            {"sites": some(2, 3), **pick({"min": 1}, {"max": 1}, {"min": 1, "max": 1})} for _ in range(pick(1, 2))
        ],
        "truck": {"capacity": float(pick(4, 9, 25)), "cost": pick(1, 4)},
    }
    model |= {key: value for key, value in options.items() if maybe()}
    if "max_new" in model and rng.random() < 0.7:
        model["existing"] = some(1, 2)
    if maybe(0.4):
        model["closed"] = some(1, 1)
    if periods and rng.random() < 0.6:
        model["period_discount"] = pick(0.5, 0.9)
    if model["allocation"] == "multiple" and maybe():
        model["unserved_cost"] = pick(15, 40)
    if maybe(1.6):
        model["capacity_counts"] = pick("collected", "throughput")
        if rng.random() < 0.5:
            arrays["capacity"] = np.round(volume * rng.uniform(0.4, 1.2, n))
        else:
            model["sizes"] = [
                {"name": name, "capacity": round(share * volume), "cost": round(pick(1, 4) * share * volume)}
                for name, share in (("small", 0.4), ("large", pick(0.8, 1.3)))
            ]
    instance, handlers = Instance(names, arrays), []
    if handler:
        makers = {"flow": lambda: np.minimum(flows(), pick(6, 9)), "distance": lengths, "time": lengths}
        varied = [name for name in pick(["flow"], ["distance"], list(makers)) if name in arrays]
        cases = [Scenario(p, {name: makers[name]() for name in varied}) for p in pick((0.3, 0.7), (0.2, 0.3, 0.5))]
        instance = instance.with_scenarios("scenarios", cases)
        handlers.append({"use": handler} | ({"alpha": 0.4} if handler == "cvar" else {}))
    if rng.random() < 0.15:
        limited = "capacity_counts" in model or "truck" in model or "on_time" in model
        on = pick("distance", "distance" if limited else "flow", "fixed_cost" if "fixed_cost" in arrays else "distance")
        handlers.append({"use": "budget", "on": on, "deviation": 0.5, "gamma": pick(1, 2.5), "compare": False})
        return Recipe(instance, model, uncertainty=handlers), []
    others = ["worst_time", "new_hubs", *["emissions"] * 3 * ("emissions" in model)]
    return Recipe(instance, model, uncertainty=handlers), others + ["late_flow"] * 3 * ("on_time" in model)


def near(value, truth):
    return value == truth or abs(value - truth) <= 1e-5 * abs(truth) + 1e-4


def solved(recipe, method=None):
    result = spokewise.solve(attrs.evolve(recipe, decomposer=method) if method else recipe, workers=1, time_limit=120)
    if result.found:
        spokewise.verify(result)
    return result


def agree(recipe, truth, methods):
    """Each method proves the true value, or that there is no solution."""
    for method in methods:
        try:
            result = solved(recipe, method)
        except InputError:
            if recipe.given and truth == INF:
                continue  # a given design that the recipe rules out
            raise
        figures = f"{method or result.get('method')} gives {result}, but the oracle gives {truth}"
        assert result.status == ("infeasible" if truth == INF else "optimal"), figures
        assert truth == INF or (near(result.objective, truth) and near(max(result.bound, truth), truth)), figures


def check_front(recipe, other):
    """No point is dominated, both ends are there, and so is every point where there are finitely many."""
    whole = other == "new_hubs" or (other == "worst_time" and not recipe.uncertainty)
    table = {"use": "epsilon-constraint", "names": ["cost", other]} | ({} if whole else {"points": 3})
    result = solved(attrs.evolve(recipe, objectives=table))
    assert result.status == "optimal", f"the front is {result.status}: {result.get('reason')}"
    points = sorted((point["objectives"][other], point["objectives"]["cost"]) for point in result["front"])
    assert near(points[0][0], optimum(recipe, other)) and near(points[-1][1], optimum(recipe)), f"ends of {points}"
    for level, cost in points:
        assert near(cost, truth := optimum(recipe, "cost", {other: level + 1e-7})), f"{truth} at {level} in {points}"
    for (_, dearer), (level, cost) in itertools.pairwise(points):
        assert cost < dearer, f"a dominated point in {points}"
        assert not whole or near(dearer, optimum(recipe, "cost", {other: level - 1e-3})), f"a gap in {points}"


def check(seed):
    """Ask one question of a seed's recipe, and say which. Raises AssertionError at a wrong answer."""
    (recipe, others), rng = draw(seed), np.random.default_rng([seed, 1])
    model, names, cost = recipe.model, recipe.data.names, optimum(recipe)
    small = recipe.data.arrays["flow"].ndim == 2 and len(names) < 5 - ("sizes" in model) and "truck" not in model
    methods = [None, *["direct"] * (seed % 3 == 0), *["enumerate"] * (seed % 3 == 1 and small)]
    question = rng.choice(["cost", "given", "alone", "limit", "front"], p=[0.3, 0.15, 0.2, 0.2, 0.15])
    if question == "given" and cost < INF:
        hubs = [str(name) for name in rng.choice(names, model.get("hubs", 2), replace=False)]
        site = next((name for name in names if name not in hubs), None)
        given = {"hubs": hubs} | ({"allocation": {site: hubs[0]}} if site and model["allocation"] == "single" else {})
        agree(attrs.evolve(recipe, given=given), optimum(recipe, given=given), [None])
        return "given"
    if question == "cost" or cost == INF or not others:
        agree(recipe, cost, methods)
        return "infeasible" if cost == INF else "cost"
    other = str(rng.choice(others))
    if question == "alone" or any(table["use"] == "regret" for table in recipe.uncertainty):
        agree(
            attrs.evolve(recipe, objectives={"use": "lexicographic", "order": [other]}), optimum(recipe, other), methods
        )
        return other
    if question == "limit":
        limits = {other: round(optimum(recipe, other) * float(rng.choice([0.9, 1.05, 1.2])) + 0.01, 3)}
        table = {"use": "lexicographic", "order": ["cost", other], "limits": limits}
        agree(attrs.evolve(recipe, objectives=table), optimum(recipe, "cost", limits), methods)
    else:
        check_front(recipe, other)
    return f"{question} {other}"


if __name__ == "__main__":
    ends = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            ends[check(seed)] += 1
        except Exception as error:
            ends["faults"] += 1
            print(seed, type(error).__name__, str(error)[:300], flush=True)
    print(dict(ends))
