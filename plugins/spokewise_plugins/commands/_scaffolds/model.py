"""A two-stage model in python-mip."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import mip

from spokewise import Array, Instance, MipModel, option


@attrs.frozen
class MyPlugin(MipModel):
    """Open depots before the demand is known, and then serve each site from them or pay a penalty."""

    name: ClassVar[str] = "my-plugin"
    arrays: ClassVar[Mapping[str, Array]] = {
        "fixed_cost": Array(1, "The cost of opening a depot at each site."),
        "capacity": Array(1, "The most that each depot can send."),
        "demand": Array(1, "What each site needs."),
        "distance": Array(2, "The cost of a unit from each site to each site."),
    }
    costs: ClassVar[tuple[str, ...]] = ("fixed_cost", "distance")
    hub_variables: ClassVar[str] = "open"

    penalty: float = option(100.0, help="The cost of a unit that is not served.", minimum=0)

    def design(self, m: mip.Model, data: Instance) -> Mapping[str, Any]:
        opened = m.add_var_tensor((data.n,), "open", var_type=mip.BINARY)
        m.objective = mip.xsum(opened * data.array("fixed_cost", (data.n,)))
        return {"open": opened}

    def recourse(self, m: mip.Model, data: Instance, design: Mapping[str, Any]) -> None:
        n = data.n
        demand, capacity = data.array("demand", (n,)), data.array("capacity", (n,))
        sent, short = m.add_var_tensor((n, n), "sent"), m.add_var_tensor((n,), "short")
        for k in range(n):
            m += mip.xsum(sent[k]) <= capacity[k] * design["open"][k]
            m += mip.xsum(sent[:, k]) + short[k] == demand[k]
        m.objective = mip.xsum((sent * data.array("distance", (n, n))).flat) + self.penalty * mip.xsum(short)
