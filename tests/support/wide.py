"""Seeded instances of every model and handler with numbers of very different sizes, checked in exact fractions."""

from fractions import Fraction

import attrs
import numpy as np

import spokewise
from spokewise import Instance, Recipe, Scenario
from support import exact

FAR = (9999999, 1e8, 1e9, 2147483647, 1e10, 1e12)
CHANCES = ((0.5, 0.5), (0.125, 0.875), (0.25, 0.5, 0.25))
METHODS = (
    *[{}] * 7,
    {"use": "benders"},
    {"use": "benders", "search": "iterative"},
    {"use": "benders", "cuts": ["classic"]},
    {"use": "direct"},
    {"use": "direct", "solver": "highs"},
    {"use": "benders", "solver": "highs", "heuristics": False},
)


class Numbers:
    """Draws arrays. The seed decides whether there are ties, and which arrays are wide."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 16])
        self.most, self.far = self.pick(4, 100, 100), self.pick(*FAR)
        self.spread, self.unit = rng.random() < 0.5, self.pick(1, 1, 1, 1e-6, 1e7)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def plain(self, *shape):
        return self.rng.integers(1, self.most, shape).astype(float)

    def amounts(self, *shape):
        """From 1e-6 to 1e9: of one size, or with a few entries of quite another."""
        values = self.plain(*shape) * self.unit
        odd = self.rng.random(shape) < 0.25 * self.spread
        return np.where(odd, self.rng.choice([1e-6, 1e-3, 1e5, 1e9], shape), values)

    def flow(self, n, pairs=None):
        kept = self.rng.permutation(n * n).reshape(n, n) < (pairs or 0.85 * n * n)
        return self.amounts(n, n) * kept

    def distance(self, n):
        return self.plain(n, n) * (1 - np.eye(n))

    def blocked(self, distance):
        """With no road to one node, on a few arcs, or with every road longer by the same great length."""
        n, kind = len(distance), self.pick("node", "node", "arcs", "arcs", "arcs", "all")
        lone, apart = np.arange(n) == self.rng.integers(n), ~np.eye(n, dtype=bool)
        marks = lone[:, None] | lone if kind == "node" else self.rng.random((n, n)) < 0.3
        return distance + self.far * apart if kind == "all" else np.where(marks & apart, self.far, distance)


@attrs.define
class Case:
    """A recipe in parts. `signs` names the objectives in play, and `oracle` is the model in `exact`."""

    oracle: object
    model: dict
    arrays: dict
    signs: dict
    varied: object
    budget_on: str = ""
    secret: dict = attrs.field(factory=dict)
    random: dict = attrs.field(factory=dict)
    handler: dict = attrs.field(factory=dict)
    scenarios: list = attrs.field(factory=list)
    objectives: dict | None = None
    decomposer: dict = attrs.field(factory=dict)

    def recipe(self):
        n = self.arrays.get("distance", self.arrays.get("unit_cost")).shape[-1]
        data = Instance(range(1, n + 1), self.arrays)
        data = data.with_scenarios("scenarios", self.scenarios) if self.scenarios else data
        tables = {"uncertainty": [self.handler] * bool(self.handler), "objectives": self.objectives or {}}
        return Recipe(data, self.model, random=self.random, decomposer=self.decomposer, **tables)

    def truth(self):
        """The exact front, which has one point if there is one objective, and none if there is no design."""
        options, scenarios = self.model | self.secret, self.scenarios or [Scenario(1.0, {})]
        arrays = [{k: exact.exactly(v)[()] for k, v in (self.arrays | dict(s.arrays)).items()} for s in scenarios]
        tables, chances = [self.oracle(one, options) for one in arrays], [Fraction(s.probability) for s in scenarios]
        return exact.front(tables, chances, self.handler if self.scenarios else None, list(self.signs))


def _network(draw, use, oracle, n, pairs=None, signs=None, **model):
    """What the models with one matrix of flows share."""
    flow, near = draw.flow(n, pairs), draw.distance(n)
    arrays = {"flow": flow, "distance": draw.blocked(near) if draw.rng.random() < 0.6 else near}
    model = {"use": use, "transfer": draw.pick(0.25, 0.75, 1.0), **model}
    if use.startswith("profit") or draw.rng.random() < 0.3:
        arrays["fixed_cost"] = draw.plain(n) * draw.pick(draw.unit * draw.most / 4, flow.sum() / 8)
    else:
        model["hubs"] = int(draw.rng.integers(1, min(n, 4)))

    def varied():
        return draw.pick({"distance": draw.blocked(near)}, {"flow": flow * draw.rng.integers(1, 5, (n, 1))})

    return Case(oracle, model, arrays, signs or {"cost": 1}, varied)


def _capacities(draw, case, low, high):
    flow = case.arrays["flow"]
    case.arrays["capacity"] = flow.sum() * draw.rng.uniform(low, high, len(flow))
    return case


def multiple(draw):
    return _network(draw, "hub-median", exact.multiple, draw.pick(4, 5, 6))


def further_hubs(draw):
    case = _network(draw, "hub-median", exact.multiple, 4, signs={"transport_cost": 1, "hub_count": 1})
    case.model.pop("hubs", None)
    case.arrays["fixed_cost"] = np.zeros(4)
    return case


def single(draw):
    case = _network(draw, "hub-median", exact.single, 4, allocation="single")
    return _capacities(draw, case, 0.6, 3) if draw.rng.random() < 0.4 else case


def capacitated(draw):
    return _capacities(draw, _network(draw, "hub-median", exact.split_flows, 3, 4), 0.4, 3)


def robust(draw):
    return attrs.evolve(_network(draw, "hub-median", exact.split_flows, 3, 3), budget_on="distance", varied=None)


def failing(draw):
    case = _network(draw, "hub-median", exact.multiple, draw.pick(4, 5), unserved_cost=draw.pick(300, draw.far))
    case.secret["up"] = draw.pick(0.5, 0.875, 1 - 2**-20)
    random = {"available": {"distribution": "bernoulli", "p": case.secret["up"]}}
    return attrs.evolve(case, random=random, handler={"use": "expected"}, varied=None)


def balanced(draw):
    case = _network(draw, "balanced-hub", exact.split_flows, 3, 3, penalty=draw.pick(1, 20, 1e6), compare=False)
    return attrs.evolve(case, budget_on="distance")


def _priced(draw, case):
    case.arrays["revenue"] = 3 * draw.plain(3, 3) + draw.pick(0, 0, 0, draw.far)
    return attrs.evolve(case, signs={"profit": -1})


def profit_capacitated(draw):
    case = _priced(draw, _network(draw, "profit-capacitated", exact.profit_capacitated, 3, 4))
    return attrs.evolve(_capacities(draw, case, 0.1, 0.9), budget_on="revenue")


def profit_network(draw):
    case = _priced(draw, _network(draw, "profit-network", exact.profit_network, 3, 5))
    case.arrays["link_cost"] = draw.amounts(3, 3)
    return case


def covering(draw):
    near, flows = draw.distance(4), lambda: {"flow": np.stack([draw.flow(4), draw.flow(4)])}
    arrays = flows() | {"distance": draw.blocked(near), "open_cost": draw.amounts(2, 4)}
    arrays["close_cost"] = draw.amounts(2, 4)
    model = {"use": "hub-covering", "hubs": 2, "radius": draw.most + 0.125, "transfer": 0.5}
    model["allocation"] = draw.pick("single", "multiple", "multiple")
    varied = flows if model["allocation"] == "multiple" else None
    return Case(exact.covering, model, arrays, {"covered_flow": -1, "cost": 1}, varied)


def risk(draw):
    def varied():
        costs = np.stack([draw.pick(near := draw.distance(2), draw.blocked(near)) for _ in range(2)])
        scores = {"hub_score": draw.plain(2, 2), "link_score": draw.plain(2, 2, 2)}
        return {"unit_cost": costs, "hub_flow": draw.amounts(2, 2), **scores}

    arrays = {"origin": np.array([1, 2]), "destination": draw.rng.integers(1, 3, 2), "open_cost": draw.amounts(2, 2)}
    arrays |= varied() | {
        f"{kind}_threshold": np.array(draw.most * draw.pick(1.5, 1.5, 2, 3, 3, 10, 10, 1e5)) for kind in ("hub", "link")
    }
    return Case(exact.risk, {"use": "risk-hub", "transfer": 0.75}, arrays, {"cost": 1, "risk": 1}, varied)


MODELS = (
    *(multiple, single, multiple, capacitated, robust, failing, balanced, further_hubs),
    *(profit_capacitated, profit_network, covering, risk),
)


def case_of(seed):
    """The model depends on the seed's remainder. The data, the handler and the methods are drawn."""
    draw = Numbers(seed)
    case = MODELS[seed % len(MODELS)](draw)
    if case.budget_on and (not case.varied or draw.rng.random() < 0.3):
        case.secret |= {"deviation": 0.5, "gamma": draw.pick(0.5, 1, 2.5)}
        case.handler = {"use": "budget", "on": case.budget_on, "compare": False, **case.secret}
    elif case.varied and (use := draw.pick("", "expected", "worst-case", "cvar", "cvar", "regret", "regret")):
        chances = draw.pick(*CHANCES)
        case.handler = {"use": use} | ({"alpha": draw.pick(0.25, 0.625, 0.875)} if use == "cvar" else {})
        if use == "regret" and case.oracle is exact.single and seed % 5 == 0:
            case.handler["relative"] = True
        case.scenarios = [Scenario(chance, case.varied() if k else {}) for k, chance in enumerate(chances)]
    if case.handler.get("use") == "regret":
        case.signs = dict.fromkeys(case.signs, 1)
    if len(case.signs) > 1:
        case.objectives = {"use": draw.pick("lexicographic", "epsilon-constraint", "weighted-sum")}
        case.objectives["names"] = list(case.signs)
    case.decomposer = draw.pick(*METHODS)
    return case


def check(seed):
    """Solve a seed's instance, and return the result. Raises AssertionError on a false status, bound or front."""
    case = case_of(seed)
    result, front = spokewise.solve(case.recipe(), workers=1, time_limit=300), case.truth()
    assert result.status != "unbounded"
    assert result.status != "infeasible" or not front, "is called infeasible"
    assert result.status in ("optimal", "infeasible") or result.reason, "gives no reason"
    if result.found:
        assert front, "has a design, though there is none"
        use = (case.objectives or {}).get("use")
        sign = 1 if use == "weighted-sum" else next(iter(case.signs.values()))
        _check_value(result, sign, _weighted(result, case, front) if use == "weighted-sum" else front[0][0])
        if use and result.status == "optimal":
            _check_points(result, case, front, use)
    return result


def _check_value(result, sign, best):
    value, tolerance = sign * result.objective, result.tolerance
    noise, allowed = tolerance + 1e-8 * abs(value), tolerance + 1e-6 * abs(value)
    figures = f"{result}, with the tolerance {tolerance:.3g}, but the optimum is {sign * float(best)!r}"
    doubted = "the bound is for the values that were found" in result.reason
    assert result.bound is None or sign * result.bound <= best + noise or doubted, f"false bound: {figures}"
    if result.status == "optimal":
        assert abs(value - best) <= allowed + noise, f"false optimum: {figures}"
        assert result.gap <= 1.001e-6 or abs(result.objective - result.bound) <= tolerance, f"gap: {figures}"


def _weighted(result, case, front):
    """The least weighted sum, on the scale that the result states."""
    ends = [[sign * Fraction(result[key][name]) for key in ("ideal", "nadir")] for name, sign in case.signs.items()]
    return min(
        sum((loss - low) / (high - low) / 2 for loss, (low, high) in zip(point, ends, strict=True) if high > low)
        for point in front
    )


def _check_points(result, case, front, use):
    """No true point clearly dominates a reported one, and a front leaves none out."""
    answers, ours, slacks = spokewise.restore(result), [], []
    for answer in answers:
        losses = [answer.problem.objectives[name].loss for name in case.signs]
        ours.append([answer.solution.value(loss) for loss in losses])
        share = 1e-8 if use == "epsilon-constraint" else 3e-6
        slacks.append([share * loss.size(answer.x, answer.solution.of) for loss in losses])
    ours, slacks, front = np.array(ours), np.array(slacks), np.array(front, float)
    for point, slack in zip(ours, slacks, strict=True) if use != "weighted-sum" else ():
        beats = (front <= point).all(1) & (front < point - slack).any(1)
        assert not beats.any(), f"false front: {point.tolist()} is dominated by {front[beats][0].tolist()}"
    for point in front if use == "epsilon-constraint" else ():
        assert (ours <= point + slacks).all(1).any(), f"false front: {point.tolist()} is not in {ours.tolist()}"
