"""`solve` and `evaluate`: from a recipe to an audited result."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np

from spokewise.base.boundary import naming_plugins
from spokewise.base.clock import Clock, Unstoppable, catching_signals, watching
from spokewise.base.errors import InputError, Refusal, Stopped
from spokewise.base.files import check_writable, pack
from spokewise.base.jit import cores
from spokewise.base.registry import Registry, installed
from spokewise.contracts.study import Study
from spokewise.data.cases import resolved
from spokewise.data.cells import table_files
from spokewise.data.recipe import Recipe
from spokewise.data.recipe_files import recipe_at
from spokewise.data.result import Result
from spokewise.problem.linear import INF
from spokewise.problem.problem import Outcome, Problem
from spokewise.run import recording
from spokewise.run.checkpoint import Checkpoint
from spokewise.run.provenance import provenance
from spokewise.run.recorder import Recorder
from spokewise.solving.context import Context, decomposers_for
from spokewise.solving.search import Search

Path: TypeAlias = str | os.PathLike[str]
Listener: TypeAlias = Callable[[str, Mapping[str, Any]], None]
"""A function of an event's name and its fields. `EVENTS` describes them."""

GRACE = 0.5
"""The seconds past the time limit that making the result may take."""


def solve(
    recipe: Recipe | Mapping[str, Any] | Path,
    *,
    time_limit: float | None = None,
    workers: int | None = None,
    out: Path | None = None,
    start: Result | Path | None = None,
    resume: bool = False,
    registry: Registry | None = None,
    listeners: Iterable[Listener] = (),
    paranoid: bool = False,
) -> Result:
    """Solve a recipe, given as a Recipe, as its tables or as a file. Ctrl-C returns the best solution so far.

    Args:
        time_limit: in seconds.
        workers: the most threads and processes together. The default is every core.
        out: where to write the result, and again each time that it improves.
        start: an earlier result, whose design is tried first.
        resume: whether to skip the steps that an earlier solve with the same `out` finished.
        registry: the plugins, if not just the installed ones.
        listeners: each is called with the name and the fields of every event.
        paranoid: whether to test cuts on further designs, and to raise an error at any false bound.
    """
    with catching_signals(pass_on=True):
        run = Run(as_recipe(recipe), time_limit, workers, out, registry, listeners)
        run.context.paranoid = paranoid
        return run.solve(start, resume)


def evaluate(recipe: Recipe | Mapping[str, Any] | Path, given: Mapping[str, Any], **options: Any) -> Result:
    """Price a design. What `given` leaves open is chosen as well as it can be. The options are those of `solve`."""
    recipe = as_recipe(recipe)
    return solve(attrs.evolve(recipe, given={**recipe.given, **given}), **options)


def as_recipe(recipe: Recipe | Mapping[str, Any] | Path) -> Recipe:
    """A Recipe from itself, its tables or its file."""
    if isinstance(recipe, Recipe):
        return recipe
    return Recipe.of(recipe) if isinstance(recipe, Mapping) else recipe_at(recipe)


def context_for(recipe: Recipe, registry: Registry | None = None, **fields: Any) -> Context:
    """The context in which a recipe is solved."""
    return Context(registry or installed(), recipe.decomposer, recipe.executor, recipe.seed, **fields)


@contextlib.contextmanager
def blaming(recipe: Recipe) -> Iterator[None]:
    """Name the recipe's file, or the command line, in input errors that name no file, and a plugin that fails."""
    try:
        with naming_plugins():
            yield
    except InputError as error:
        changed = any(f"{error.place}.".startswith(f"{key}.") for key in recipe.folders)
        error.file = error.file or (f"{recipe.file}, as changed" if changed and recipe.file else recipe.file)
        raise


class Run:
    """One solve of one recipe. Making it reads the data, and refuses whatever can be refused before solving."""

    def __init__(
        self,
        recipe: Recipe,
        time_limit: float | None = None,
        workers: int | None = None,
        out: Path | None = None,
        registry: Registry | None = None,
        listeners: Iterable[Listener] = (),
    ) -> None:
        if time_limit is not None and not time_limit >= 0:
            raise InputError(f"must be a number of seconds, not {time_limit}", place="time limit")
        if workers is not None and workers < 1:
            raise InputError(f"must be at least 1, not {workers}", place="workers")
        if out is not None:
            check_writable(out)
        clock, self.out = Clock.of(time_limit), out
        with blaming(recipe):
            self.table_files = table_files(recipe)
            recipe = self.recipe = resolved(recipe, registry or installed())
        self.context = context_for(recipe, registry, workers=workers or cores(), listeners=(self._hear, *listeners))
        self.problem: Problem | None = None
        self.result: Result | None = None
        self.notes: list[str] = []
        self._checkpoint: Checkpoint | None = None
        self._improved: Search | None = None
        self._due = min(INF if out is None else 1.0, INF if time_limit is None else time_limit / 40)
        self._writing = self._held = 0.0
        self._incumbents = 0
        with blaming(recipe):
            if recipe.decomposer:
                decomposers_for(recipe.decomposer, self.context)
            self.read = Study.read(recipe, self.context)
            self.study = Study.of(recipe, self.context, self.read)
        inputs = [source.path for source in self.read.sources.values()] + [recipe.file] * bool(recipe.file)
        inputs += self.table_files
        if out is not None and os.path.realpath(out) in [os.path.realpath(str(path)) for path in inputs]:
            raise InputError("is one of the inputs, which the result would replace", out)
        self.context.clock = self.context.overall = Clock(time.monotonic(), clock.deadline)
        self._recorder = Recorder(self.study, self.context, clock)

    def solve(self, start: Result | Path | None = None, resume: bool = False) -> Result:
        """Solve, audit, and write the result if there is a place for it."""
        study, context = self.study, self.context
        with blaming(self.recipe):
            designs = self._resume(resume) + self._designs(start)
            try:
                self.problem = self._recorder.problem = None if study.sampler else study.problem(context)
                outcome = study.solve(context, self.problem, designs)
            except Stopped as error:
                outcome = Outcome("stopped", reason=str(error))
            except MemoryError:
                cause = "there is not enough memory; use fewer nodes or scenarios, or the default decomposer"
                raise Refusal(cause) from None
            self._improved, cut_short = None, context.clock.expired or outcome.fields.get("unfinished")
            result = self.result = self._recorder.result(outcome, self._origin, self.notes, final=True)
        if self.out is not None:
            result.save(self.out)
        if self._checkpoint:
            self._checkpoint.write(now=True) if cut_short else self._checkpoint.discard()
        return result

    @cached_property
    def _origin(self) -> dict[str, Any]:
        origin = provenance(self.recipe, self.study, self.read)
        origin["folders"] |= {"tables": self.table_files} if self.table_files else {}
        return origin

    def _resume(self, resume: bool) -> list[np.ndarray]:
        if self.out is None or (os.path.exists(self.out) and not os.path.isfile(self.out)):
            if resume:
                raise InputError("needs --out, the result file of the solve to resume", place="--resume")
            return []
        written = attrs.evolve(self.recipe, data={}, given=self.study.given).table()
        written["data"] = self._origin["recipe"].get("data")
        self._checkpoint = Checkpoint(self.out, {**self._origin, "recipe": pack(written)}, self.context)
        if not resume:
            return []
        self._checkpoint.load()
        earlier = Result.load(self.out) if os.path.exists(self.out) else None
        return self._designs(earlier) if earlier and earlier.found else []

    def _designs(self, start: Result | Path | None) -> list[np.ndarray]:
        if start is None:
            return []
        result = start if isinstance(start, Result) else Result.load(start)
        if not result.found:
            raise InputError("holds no design to start from", result.file)
        size = len(self.study.formulate(self.study.instance).design)
        try:
            points = result.get("front") or [result]
            if any(point["design"]["size"] != size for point in points):
                raise InputError("its design belongs to another model or other nodes", result.file)
            return [recording.design_in(point) for point in points]
        except (KeyError, TypeError, IndexError):
            raise InputError("is damaged", result.file, "design") from None

    def _hear(self, event: str, fields: Mapping[str, Any]) -> None:
        if event == "note" and fields["text"] not in self.notes:
            self.notes.append(fields["text"])
        elif event == "checkpoint" and self._checkpoint:
            with contextlib.suppress(InputError):
                self._checkpoint.write()
        elif event == "incumbent" and fields["search"].problem is self.problem and not self.study.objectives:
            self._improved, self._incumbents = fields["search"], self._incumbents + 1
            if self._incumbents == 1 and self.study.handlers and self.context.clock.left < INF:
                return  # a far better one mostly follows, and auditing the scenarios may take all the time
        due = fields["seconds"] >= self._due or (event == "waiting" and self._checkpoint)
        if self._improved and due and self.context.clock.left >= self._writing:
            search, self._improved = self._improved, None
            self._draft(search)

    def _draft(self, search: Search) -> None:
        """Make and save the result as it stands. That shows how much of the time limit to keep for the last one."""
        clock, began = self.context.clock, self.context.clock.elapsed
        bound = -INF if self.context.doubts else search.bound
        outcome = attrs.evolve(search.outcome(), status="feasible", bound=bound, reason="the solve had not ended")
        try:
            with watching(Unstoppable()):
                result = self._recorder.result(outcome, self._origin, self.notes, final=False)
        except Stopped:  # time is up, so the last result follows at once
            return
        if self.out is not None and self._checkpoint and not clock.expired:
            with contextlib.suppress(InputError):  # the disk may have room again by the end
                result.save(self.out)
        self._writing = clock.elapsed - began
        self._due = began + max(1, 10 * self._writing) if self._checkpoint else INF
        if (more := 1.2 * self._writing - GRACE - self._held) > 0:
            clock.hold_back(more)
            self._held += more
