"""The CutGenerator hook: say whether a block can be cut, and make its Separator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from spokewise.base.plugin import Fit, Plugin
from spokewise.problem.block import Block, Weights
from spokewise.solving.cuts import Separator

if TYPE_CHECKING:
    from spokewise.problem.design import Design
    from spokewise.solving.context import Context


class CutGenerator(Plugin, ABC):
    """Says whether it fits a block, and makes a Separator for it."""

    @abstractmethod
    def fit(self, block: Block) -> Fit:
        """Say whether this block can be cut, and how well. Ask for its capabilities, not for a model's name."""

    @abstractmethod
    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        """The separator for the weighted sum of the block's outputs."""


@runtime_checkable
class DerivesCuts(Protocol):
    """A block made around others, whose cuts follow from theirs. It is used where no generator is tuned for it."""

    @property
    def inner(self) -> Sequence[Block]:
        """The blocks whose separators `derive` asks for."""

    def derive(self, weights: Weights, separator: Callable[[Block, Weights], Separator]) -> Separator:
        """This block's separator, given a way to get those of the inner blocks."""
