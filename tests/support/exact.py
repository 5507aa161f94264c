"""Every model and handler by exhaustive search in exact fractions. It shares no code with the product.

A model is a function from arrays and options to {design: [losses]}, with one tuple of losses for each recourse.
"""

import itertools
from fractions import Fraction

import numpy as np

exactly = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])


def minimum(cost, rows):
    """The least `cost · x` over x >= 0 and rows ({column: entry}, upper side), or None. No cost may be negative.

    It is the dual simplex method with Bland's rule. Columns are any hashable keys.
    """
    number = {key: j for j, key in enumerate(cost)}
    top, value, basis = dict(enumerate(cost.values())), Fraction(0), [len(cost) + r for r in range(len(rows))]
    sides = [Fraction(side) for _, side in rows]
    rows = [{number[key]: Fraction(a) for key, a in row.items() if a} for row, _ in rows]
    while broken := [r for r, side in enumerate(sides) if side < 0]:
        r = min(broken, key=basis.__getitem__)
        if not (ratios := [(top.get(j, 0) / -a, j) for j, a in rows[r].items() if a < 0]):
            return None
        j = min(ratios)[1]
        pivot = rows[r].pop(j)
        rows[r] = {k: a / pivot for k, a in [*rows[r].items(), (basis[r], 1)]}
        sides[r], basis[r] = sides[r] / pivot, j
        value += top.get(j, 0) * sides[r]
        for q, row in enumerate([*rows, top]):
            if factor := row.pop(j, 0):
                for k, a in rows[r].items():
                    row[k] = row.get(k, 0) - factor * a
                if row is not top:
                    sides[q] -= factor * sides[r]
    return value


def subsets(items, sizes=None):
    items = list(items)
    return [one for size in sizes or range(len(items) + 1) for one in itertools.combinations(items, size)]


def _hub_sets(a, model, least=1):
    n = len(a["distance"])
    return subsets(range(n), [model["hubs"]] if "hubs" in model else range(least, n + 1))


def _pairs(flow):
    return [(i, j) for i, j in np.ndindex(flow.shape) if flow[i, j]]


def _route(d, model, i, k, l, j):
    return d[i, k] + Fraction(model["transfer"]) * d[k, l] + d[l, j]


def _fixed(a, hubs):
    return sum(a["fixed_cost"][k] for k in hubs) if "fixed_cost" in a else 0


def _median(a, model, hubs, transport):
    losses = {"cost": _fixed(a, hubs) + transport, "transport_cost": transport, "hub_count": len(hubs)}
    return [losses]


def multiple(a, model):
    """Multiple allocation without capacities, where each hub works with the chance `model["up"]`."""
    w, d, n, up = a["flow"], a["distance"], len(a["flow"]), Fraction(model.get("up", 1))
    pairs, most = _pairs(w), [Fraction(model["unserved_cost"])] if "unserved_cost" in model else []
    step = Fraction(model["transfer"]) * d
    cost = {(k, l): [d[i, k] + step[k, l] + d[l, j] for i, j in pairs] for k, l in np.ndindex(n, n)}
    known = {(): sum(w[pair] for pair in pairs) * most[0]} if most else {}

    def transport(hubs):
        if hubs not in known:
            units = zip(*(cost[k, l] for k in hubs for l in hubs), strict=True)
            known[hubs] = sum(w[pair] * min(*unit, *most, unit[0]) for pair, unit in zip(pairs, units, strict=True))
        return known[hubs]

    def mean(hubs):
        working = subsets(hubs) if up < 1 else [hubs]
        return sum(up ** len(some) * (1 - up) ** (len(hubs) - len(some)) * transport(some) for some in working)

    return {hubs: _median(a, model, hubs, mean(hubs)) for hubs in _hub_sets(a, model, least=not most)}


def _allocations(n, hubs):
    return itertools.product(*([i] if i in hubs else hubs for i in range(n)))


def single(a, model):
    w, d, n, found = a["flow"], a["distance"], len(a["flow"]), {}
    pairs, sent, received = _pairs(w), w.sum(1), w.sum(0)
    access, step = sent[:, None] * d + received[:, None] * d.T, Fraction(model["transfer"]) * d
    for hubs in _hub_sets(a, model):
        for to in _allocations(n, hubs):
            if "capacity" not in a or all(sum(sent[np.equal(to, k)]) <= a["capacity"][k] for k in hubs):
                transport = sum(access[range(n), to]) + sum(w[i, j] * step[to[i], to[j]] for i, j in pairs)
                found[to] = _median(a, model, hubs, transport)
    return found


def _split(w, hubs, unit):
    """The costs and rows with which each pair's flow is split over routes."""
    cost = {(i, k, l, j): unit(i, k, l, j) for i, j in _pairs(w) for k in hubs for l in hubs}
    shares = {pair: [route for route in cost if (route[0], route[3]) == pair] for pair in _pairs(w)}
    return cost, shares


def _adversary(cost, rows, harms, gamma):
    """Add the dual of the `gamma` largest harms, each a {column: entry}."""
    cost["level"] = Fraction(gamma)
    for key, harm in harms.items():
        cost["excess", key] = Fraction(1)
        rows.append((harm | {"level": -1, ("excess", key): -1}, 0))


def split_flows(a, model):
    """Multiple allocation with capacities, a penalty on unequal inflows, or a budget on the distances."""
    w, d, found = a["flow"], a["distance"], {}
    for hubs in _hub_sets(a, model):
        cost, shares = _split(w, hubs, lambda *route: _route(d, model, *route))
        routes = list(cost)
        rows = [(dict.fromkeys(own, sign), sign * w[pair]) for pair, own in shares.items() for sign in (1, -1)]
        if "capacity" in a:
            rows += [({route: 1 for route in routes if route[1] == k}, a["capacity"][k]) for k in hubs]
        for k, l in itertools.combinations(hubs, 2) if model.get("penalty") else ():
            cost[k, l], apart = Fraction(model["penalty"]), {r: (r[1] == k) - (r[1] == l) for r in routes}
            rows += [({r: sign * entry for r, entry in apart.items()} | {(k, l): -1}, 0) for sign in (1, -1)]
        if "gamma" in model:
            harms = {}
            for route in routes:
                for factor, arc in zip((1, Fraction(model["transfer"]), 1), itertools.pairwise(route), strict=True):
                    if arc[0] != arc[1]:
                        harm = harms.setdefault(arc, {})
                        harm[route] = harm.get(route, 0) + factor * Fraction(model["deviation"]) * d[arc]
            _adversary(cost, rows, harms, model["gamma"])
        if (transport := minimum(cost, rows)) is not None:
            found[hubs] = _median(a, model, hubs, transport)
    return found


def profit_capacitated(a, model):
    w, d, price, found = a["flow"], a["distance"], a["revenue"], {}
    for hubs in _hub_sets(a, model, 0):
        cost, shares = _split(w, hubs, lambda *route: _route(d, model, *route))
        rows = [({route: 1 for route in cost if k in route[1:3]}, a["capacity"][k]) for k in hubs]
        for pair, own in shares.items():
            cost[pair] = price[pair]  # what is refused
            rows.append((dict.fromkeys([*own, pair], -1), -w[pair]))
        if "gamma" in model:
            harms = {p: dict.fromkeys(own, Fraction(model["deviation"]) * price[p]) for p, own in shares.items()}
            _adversary(cost, rows, harms, model["gamma"])
        found[hubs] = [{"profit": _fixed(a, hubs) + minimum(cost, rows) - (w * price).sum()}]
    return found


def profit_network(a, model):
    """Multiple allocation without capacities or direct links."""
    w, d, found = a["flow"], a["distance"], {}
    pairs = _pairs(w)
    for hubs in _hub_sets(a, model, 0):
        for links in subsets(itertools.permutations(hubs, 2)):
            way = {(k, k): 0 for k in hubs} | {link: Fraction(model["transfer"]) * d[link] for link in links}
            for via, k, l in itertools.product(hubs, repeat=3):
                if (k, via) in way and (via, l) in way:
                    way[k, l] = min(through := way[k, via] + way[via, l], way.get((k, l), through))
            loss = _fixed(a, hubs) + sum(a["link_cost"][link] for link in links)
            for i, j in pairs if hubs else ():
                unit = min(d[i, k] + length + d[l, j] for (k, l), length in way.items())
                loss += w[i, j] * min(unit - a["revenue"][i, j], 0)
            found[hubs, links] = [{"profit": loss}]
    return found


def covering(a, model):
    d, n, found = a["distance"], len(a["distance"]), {}
    short = {route for route in np.ndindex(n, n, n, n) if _route(d, model, *route) <= model["radius"]}

    def covered(w, hubs):
        pairs = [(i, j) for i, j in _pairs(w) if i != j]
        if model["allocation"] == "multiple":
            return sum(w[i, j] for i, j in pairs if any((i, k, l, j) in short for k in hubs for l in hubs))
        return max(sum(w[i, j] for i, j in pairs if (i, to[i], to[j], j) in short) for to in _allocations(n, hubs))

    periods = [{hubs: covered(w, hubs) for hubs in _hub_sets(a, model)} for w in a["flow"]]
    for plan in itertools.product(*periods):
        cost = 0
        for t, (before, now) in enumerate(itertools.pairwise([(), *plan])):
            cost += sum(a["open_cost"][t, k] for k in now if k not in before)
            cost += sum(a["close_cost"][t, k] for k in before if k not in now)
        found[plan] = [{"covered_flow": -sum(map(dict.get, periods, plan)), "cost": cost}]
    return found


def risk(a, model):
    found, (periods, n) = {}, a["open_cost"].shape
    ends = [(int(o) - 1, int(d) - 1) for o, d in zip(a["origin"], a["destination"], strict=True)]
    ship = {
        (t, k, l): a["hub_flow"][t, k] * _route(a["unit_cost"][t], model, ends[t][0], k, l, ends[t][1])
        for t, k, l in np.ndindex(periods, n, n)
    }
    for plan in itertools.product(subsets(range(n), range(1, n + 1)), repeat=periods):
        opened = [(t, k) for t, hubs in enumerate(plan) for k in hubs if t == 0 or k not in plan[t - 1]]
        leases = sum(a["open_cost"][at] for at in opened)
        lacking = max(a["hub_threshold"] - sum(a["hub_score"][at] for at in opened), 0)
        found[plan] = [
            {
                "cost": leases + sum(ship[at] for at in routes),
                "risk": lacking * max(a["link_threshold"] - sum(a["link_score"][at] for at in routes), 0),
            }
            for routes in itertools.product(*(itertools.product([t], hubs, hubs) for t, hubs in enumerate(plan)))
        ]
    return found


def undominated(points):
    kept = []
    for point in sorted(set(points)):
        if not kept or point[-1] < kept[-1][-1]:
            kept.append(point)
    return kept


def _combined(handler, values, chances, bests):
    if handler["use"] == "regret":
        units = [abs(best) if handler.get("relative") else 1 for best in bests]
        return max((value - best) / unit for value, best, unit in zip(values, bests, units, strict=True))
    if handler["use"] == "worst-case":
        return max(values)
    tail = left = 1 - Fraction(handler.get("alpha", 0))
    total = 0
    for value, chance in sorted(zip(values, chances, strict=True), reverse=True):
        total, left = total + min(chance, left) * value, left - min(chance, left)
    return total / tail


def front(tables, chances, handler, names):
    """The undominated losses in one or two objectives, given a model's table for each scenario."""
    tables = [
        {design: undominated(tuple(one[name] for name in names) for one in some) for design, some in table.items()}
        for table in tables
    ]
    designs = [design for design in tables[0] if all(design in table for table in tables)]
    if not designs or not handler:
        return undominated(point for design in designs for point in tables[0][design])
    bests = [[min(p[k] for some in table.values() for p in some) for table in tables] for k in range(len(names))]
    return undominated(
        tuple(_combined(handler, values, chances, best) for *values, best in zip(*points, bests, strict=True))
        for design in designs
        for points in itertools.product(*(table[design] for table in tables))
    )
