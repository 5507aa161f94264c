"""Capacitated facility location. The nodes of the instance are the sites."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import mip

from spokewise import Array, Instance, MipModel, option, relaxable


@attrs.frozen
class Facility(MipModel):
    """Open sites, and serve every customer from them within their capacities, at least cost."""

    name: ClassVar[str] = "facility"
    arrays: ClassVar[Mapping[str, Array]] = {
        "fixed_cost": Array(1, "The cost of opening each site."),
        "capacity": Array(1, "The most demand that each site can serve."),
        "demand": Array(0, "The demand of each customer."),
        "unit_cost": Array(1, "The cost of a unit of demand, with a row for each customer and a column for each site."),
    }
    costs: ClassVar[tuple[str, ...]] = ("fixed_cost", "unit_cost")
    goals: ClassVar[tuple[str, ...]] = ("transport_cost", "site_count")

    most: int | None = option(None, help="Open at most this many sites.", minimum=1)
    single_source: bool = option(False, help="Serve each customer from one site, which makes the recourse integer.")

    def design(self, m: mip.Model, data: Instance) -> Mapping[str, Any]:
        opened = m.add_vars(data.n, "open", var_type=mip.BINARY)
        if self.most is not None:
            m += mip.xsum(opened) <= self.most
        m.objective = mip.LinExpr(opened, data.array("fixed_cost", (data.n,)).tolist())
        return {"open": opened}

    def recourse(self, m: mip.Model, data: Instance, design: Mapping[str, Any]) -> Mapping[str, Any]:
        count = data.array("demand").size
        demand, capacity = data.array("demand", (count,)), data.array("capacity", (data.n,))
        cost = demand[:, None] * data.array("unit_cost", (count, data.n))
        kind, opened = mip.BINARY if self.single_source else mip.CONTINUOUS, design["open"]

        share = [m.add_vars(data.n, f"share_{i}", var_type=kind) for i in range(count)]
        for shares in share:
            relaxable(m.add_constr(mip.xsum(shares) == 1))
            for y, x in zip(shares, opened, strict=True):
                m += y <= x
        for j, x in enumerate(opened):
            m += mip.LinExpr([shares[j] for shares in share], demand.tolist()) <= capacity[j] * x

        transport = mip.LinExpr([y for shares in share for y in shares], cost.ravel().tolist())
        m.objective = transport
        return {"transport_cost": transport, "site_count": mip.xsum(opened)}

    def diagnose(self, instance: Instance) -> str | None:
        capacity = sum(sorted(instance.array("capacity", (instance.n,)), reverse=True)[: self.most])
        if (total := instance.array("demand").sum()) > capacity:
            return f"the demand is {total:g}, and the sites that may open hold {capacity:g} at most"
        return None
