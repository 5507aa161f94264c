"""The Executor hook: run independent solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from spokewise.base.plugin import Plugin

if TYPE_CHECKING:
    from spokewise.solving.context import Context

T = TypeVar("T")
R = TypeVar("R")


class Executor(Plugin, ABC):
    """Runs independent tasks. The recipe's `[executor]` table chooses one; "local" is the default."""

    @abstractmethod
    def map(self, function: Callable[[T, Context], R], items: Sequence[T], context: Context) -> Iterator[R]:
        """Yield `function(item, context)` for each item, in order. All of these can be pickled."""
