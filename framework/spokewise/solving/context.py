"""What a plugin is handed while a solve runs: the clock, the seed, the other plugins and a way to solve."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from spokewise.base.boundary import fit_of, is_foreign, naming_plugins, passed_over, returned
from spokewise.base.clock import Clock, Unstoppable
from spokewise.base.errors import AuditError, InputError, Refusal, suggest
from spokewise.base.options import configure, option_fields
from spokewise.base.registry import Registry, installed
from spokewise.problem.problem import Outcome, Problem
from spokewise.solving.presolve import presolved
from spokewise.solving.pricing import Pricer

T = TypeVar("T")
R = TypeVar("R")

EVENTS = {
    "progress": "The bound or the incumbent has moved. It has `bound` and `best`, in the sense that users see, and the "
    "decomposer's counts, such as `rounds`, `cuts` and `nodes`.",
    "incumbent": "A better design was found. `search` is the `Search`, with the design as `x` and its loss as `value`.",
    "waiting": "Nothing will be reported for a while, as during one long MILP solve.",
    "checkpoint": "A step that `--resume` can skip has ended. `key` is its key in `Context.saved`.",
    "note": "`text` is for the user, and is saved among the result's notes.",
    "warning": "`text` is for the user at once, and is not saved.",
}
"""The events that listeners receive. A listener is called as `listener(event, fields)`, in the solving thread.

Every event has the fields `seconds`, since the solve began, and `label`, which names the inner solve that it comes from
and is empty for the main one. Solves in other processes emit nothing.
"""


@attrs.define(eq=False)
class Context:
    """The surroundings of one solve. A pickled one has one worker, no listeners and an empty memory.

    Attributes:
        decomposer: the recipe's `[decomposer]` table, or a Decomposer.
        executor: the recipe's `[executor]` table, or an Executor.
        label: which inner solve this is. It is empty for the solve whose outcome is the result.
        start: designs to try first in every solve.
        memory: anything that plugins keep from one solve to the next, such as cuts and designs.
        facts: what `fact` has recorded. They are saved in the result.
        doubts: why a fact is not proven. With any of these the result is never `optimal`.
        saved: finished steps, by key. They are written to the checkpoint, and are there again after `--resume`.
        listeners: each is called with an event's name and its fields.
        replay: whether facts may only be looked up, as in `verify`.
        overall: the clock of the whole run, of which `clock` may be a share.
        paranoid: whether to price further designs to test cuts with, and to end with an error at any false bound.
    """

    registry: Registry = attrs.field(factory=installed)
    decomposer: Any = attrs.field(factory=dict)
    executor: Any = attrs.field(factory=dict)
    seed: int = 0
    clock: Clock = attrs.field(factory=Clock)
    workers: int = 1
    label: str = ""
    start: tuple[np.ndarray, ...] = ()
    memory: dict[Any, Any] = attrs.field(factory=dict)
    facts: dict[str, Any] = attrs.field(factory=dict)
    doubts: list[str] = attrs.field(factory=list)
    saved: dict[str, Any] = attrs.field(factory=dict)
    listeners: tuple[Callable[[str, Mapping[str, Any]], None], ...] = ()
    replay: bool = False
    overall: Clock | None = None
    paranoid: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        sent = attrs.evolve(self, workers=1, executor={}, memory={}, saved={}, listeners=())
        return Context, attrs.astuple(sent, recurse=False)

    @property
    def solver(self) -> str:
        """The name of the LP and MILP solver that the recipe chose."""
        table = self.decomposer
        return table.get("solver", "cbc") if isinstance(table, Mapping) else table.solver

    def within(self, label: str, **changes: Any) -> Context:
        """The context for an inner solve. It shares memory, facts and doubts unless `changes` replaces them."""
        return attrs.evolve(self, label=f"{self.label}, {label}" if self.label else label, **changes)

    def exact(self) -> Context:
        """The context, with a decomposer that proves, for an optimum that defines the problem, as in hindsight."""
        if not self.decomposer or any(one.proves for one in decomposers_for(self.decomposer, self)):
            return self
        return attrs.evolve(self, decomposer={"solver": self.solver})

    def rng(self, *key: object) -> np.random.Generator:
        """A generator that depends only on the seed and on `key`, and so not on the order or place of the work."""
        digest = hashlib.sha256("/".join(map(str, key)).encode()).digest()
        return np.random.default_rng([self.seed, int.from_bytes(digest[:16], "big")])

    def solve(self, problem: Problem, start: Iterable[np.ndarray] = (), gap: float | None = None) -> Outcome:
        """Minimise the problem's first objective with the recipe's decomposer, or with the best that fits.

        `gap` replaces the decomposer's default gap if it is finer. One that the recipe sets is kept.
        """
        reduced, replaced = presolved(problem)
        decomposer = choose_decomposer(reduced, self)
        if gap is not None and isinstance(self.decomposer, Mapping) and "gap" not in self.decomposer:
            decomposer = attrs.evolve(decomposer, gap=min(gap, decomposer.gap))
        with naming_plugins():
            outcome = returned(decomposer, "solve", decomposer.solve(reduced, self, (*start, *self.start)), Outcome)
        if replaced and outcome.x is not None:
            plans = Pricer(reduced, self.solver, Unstoppable()).solution(outcome.x, outcome.plans).plans
            before = {new: old for old, new in replaced.items()}
            outcome = attrs.evolve(outcome, plans={before.get(block, block): plan for block, plan in plans.items()})
        return attrs.evolve(outcome, fields={"method": decomposer.name, **outcome.fields})

    def fact(self, key: str, compute: Callable[[], T]) -> T:
        """Compute something once and save it in the result, so that `verify` needs no solver. It must be JSON data."""
        if key not in self.facts:
            if self.replay:
                raise AuditError(f'the result lacks the fact "{key}"')
            self.facts[key] = compute()
        return self.facts[key]

    def save(self, key: str, value: Any) -> None:
        """Record a finished step in `saved`, as JSON data and numpy arrays."""
        self.saved[key] = value
        self.emit("checkpoint", key=key)

    def map(self, function: Callable[[T, Context], R], items: Sequence[T]) -> Iterator[R]:
        """Yield `function(item, context)` for each item in order, through the executor."""
        if not self.executor and (self.workers <= 1 or len(items) <= 1):
            return (function(item, self) for item in items)
        spec = {"use": "local", **self.executor} if isinstance(self.executor, Mapping) else self.executor
        return self.registry.make("executors", spec, "executor").map(function, items, self)

    def emit(self, event: str, **fields: Any) -> None:
        """Tell the listeners of an event. `EVENTS` lists those that Spokewise emits, and a plugin may add its own."""
        for listener in self.listeners:
            listener(event, {"label": self.label, "seconds": self.clock.elapsed, **fields})


def decomposers_for(table: Any, context: Context) -> list[Any]:
    """The decomposer that a table names or, without `use`, every one that takes its keys."""
    if not isinstance(table, Mapping) or "use" in table:
        return [context.registry.make("decomposers", table, "decomposer")]
    classes = list(context.registry.all("decomposers").values())
    known = {name for cls in classes for name in option_fields(cls)}
    for key in set(table) - known:
        raise InputError(f"unknown option; {suggest(key, known)}", place=f"decomposer.{key}")
    made, errors = [], [InputError(f"no decomposer takes all of {', '.join(table)}", place="decomposer")]
    for cls in classes:
        if set(table) <= set(option_fields(cls)):
            try:
                made.append(configure(cls, table, "decomposer"))
            except InputError as error:
                errors.append(error)
            except Exception as error:
                if not is_foreign(cls):
                    raise
                context.emit("note", text=passed_over(cls, error))
    if not made:
        raise errors[-1]
    return made


def choose_decomposer(problem: Problem, context: Context) -> Any:
    """The context's decomposer if it fits the problem, or the best exact one if it names none."""

    def report(text: str) -> None:
        context.emit("note", text=text)

    table = context.decomposer
    unnamed = report if isinstance(table, Mapping) and "use" not in table else None
    fits = [(fit_of(one, problem, context, report=unnamed), one) for one in decomposers_for(table, context)]
    fit, best = max(fits, key=lambda pair: pair[0].rank)
    if fit.rank > 0 or (fit and (len(fits) == 1 or context.decomposer)):
        return best
    others = decomposers_for({}, context)
    working = ", ".join(other.name for other in others if fit_of(other, problem, context, report=report))
    causes = "; ".join(f"{decomposer.name} does not fit: {fit.reason}" for fit, decomposer in fits if not fit)
    raise Refusal(
        f"{causes}. {f'What would work: {working}' if working else 'Nothing installed fits'}", place="decomposer"
    )
