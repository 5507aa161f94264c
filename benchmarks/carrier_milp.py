"""The baselines for the hub features: the MILPs that a practised user would write, for any solver.

- "flow" is Ernst and Krishnamoorthy's formulation with one commodity for each origin, held to two hubs on a route.
- "path" has a variable for each route: Hamacher, Labbé, Nickel and Sonneborn's rows under multiple allocation, without
  dominated routes, and Skorin-Kapov, Skorin-Kapov and O'Kelly's under single allocation.
- "radius" is Ernst, Hamacher, Jiang, Krishnamoorthy and Woeginger's single-allocation centre. Its rows also let the
  flow formulation keep one promise for all pairs.

They read the keys of a recipe. Times are distances, which must be symmetric and metric, and all flows are positive.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, Builder, Linear, Program, Recipe, Rows

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A load: for each term its index, such as a hub, its column, and the flow that a unit of the column adds."""


def _entries(*parts: np.ndarray | float) -> Entries:
    index, column, amount = (part.ravel() for part in np.broadcast_arrays(*parts))
    return index, column, amount


def forms(recipe: Recipe) -> list[str]:
    """The formulations that can state a recipe, the likeliest to be fastest first."""
    single = recipe.model["allocation"] == "single"
    if _is_centre(recipe):
        return ["radius" if single else "path"]
    by_route = "on_time" in recipe.model or ("direct" in recipe.model and single)
    if by_route or ("promise" in recipe.data.arrays and not single):
        return ["path"]
    return ["path", "flow"] if _has_dominance(recipe) else ["flow", "path"]


def _has_dominance(recipe: Recipe) -> bool:
    """Whether a route is useless beside one over the same hubs that is no dearer and no later."""
    coupled = "capacity" in recipe.data.arrays or recipe.model.keys() & {"sizes", "truck", "emissions"}
    return recipe.model["allocation"] == "multiple" and not coupled


def _is_centre(recipe: Recipe) -> bool:
    return (recipe.objectives or {}).get("order") == ["worst_time"]


class Milp:
    """One formulation of a recipe. Its routes give loads by kind of leg and arc, and the rest is built on those."""

    def __init__(self, recipe: Recipe, form: str) -> None:
        self.recipe, self.model, self.arrays, self.n = recipe, recipe.model, recipe.data.arrays, recipe.data.n
        self.d, self.single, self.form = self.arrays["distance"], self.model["allocation"] == "single", form
        self.arc, self.builder = np.arange(self.n**2).reshape(self.n, self.n), Builder()
        self.costs: list[tuple[float, Linear]] = []

    def program(self) -> Program:
        """The MILP."""
        before = None
        for t, flow in enumerate(self.arrays["flow"].reshape(-1, self.n, self.n)):
            self.weight = self.model.get("period_discount", 1.0) ** t
            hub, x = self._design(before)
            if _is_centre(self.recipe):
                worst = self.builder.columns(1)
                self._radii(x, worst) if self.form == "radius" else self._paths(np.ones_like(flow), hub, x, worst)
                return self.builder.program(Linear.of(worst))
            self._on_loads(self._paths(flow, hub, x) if self.form == "path" else self._flows(flow, hub, x), hub)
            before = hub
        return self.builder.program(Linear.combine(self.costs))

    def _pay(self, columns: np.ndarray, amounts: np.ndarray | float) -> None:
        self.costs.append((self.weight, Linear.of(columns, amounts)))

    def _design(self, before: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The hubs, and for each site and hub the variable that lets the one use the other."""
        model, n, add = self.model, self.n, self.builder.add
        if self.single:
            x = self.builder.columns((n, n), upper=self.d <= model.get("max_access", INF), integer=True)
            hub, apart = np.diag(x), ~np.eye(n, dtype=bool)
            add(Rows.of(x, lower=1, upper=1), Rows.of(np.stack([x, np.tile(hub, (n, 1))], 2)[apart], [1, -1], upper=0))
        else:
            x = np.tile(hub := self.builder.columns(n, upper=1, integer=True), (n, 1))
        if "hubs" in model:
            add(Rows.of(hub, lower=model["hubs"], upper=model["hubs"]))
        for rule in model.get("rules", ()):
            sites = self.recipe.data.nodes(rule["sites"], "rules")
            add(Rows.of(hub[sites], lower=rule.get("min", 0), upper=rule.get("max", INF)))
        self._pay(hub, self.arrays.get("fixed_cost", 0.0))
        if "existing" in model:
            if before is None:
                today = np.isin(self.recipe.data.names, model["existing"]).astype(float)
                before = self.builder.columns(n, lower=today, upper=today)
            opened, closed = self.builder.columns((2, n), upper=1)
            add(Rows.of(np.stack([opened, closed, hub, before], 1), [1, -1, -1, 1], lower=0, upper=0))
            add(Rows.of(opened, upper=model.get("max_new", n)))
            self._pay(opened, self.arrays.get("open_cost", 0.0))
            self._pay(closed, self.arrays.get("close_cost", 0.0))
        return hub, x

    def _radii(self, x: np.ndarray, worst: np.ndarray) -> None:
        radius, (k, l) = self.builder.columns(self.n), np.triu_indices(self.n)
        row, between = np.arange(len(k)), self.model["transfer_time"] * self.d[k, l]
        self.builder.add(Rows.triplets(self.n**2, (self.arc, x, self.d), (self.arc, radius, -1), upper=0))
        self.builder.add(
            Rows.triplets(len(k), (row, radius[k], 1), (row, radius[l], 1), (row, worst, -1), upper=-between)
        )

    def _flows(self, flow: np.ndarray, hub: np.ndarray, x: np.ndarray) -> dict[str, Entries]:
        n, arc, sent, builder = self.n, self.arc, flow.sum(1)[:, None], self.builder
        moved = builder.columns((n, n, n))  # origin i, from hub k to hub l
        loads = {"transfer": _entries(arc, moved, 1.0)}
        if self.single:
            leaving, arriving = (arc, x, -sent), (arc[:, None, :], x, -flow[:, :, None])
            loads |= {"collection": _entries(arc, x, sent), "distribution": _entries(arc.T, x, flow.sum(0)[:, None])}
            if "promise" in self.arrays:
                self._radii(x, builder.columns(1, upper=float(self.arrays["promise"]) * (1 + 1e-9)))
        else:
            near, each = np.where(self.d <= self.model.get("max_access", INF), INF, 0), np.arange(n**3).reshape(n, n, n)
            first, last = builder.columns((n, n), upper=near), builder.columns((n, n, n), upper=near)
            leaving, arriving, served = (arc, first, -1), (arc[:, :, None], last, -1), [(arc[:, None, :], last, 1)]
            loads |= {"collection": _entries(arc, first, 1.0), "distribution": _entries(arc, last, 1.0)}
            if "direct" in self.model:
                non_stop = builder.columns((n, n), upper=flow * (1 - np.eye(n)))
                served, loads["direct"] = [*served, (arc, non_stop, 1)], _entries(arc, non_stop, 1.0)
            builder.add(Rows.triplets(n * n, *served, lower=flow.ravel(), upper=flow.ravel()))
            builder.add(Rows.triplets(n * n, (arc, first, 1), (arc, hub, -sent), upper=0))
            builder.add(Rows.triplets(n**3, (each, last, 1), (each, hub[:, None], -flow[:, None, :]), upper=0))
        builder.add(Rows.triplets(n * n, (arc[:, :, None], moved, 1), leaving, lower=0, upper=0))
        builder.add(Rows.triplets(n * n, (arc[:, None, :], moved, 1), arriving, lower=0, upper=0))
        return loads

    def _routes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each origin, destination and two hubs: whether the route is kept, its time, and whether it is late."""
        model, d, n = self.model, self.d, self.n
        legs = d[:, None, :, None], d, d.T[None, :, None, :]
        time = legs[0] + model.get("transfer_time", 1) * legs[1] + legs[2]
        late = time > self.arrays.get("promise", INF) * (1 + 1e-9)
        keep = (np.maximum(legs[0], legs[2]) <= model.get("max_access", INF)) & (~late | ("on_time" in model))
        if _has_dominance(self.recipe):
            handling = self.arrays.get("handling_cost", np.zeros(n))
            cost = model["collection"] * legs[0] + model["transfer"] * legs[1] + model["distribution"] * legs[2]
            cost = time if _is_centre(self.recipe) else cost + handling[:, None] + handling * (1 - np.eye(n))
            cost, (k, l) = np.where(keep, cost, INF), np.indices((n, n))
            for a, b, ties in ((k, k, k != l), (l, l, k != l), (l, k, k > l)):
                rival = cost[:, :, a, b]
                keep &= ~(((rival < cost) | ((rival == cost) & ties)) & (late[:, :, a, b] <= late))
        return keep, time, late

    def _paths(
        self, flow: np.ndarray, hub: np.ndarray, x: np.ndarray, worst: np.ndarray | None = None
    ) -> dict[str, Entries]:
        (keep, time, late), n, arc, add = self._routes(), self.n, self.arc, self.builder.add
        i, j, k, l = np.nonzero(keep)
        share, pair, amount, each = (
            self.builder.columns(len(i)),
            arc[i, j],
            flow[i, j],
            np.arange(n**3).reshape(n, n, n),
        )
        loads = {"collection": (arc[i, k], share, amount), "transfer": (arc[k, l], share, amount)}
        loads["distribution"], served = (arc[l, j], share, amount), [(pair, share, 1)]
        if "direct" in self.model:
            non_stop = self.builder.columns((n, n), upper=1 - np.eye(n))
            served, loads["direct"] = [*served, (arc, non_stop, 1)], _entries(arc, non_stop, flow)
        add(Rows.triplets(n * n, *served, lower=1, upper=1))
        if self.single:
            least = -INF if "direct" in self.model else 0
            for stop, allocation in ((k, x[:, None, :]), (l, x[None])):
                add(Rows.triplets(n**3, (pair * n + stop, share, 1), (each, allocation, -1), lower=least, upper=0))
        else:
            visits = (pair * n + k, share, 1), ((pair * n + l)[k != l], share[k != l], 1)
            add(Rows.triplets(n**3, *visits, (each, hub, -1), upper=0))
        if "on_time" in self.model:
            add(Rows.of(share[late[keep]], amount[late[keep]], upper=(1 - self.model["on_time"]) * flow.sum()))
        if worst is not None:
            add(Rows.triplets(n * n, (pair, share, time[keep]), (arc, worst, -1), upper=0))
        return loads

    def _on_loads(self, loads: dict[str, Entries], hub: np.ndarray) -> None:
        """The costs, and the rows of capacities, sizes, trucks and emissions."""
        model, n, d, add, site = self.model, self.n, self.d.ravel(), self.builder.add, np.arange(self.n)
        for kind, (arc, columns, amount) in loads.items():
            self._pay(columns, model[kind] * d[arc] * amount)
        (arc, columns, amount), (lane, moved, load) = loads["collection"], loads["transfer"]
        lanes = tuple(part[lane // n != lane % n] for part in (lane, moved, load))
        visits = [(arc % n, columns, amount), (lanes[0] % n, *lanes[1:])]
        for at, columns, amount in visits if "handling_cost" in self.arrays else ():
            self._pay(columns, self.arrays["handling_cost"][at] * amount)
        held = visits if model.get("capacity_counts") == "throughput" else visits[:1]
        if "capacity" in self.arrays:
            add(Rows.triplets(n, *held, (site, hub, -self.arrays["capacity"]), upper=0))
        if "sizes" in model:
            capacity, cost = np.array([(size["capacity"], size["cost"]) for size in model["sizes"]]).T
            size = self.builder.columns((n, len(cost)), upper=1, integer=True)
            add(Rows.triplets(n, (site[:, None], size, 1), (site, hub, -1), lower=0, upper=0))
            add(Rows.triplets(n, *held, (site[:, None], size, -capacity), upper=0))
            self._pay(size, cost)
        if "truck" in model:
            trucks = self.builder.columns(n * n, integer=True)
            add(Rows.triplets(n * n, lanes, (self.arc.ravel(), trucks, -model["truck"]["capacity"]), upper=0))
            self._pay(trucks, model["truck"]["cost"] * d)
        if "emissions" in model:
            terms = ((0, at, model["emissions"][kind] * d[arc] * amount) for kind, (arc, at, amount) in loads.items())
            add(Rows.triplets(1, *terms, upper=self.recipe.objectives["limits"]["emissions"]))
