"""Tiny risk-hub instances, and their fronts by exhaustive search over designs and routes from the raw arrays."""

import itertools

import numpy as np

from spokewise import Instance, Recipe, Scenario

TRANSFER = 0.8
EXPECTED = [{"use": "expected"}]
REGRET = [{"use": "expected", "objective": "cost"}, {"use": "regret", "objective": "risk"}]


def instance(seed, n=3, periods=2, scenarios=2):
    """Odd seeds have whole numbers, and so ties. The thresholds range from easily met to out of reach."""
    rng = np.random.default_rng(seed)

    def draw(low, high, *shape):
        values = rng.uniform(low, high, shape)
        return values.round() if seed % 2 else values

    def varying():
        return {
            "hub_flow": draw(1, 5, periods, n),
            "unit_cost": draw(0, 5, periods, n, n),
            "hub_score": draw(0, 5, periods, n),
            "link_score": draw(0, 5, periods, n, n),
            "hub_threshold": draw(2, 4 * n * periods),
            "link_threshold": draw(2, 9 * periods),
            "hub_sigma": draw(1, 3),
            "score_weight": rng.choice([1, 0.5]),
        }

    ends = {"origin": rng.integers(1, n + 1, periods), "destination": rng.integers(1, n + 1, periods)}
    data = Instance(range(1, n + 1), {**ends, "open_cost": draw(0, 12, periods, n), **varying()})
    chances = rng.dirichlet(np.full(scenarios, 3)) if scenarios else ()
    return data.with_scenarios("scenarios", [Scenario(p, varying()) for p in chances]) if scenarios else data


def recipe(data, form="product", model=None, **tables):
    return Recipe(data, {"use": "risk-hub", "transfer": TRANSFER, "risk_form": form, **(model or {})}, **tables)


def generated(n, periods, scenarios, seed=0, model=None, **tables):
    """A recipe that draws its arrays on random points."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 2000, (n, 2))
    arrays = {"flow": rng.uniform(1e3, 1e4, (n, n)), "distance": np.linalg.norm(points[:, None] - points, axis=2)}
    options = {"generate": {"periods": periods, "scenarios": scenarios}, **(model or {})}
    return recipe(Instance(range(1, n + 1), arrays), model=options, seed=seed, **tables)


def undominated(points):
    kept = []
    for cost, risk in sorted((round(cost, 9), round(risk, 9)) for cost, risk in points):
        if not kept or risk < kept[-1][1] - 1e-8:
            kept.append((cost, risk))
    return kept


def outcomes(arrays, design, form):
    """The undominated (cost, risk) of one scenario, where `design` lists each period's open hubs."""
    before = [arrays.get("existing", ()), *design]
    opened = [(t, k) for t, hubs in enumerate(design) for k in hubs if k not in before[t]]
    discount, handling = arrays.get("discount", 1), arrays.get("handling_cost", np.zeros(99))
    weight, points = float(arrays["score_weight"]), []
    hubs_total = weight * sum(arrays["hub_score"][at] for at in opened)
    for routes in itertools.product(*(itertools.product(hubs, hubs) for hubs in design)):
        cost, links_total, cross = sum(discount**t * arrays["open_cost"][t, k] for t, k in opened), 0, 0
        for t, (k, l) in enumerate(routes):
            c, o, d = arrays["unit_cost"][t], int(arrays["origin"][t]) - 1, int(arrays["destination"][t]) - 1
            unit = c[o, k] + TRANSFER * c[k, l] + c[l, d] + handling[list({k, l})].sum()
            cost += discount**t * arrays["hub_flow"][t, k] * unit
            links_total += weight * arrays["link_score"][t, k, l]
            cross += weight * arrays["hub_score"][t, k] * arrays["link_score"][t, k, l] * ((t, k) in opened)
        a, b = arrays["hub_threshold"] - hubs_total, arrays["link_threshold"] - links_total
        risk = max(a, 0) * max(b, 0) if form == "product" else a * b - hubs_total * links_total + cross
        points += [(float(cost), float(risk / arrays["hub_sigma"]))] * bool(cost < np.inf)
    return undominated(points)


class Truth:
    """Every design's outcomes in every scenario. `allowed` says which sets of hubs may be open."""

    def __init__(self, data, form="product", allowed=lambda hubs: True):
        cases = data.cases() if data.scenarios else [(1.0, data)]
        sets = [s for size in range(data.n) for s in itertools.combinations(range(data.n), size + 1) if allowed(s)]
        designs = itertools.product(sets, repeat=len(data.arrays["origin"]))
        self.chances = np.array([chance for chance, _ in cases])
        self.lists = {design: [outcomes(case.arrays, design, form) for _, case in cases] for design in designs}
        self.lists = {design: lists for design, lists in self.lists.items() if all(lists)}
        self.bests = np.min([[points[-1][1] for points in lists] for lists in self.lists.values()], 0, initial=np.inf)

    def front(self, regret, designs=None, caps=np.inf):
        """The undominated pairs of expected cost and either the largest regret or the expected risk."""
        points = []
        for design in designs or self.lists:
            costs, risks = np.array(list(itertools.product(*self.lists[design]))).transpose(2, 0, 1)
            risk = (risks - self.bests).max(1) if regret else risks @ self.chances
            within = (risks <= caps + 1e-9).all(1)
            points += zip((costs @ self.chances)[within], risk[within], strict=True)
        return undominated(points)

    def measured(self, handlers):
        """The undominated pairs of cost and risk, each under its own handler. CVaR and ambiguity take 0.4."""
        values = np.concatenate([list(itertools.product(*lists)) for lists in self.lists.values()])
        sides = []
        for handler, v in zip(handlers, values.transpose(2, 0, 1), strict=True):
            tail = (v + (v[:, None] - v[:, :, None]).clip(0) @ self.chances / 0.6).min(1)
            ways = {"expected": v @ self.chances, "worst-case": v.max(1), "regret": (v - v.min(0)).max(1), "cvar": tail}
            ways["ambiguity"] = 0.4 * v.max(1) + 0.6 * tail
            sides.append(ways[handler])
        return undominated(zip(*sides, strict=True))


def weighted(front, points=None):
    """The least weighted sum over `points`, with the ideal and the nadir of `front`."""
    (low_cost, high_risk), (high_cost, low_risk) = front[0], front[-1]
    if len(front) == 1:
        return 0.0
    return min(
        0.6 * (cost - low_cost) / (high_cost - low_cost) + 0.4 * (risk - low_risk) / (high_risk - low_risk)
        for cost, risk in points or front
    )


def pairs(result):
    return np.array([(point["objectives"]["cost"], point["objectives"]["risk"]) for point in result["front"]])
