"""A Study is a recipe with its data read and its plugins made: a model under a stack of handlers."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs
import numpy as np

from spokewise.base.boundary import naming_plugins, returned
from spokewise.base.clock import watching
from spokewise.base.errors import InputError, Refusal, suggest
from spokewise.contracts import copies, what_ifs
from spokewise.contracts.faults import outcome_fault, problem_fault
from spokewise.contracts.feature import declared_arrays, make_model
from spokewise.contracts.uncertainty import Stack, UncertaintyHandler
from spokewise.data.cases import cases_of, resolved
from spokewise.data.cells import read_cells
from spokewise.data.instance import Instance
from spokewise.problem.problem import Objective, Outcome, Problem

if TYPE_CHECKING:
    from spokewise.contracts.answer import Answer, Case
    from spokewise.contracts.model import Model
    from spokewise.contracts.objectives import MultiObjective
    from spokewise.data.recipe import Recipe
    from spokewise.solving.context import Context

T = TypeVar("T")


@attrs.frozen
class Sampler(UncertaintyHandler):
    """An outermost handler that solves the study within it many times, and so gives estimates."""

    depth: ClassVar[int] = 0

    def rewrite(self, inner: Stack, instance: Instance, context: Context) -> Problem:
        return inner(instance)

    @abstractmethod
    def solve(self, study: Study, context: Context) -> Outcome:
        """Choose a design for `study`, which has every handler but this one. Set the outcome's `sign`."""

    @abstractmethod
    def recompute(self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context) -> float:
        """The objective that `solve` reported for the design `x`, as users see it, given the keys of the result."""

    def restate(self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context) -> Mapping[str, Any]:
        """The keys of the result that can be worked out again without a search, for `verify` to compare."""
        return {"objective": self.recompute(study, x, fields, context)}

    def shown(self, study: Study, fields: Mapping[str, Any], context: Context) -> Study:
        """The study in which the chosen design's recourse is described and saved. The default is the nominal one."""
        return attrs.evolve(study, handlers=(), objectives=None, given={})


@attrs.frozen(eq=False, slots=False)
class Study:
    """What is to be solved. `attrs.evolve` gives a variant, such as the same study on a sample.

    Attributes:
        handlers: outermost first.
        given: the recipe's `[given]` table.
        leaves: the first instance that the stack reached in each scenario, with the model's problem for it.
        splits: for a leaf that stands for many outcomes, such as independent failures, its cases in an answer.
        records: what handlers noted while rewriting, to describe the answer with.
    """

    model: Model
    instance: Instance
    handlers: tuple[UncertaintyHandler, ...] = ()
    objectives: MultiObjective | None = None
    given: Mapping[str, Any] = attrs.field(factory=dict)
    leaves: dict[Any, tuple[Instance, Problem]] = attrs.field(factory=dict, init=False, repr=False)
    splits: dict[Any, Callable[[Answer], Iterable[Case]]] = attrs.field(factory=dict, init=False, repr=False)
    records: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False)
    _built: dict[Any, tuple[Instance, Any]] = attrs.field(factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.model, self.instance, self.handlers, self.objectives, self.given)

    @classmethod
    def read(cls, recipe: Recipe, context: Context) -> Instance:
        """The recipe's data, before the model completes it."""
        from spokewise.data.loading import load_instance

        recipe, registry = resolved(recipe, context.registry), context.registry
        return load_instance(recipe, declared_arrays(make_model(recipe, registry), registry), registry)

    @classmethod
    def of(cls, recipe: Recipe, context: Context, instance: Instance | None = None) -> Study:
        """Make the plugins and read the data, unless `instance` holds what `read` gave."""
        recipe, make = resolved(recipe, context.registry), context.registry.make
        model = make_model(recipe, context.registry)
        instance = instance or cls.read(recipe, context)
        instance = attrs.evolve(instance, random={**instance.random, **recipe.random})
        model, given = model.settle(instance, recipe.given, partial(read_cells, recipe, context.registry))
        handlers = _handlers(recipe.uncertainty or (), context)
        instance, notes = _prepared(model, instance, recipe, handlers, context)
        defaults = returned(model, "defaults", model.defaults(instance), Mapping)
        notes += returned(model, "warnings", model.warnings(instance), list)
        if recipe.uncertainty is None:
            handlers = _handlers(defaults.get("uncertainty", ()), context)
        elif recipe.case is not None:
            handlers = what_ifs.in_one_case(handlers, instance)
        spec = defaults.get("objectives") if recipe.objectives is None else recipe.objectives
        objectives, instance = make("objectives", spec, "objectives") if spec else None, _completed(instance, handlers)
        if copied := copies.asked_by(handlers, bool(objectives)):
            instance = attrs.evolve(instance, hints={**instance.hints, copies.HINT: copied})
        if objectives:
            wanted = objectives.wanted() or copies.in_play(instance)
            own = tuple(dict.fromkeys(copied.get(name, name) for name in wanted))
            instance = attrs.evolve(instance, hints={**instance.hints, "objectives": own})
            objectives, more = what_ifs.with_shares(objectives, model, instance, handlers)
            notes += more
        return cls(model, attrs.evolve(instance, notes=(*instance.notes, *notes)), handlers, objectives, given)

    @property
    def sampler(self) -> Sampler | None:
        """The outermost handler, if it samples."""
        return self.handlers[0] if self.handlers and isinstance(self.handlers[0], Sampler) else None

    @cached_property
    def within(self) -> Study:
        """The study without its sampler."""
        return attrs.evolve(self, handlers=self.handlers[1:]) if self.sampler else self

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The objectives in play: the first, or those that the multi-objective method trades off."""
        known = tuple(self.formulate(self.instance).objectives)
        usual = copies.in_play(self.instance) or self.model.goals or known
        names = self.objectives.wanted() or usual if self.objectives else known[:1]
        places = [(name, "objectives.names") for name in names]
        places += [(h.objective, f"uncertainty.{k}.objective") for k, h in enumerate(self.handlers) if h.objective]
        for name, place in places:
            if name not in known:
                raise InputError(f'{self.model.name} has no objective "{name}"; {suggest(name, known)}', place=place)
        if len(set(names)) < len(names):
            raise InputError("an objective is named twice", place="objectives.names")
        return names

    def formulate(self, instance: Instance) -> Problem:
        """The model's problem for a scenario. It is made once, so handlers that meet there share its blocks."""
        return self.once(None, instance, lambda: self.formulate_afresh(instance))

    def formulate_afresh(self, instance: Instance) -> Problem:
        """The model's problem, checked, with the copies of its objectives that handlers ask for. It is not kept."""
        with naming_plugins():
            stated = self._varied(instance) or self.model.formulate(instance)
            problem = returned(self.model, "formulate", stated, Problem, problem_fault)
        return copies.added_to(problem, instance)

    def _varied(self, instance: Instance) -> Problem | None:
        plain = instance.hints is self.instance.hints and copies.HINT not in instance.hints
        if not plain or "varied" not in vars(type(self.model)):
            return None
        ours, theirs = self.instance.arrays, instance.arrays
        changed = {name for name in {*ours, *theirs} if ours.get(name) is not theirs.get(name)}
        return self.model.varied(self.formulate(self.instance), instance, changed) if changed else None

    def once(self, what: Any, instance: Instance, make: Callable[[], T]) -> T:
        """Make something once for a scenario, so that every objective gets the same arrays and blocks."""
        key = what, instance.case, tuple((name, id(values)) for name, values in instance.arrays.items())
        if key not in self._built:
            self._built[key] = instance, make()
        return self._built[key][1]

    def stack(self, objective: str, context: Context) -> Stack:
        """The handlers that act on one objective."""
        return Stack(self, tuple(h for h in self.handlers if h.objective in (None, objective)), objective, context)

    def problem(self, context: Context) -> Problem:
        """The problem under every handler, with each objective in play and with the given part of the design fixed."""
        with watching(context.clock):
            names = self.names
        problems = [self.stack(name, context)(self.instance) for name in names]
        objectives = {name: one.objective for name, one in zip(self.names, problems, strict=True)}
        problem = attrs.evolve(Problem.common(problems), objectives=objectives)
        if self.objectives:
            self.objectives.prepare(problem, context)
        if self.given:
            problem = attrs.evolve(problem, design=self.model.restrict(self.instance, problem.design, self.given))
        return problem

    def reported(self, problem: Problem, context: Context) -> Objective:
        """What the result calls `objective`."""
        return self.objectives.reported(problem, context) if self.objectives else problem.objective

    def solve(self, context: Context, problem: Problem | None = None, start: Iterable[np.ndarray] = ()) -> Outcome:
        """Solve the study. Pass `problem` if it has been made already. Raises Stopped if time runs out making it."""
        if start := tuple(start):
            context = attrs.evolve(context, start=(*start, *context.start))
        if self.sampler:
            with watching(context.clock):
                self.within.formulate(self.instance)
            return self._returned(self.sampler, self.sampler.solve(self.within, context))
        problem = problem or self.problem(context)
        method = self.objectives
        outcome = self._returned(method, method.solve(problem, context)) if method else context.solve(problem)
        if outcome.status == "infeasible" and problem.limits and not outcome.reason:
            others = f" and {len(problem.limits) - 1} more" * (len(problem.limits) > 1)
            outcome = attrs.evolve(outcome, reason=f"no design meets the {problem.limits[0].name}{others}")
        return _doubted(attrs.evolve(outcome, sign=self.reported(problem, context).sign), context.doubts)

    def _returned(self, plugin: object, outcome: Outcome) -> Outcome:
        def fault(found: Outcome) -> str | None:
            return outcome_fault(found, len(self.within.formulate(self.instance).design))

        return returned(plugin, "solve", outcome, Outcome, fault)


def _handlers(specs: Iterable[Any], context: Context) -> tuple[UncertaintyHandler, ...]:
    handlers = tuple(context.registry.make("uncertainty", spec, f"uncertainty.{k}") for k, spec in enumerate(specs))
    for k, (outer, inner) in enumerate(itertools.pairwise(handlers)):
        apart = outer.objective and inner.objective and outer.objective != inner.objective
        if isinstance(inner, Sampler) or (outer.depth > inner.depth and not apart):
            cause = f"{inner.name} cannot stand inside {outer.name}; list it first, as the outermost come first"
            raise Refusal(cause, place=f"uncertainty.{k + 1}")
    return handlers


def _prepared(
    model: Model, instance: Instance, recipe: Recipe, handlers: tuple[UncertaintyHandler, ...], context: Context
) -> tuple[Instance, list[str]]:
    """The instance as the model completes it, in the chosen case or with the cases as a list, and notes on those."""
    cases, rng = cases_of(recipe), context.rng("model")

    def prepare(given: Instance) -> Instance:
        return returned(model, "prepare", model.prepare(given, rng), Instance)

    if recipe.case is not None:
        return prepare(cases[0].alone(instance, model.reads)), []
    if not cases or (key := what_ifs.list_for_cases(instance, handlers)) is None:
        return prepare(instance), what_ifs.notes_on_cases(cases, None)
    # The model must see what the cases change, and they must change the arrays as it completes them.
    listing = partial(what_ifs.with_cases, model, cases=cases, key=key, taken=what_ifs.lists_of(handlers))
    return listing(prepare(listing(instance))), what_ifs.notes_on_cases(cases, key)


def _doubted(outcome: Outcome, doubts: list[str]) -> Outcome:
    """An outcome that rests on an unproven fact is not proven, and its bound holds only for the fact as saved."""
    if not doubts:
        return outcome
    status = {"optimal": "feasible", "infeasible": "stopped"}.get(outcome.status, outcome.status)
    reason = doubts[0] + "; the bound is for the values that were found" * bool(np.isfinite(outcome.bound))
    front = outcome.front and tuple(_doubted(point, doubts) for point in outcome.front)
    return attrs.evolve(outcome, status=status, reason=reason, front=front)  # type: ignore[arg-type]


def _completed(instance: Instance, handlers: tuple[UncertaintyHandler, ...]) -> Instance:
    """Give an array that only scenarios hold their mean as its nominal value, and note what no handler will use."""
    means, notes = {}, list(instance.notes)
    for scenarios in instance.scenarios.values():
        for name in set(scenarios[0].arrays if scenarios else ()) - set(instance.arrays):
            if len({s.arrays[name].shape if name in s.arrays else None for s in scenarios}) == 1:
                means[name] = sum(s.probability * s.arrays[name] for s in scenarios)
    if not handlers and (instance.random or instance.scenarios):
        notes.append("The data has scenarios or random arrays, but no [[uncertainty]] handler uses them.")
    return attrs.evolve(instance, arrays={**instance.arrays, **dict(sorted(means.items()))}, notes=tuple(notes))
