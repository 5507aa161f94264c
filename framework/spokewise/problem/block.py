"""Blocks: the recourse, chosen once the design and the scenario are known."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TypeAlias

import attrs
import numpy as np

from spokewise.base.errors import AuditError
from spokewise.problem.linear import Builder, Linear, Rows

Weights: TypeAlias = Mapping[str, float]
"""A weight for each of some outputs of a block. The block is asked to minimise the weighted sum."""

Plan: TypeAlias = dict[str, np.ndarray]
"""A block's recourse at one design, as named numeric arrays. It is saved in the result."""


@attrs.frozen(eq=False)
class Recourse:
    """A block as a sparse program. Rows and outputs number the design's columns first, then the block's own.

    Attributes:
        lower, upper, integer: for the block's own columns.
        part: the part that each own column belongs to, if the block has several. No row spans two parts.
    """

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: Rows
    outputs: Mapping[str, Linear]
    part: np.ndarray | None = None

    @classmethod
    def of(cls, builder: Builder, outputs: Mapping[str, Linear], part: np.ndarray | None = None) -> Recourse:
        """The recourse collected in a `Builder(width)`."""
        return cls(*builder.finish(), outputs, part)

    def __len__(self) -> int:
        return len(self.lower)

    def cost(self, weights: Weights) -> Linear:
        """The weighted sum of outputs."""
        return Linear.combine((weight, self.outputs[name]) for name, weight in weights.items())


class Block(ABC):
    """Owns recourse variables, and exposes named linear outputs over them and the design.

    `width` and `recourse` are all that a block needs. The other methods are shortcuts, and are where speed comes from.
    Blocks are picklable, never change, and compare by identity.
    """

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of design variables. The block's own columns are numbered from here."""

    @abstractmethod
    def recourse(self) -> Recourse:
        """State the block as a sparse program. It is called only when needed, as it may be large."""

    @property
    def parts(self) -> int:
        """How many independent parts the block falls into once the design is fixed. Each may get its own cut."""
        return 1

    @property
    def integer(self) -> bool:
        """Whether the LP relaxation may be below the true value at an integer design. Large blocks override this."""
        return bool(self.recourse().integer.any())

    @property
    def complete(self) -> bool:
        """Whether every feasible design is known to have a recourse."""
        return False

    @property
    def determined(self) -> bool:
        """Whether a design leaves the recourse no choice, so that its outputs never have to be traded off."""
        return False

    @property
    def error(self) -> float:
        """How far `price` may be off for a weight of 1, where that is more than round-off in the value."""
        return 0.0

    def size(self) -> float:
        """About how many nonzeros `recourse` has. Large blocks override this, to be refused before they are built."""
        return len(self.recourse().rows.values)

    def price(self, x: np.ndarray, weights: Weights) -> float | None:
        """The least weighted sum of outputs at a feasible design: inf if there is no recourse, None to use the LP."""
        return None

    def plan(self, x: np.ndarray, weights: Weights) -> Plan | None:
        """A recourse that attains `price`, or None to use the LP."""
        return None

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        """The plan for the values `y` of the block's own columns."""
        used = np.flatnonzero(y)
        return {"column": used, "value": y[used]}

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        """Check a plan with plain numpy and return every output. Raise AuditError if it is infeasible."""
        recourse = self.recourse()
        y = np.zeros(len(recourse))
        y[plan["column"].astype(np.int64)] = plan["value"]
        slack = 1e-6 * np.maximum(1, np.abs(y))
        if not ((y >= recourse.lower - slack) & (y <= recourse.upper + slack)).all():
            raise AuditError("a recourse variable is outside its bounds")
        if (np.abs(y - np.round(y))[recourse.integer] > 1e-6).any():
            raise AuditError("a recourse variable is not a whole number")
        both = np.concatenate([x[: self.width], y])
        if (broken := recourse.rows.violation(both) > 1e-6).any():
            raise AuditError(f"recourse row {broken.argmax() + 1} is broken")
        return {name: form.at(both) for name, form in recourse.outputs.items()}

    def unreduced(self) -> Block:
        """The same block, with plans of the same form, whose `recourse` leaves out no variable for being costly.

        A handler that moves the costs, or sets several scenarios' costs on one recourse, uses this one.
        """
        return self

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        """For a block that a handler made around others: their plans within this one, for the Model to describe."""
        return {}
