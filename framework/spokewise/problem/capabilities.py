"""What a block may offer a handler. A handler asks with `isinstance`, never for a model's name."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from spokewise.problem.block import Block, Plan, Weights
from spokewise.problem.design import Design
from spokewise.problem.linear import Linear


@attrs.frozen(eq=False)
class Budget:
    """An adversary adds `share · change` to an array, with each share in [0, 1] and their sum at most `gamma`.

    `change` has the array's full shape, is negative where a fall hurts, and is 0 where the entry is certain.
    """

    array: str
    change: np.ndarray
    gamma: float

    def worst(self, harm: np.ndarray) -> np.ndarray:
        """The shares that hurt most, given what each entry's full change adds to the loss."""
        shares = np.zeros(harm.size)
        shares[np.argsort(-harm.ravel(), kind="stable")] = np.clip(self.gamma - np.arange(harm.size), 0, 1)
        return shares.reshape(harm.shape) * (harm > 0)


@runtime_checkable
class Budgeted(Protocol):
    """A block that is a worst case under a budget. Its plan may hold the adversary's shares, as "worst"."""

    @property
    def budget(self) -> Budget | None:
        """What the adversary may do."""

    def harm(self, x: np.ndarray, plan: Plan) -> np.ndarray:
        """What the full change of each entry of the array adds to the loss under this plan."""


@runtime_checkable
class TakesBudget(Protocol):
    """A block with a tuned form of its own worst case."""

    def under_budget(self, budget: Budget, weights: Weights) -> Block | None:
        """A block whose output "loss" is this one's weighted sum at its worst, or None for the generic form."""


@runtime_checkable
class ChargesDesign(Protocol):
    """A block whose data also sets some costs of the design. Its tuned worst case covers any change in those too."""

    def design_cost(self, weights: Weights) -> Linear:
        """The part of the design's cost that comes with this weighted sum of the outputs."""


@runtime_checkable
class SharesRecourse(Protocol):
    """A block with a tuned form of one recourse that serves several scenarios."""

    def shared(self, blocks: Sequence[Block], weights: Weights, offsets: np.ndarray) -> Block | None:
        """A block whose output "loss" is the largest `weighted sum + offset` over `blocks`, all under one recourse.

        `blocks` begins with this one. Return None for the generic form, also where they differ in more than costs.
        """


@attrs.frozen(eq=False)
class OutputLimit:
    """The constraint that a block's weighted sum of outputs, plus a form over the design, is at most `value`."""

    weights: Weights
    design: Linear
    value: float
    name: str


@runtime_checkable
class TakesLimits(Protocol):
    """A block that can hold limits on its own outputs, and so keep its tuned prices and cuts under them."""

    @property
    def flexible(self) -> bool:
        """Whether `limited` is of any use, as it is where the block has several outputs."""

    @property
    def main_output(self) -> str:
        """The output that every limited block still states."""

    def takes(self, limit: OutputLimit, alone: bool) -> bool:
        """Whether `limited` should hold this limit. It is `alone` if nothing so far weighs the outputs otherwise."""

    def limited(self, outputs: Collection[str], limits: Sequence[OutputLimit]) -> Block:
        """The block within these limits, with plans of the same form. It need state only these outputs."""

    def ruled_out(self, design: Design) -> np.ndarray:
        """The design columns that are 0 in every design that has a recourse."""


@runtime_checkable
class Bottleneck(Protocol):
    """A block with an output that is the largest of finitely many values, such as the longest time of a route."""

    def bottleneck_bound(self, output: str, design: Design) -> float | None:
        """A lower bound on such an output at every design, or None if the output is of another kind."""


@runtime_checkable
class Switched(Protocol):
    """A block in which the entries of a 0/1 array switch design variables off."""

    def switches(self, array: str) -> np.ndarray | None:
        """The design column that each entry of `array` multiplies, or None if the array does not work that way.

        The block must then depend on the array only through those products, and never gain from a 0.
        """
