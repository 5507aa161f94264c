"""The worst case of any LP recourse under a budget, as one block.

The loss is linear in the adversary's shares and in the recourse, so max and min swap, and the inner maximum is replaced
by its dual: gamma · θ + Σ s, with s ≥ harm − θ for each entry.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from spokewise import AuditError, Block, Budget, Builder, Linear, Plan, Recourse, Rows, Weights, unit_of


@attrs.frozen(eq=False, slots=False)
class WorstCase(Block):
    """The output "loss" is the blocks' weighted outputs, plus the most that the adversary can add.

    An entry may move either way, so its harm is the size of its row in `exposure`. A plan holds the non-zero columns,
    the design's included, as `column` and `value`.

    Attributes:
        lower: the design's lower bounds.
        exposure: see `Probe.exposure`.
    """

    lower: np.ndarray
    blocks: Mapping[Block, Weights]
    exposure: Rows
    budget: Budget

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def integer(self) -> bool:
        return False

    @property
    def complete(self) -> bool:
        return all(block.complete for block in self.blocks)

    def size(self) -> float:
        return sum(block.unreduced().size() for block in self.blocks) + len(self.exposure.values)

    @cached_property
    def _spans(self) -> list[slice]:
        """The columns of each block."""
        ends = np.cumsum([self.width, *(len(block.unreduced().recourse()) for block in self.blocks)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def _one(self) -> int:
        """The column that is the constant 1."""
        return self._spans[-1].stop if self._spans else self.width

    def recourse(self) -> Recourse:
        builder, forms = Builder(self.width), []
        for block, weights in self.blocks.items():
            stated = block.unreduced().recourse()
            own = np.concatenate([np.arange(block.width), builder.columns(len(stated), stated.lower, stated.upper)])
            builder.add(stated.rows.remap(own))
            forms.append((1.0, stated.cost(weights).remap(own)))
        builder.columns(1, 1, 1)
        exposure = self.exposure.take(np.flatnonzero(self.exposure.lengths))
        signed = np.concatenate([self.lower, builder.finish()[0]])[exposure.indices] < 0
        unit = unit_of([Linear(exposure.indices, exposure.values)])
        level, excess = builder.columns(1), builder.columns(len(exposure))
        for sign in (1, -1):
            can = np.flatnonzero(exposure.row_sums(signed | (sign * exposure.values > 0)))
            side = exposure.take(can)
            harm = attrs.evolve(side, values=sign * side.values / unit, upper=np.zeros(len(can)))
            builder.add(harm.beside(Rows.of(np.stack(np.broadcast_arrays(level, excess[can]), 1), -1)))
        forms += [(unit * self.budget.gamma, Linear.of(level)), (unit, Linear.of(excess))]
        return Recourse.of(builder, {"loss": Linear.combine(forms)})

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        if self.blocks or weights["loss"] < 0:
            return None
        return weights["loss"] * self.audit(x, self.plan(x, weights) or {})["loss"]

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        return None if self.blocks else self.plan_from(x, np.empty(0))

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        return super().plan_from(x, np.concatenate([x[: self.width], y[: self._one - self.width]]))

    def _values(self, plan: Plan) -> np.ndarray:
        values = np.zeros(self._one + 1)
        values[plan["column"].astype(np.int64)] = plan["value"]
        values[-1] = 1
        return values

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full change of each entry adds to the loss."""
        return np.abs(self.exposure.dot(self._values(plan))).reshape(self.budget.change.shape)

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        values, harm = self._values(plan), self.harm(x, plan)
        if not np.allclose(values[: self.width], x[: self.width], rtol=1e-9, atol=1e-9):
            raise AuditError("the worst case belongs to another design")
        loss = float(np.vdot(self.budget.worst(harm), harm))
        for (block, weights), span in zip(self.blocks.items(), self._spans, strict=True):
            found = Block.audit(block.unreduced(), x, Block.plan_from(block, x, values[span]))
            loss += sum(weight * found[name] for name, weight in weights.items())
        return {"loss": loss}

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        values, plans = self._values(plan), {}
        for block, span in zip(self.blocks, self._spans, strict=True):
            plans[block] = block.unreduced().plan_from(values[: self.width], values[span])
        return plans
