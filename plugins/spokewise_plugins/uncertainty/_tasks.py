"""Related solves through the executor, such that the results do not depend on where they run."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from spokewise import Context

T = TypeVar("T")
R = TypeVar("R")

INSIDE = "inside a task"
"""A key of the memory while a task runs."""

_LARGEST = 50_000_000
"""The most bytes of one entry of the memory that are sent along with each task."""


def each(
    function: Callable[[T, Context], R], items: Sequence[T], context: Context, *, lead: bool = True
) -> Iterator[R]:
    """Yield `function(item, context)` for each item in order.

    With `lead`, the first runs here and adds its cuts, designs and facts to the context. Every other one starts from
    its own copy of those, whatever has run before it in its process. Within a task, items run one after another and
    share all of that.
    """
    if INSIDE in context.memory:
        yield from (function(item, context) for item in items)
        return
    if lead and items:
        context.memory[INSIDE] = True
        try:
            first, items = function(items[0], context), items[1:]
        finally:
            del context.memory[INSIDE]
        yield first
    if items:
        yield from context.map(_Task(function, _packed(context.memory), dict(context.facts)), items)


@attrs.frozen(eq=False)
class _Task:
    function: Callable[[Any, Context], Any]
    memory: list[bytes]
    facts: Mapping[str, Any]

    def __call__(self, item: Any, context: Context) -> Any:
        memory = {} if context.clock.expired else dict(map(pickle.loads, self.memory))
        memory[INSIDE] = True
        return self.function(item, attrs.evolve(context, memory=memory, facts=dict(self.facts), doubts=[]))


def _packed(memory: Mapping[Any, Any]) -> list[bytes]:
    entries = []
    for entry in memory.items():
        with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError, ValueError):  # such as a warm LP
            entries.append(pickle.dumps(entry, pickle.HIGHEST_PROTOCOL))
    return [entry for entry in entries if len(entry) <= _LARGEST]
