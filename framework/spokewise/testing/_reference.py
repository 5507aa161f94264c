"""What the checks compare with: a problem's designs and their losses, found with no decomposer, cut or shortcut."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np

from spokewise.base.boundary import naming_plugins
from spokewise.base.errors import PluginError
from spokewise.base.registry import Entry, Registry, installed
from spokewise.contracts.study import Study
from spokewise.data.recipe import Recipe
from spokewise.problem.design import Design
from spokewise.problem.extensive import Extensive, tidy
from spokewise.problem.linear import INF, Program
from spokewise.problem.problem import Problem
from spokewise.run.solve import Path, as_recipe, context_for
from spokewise.solver import LinearProgram, solve_milp
from spokewise.solving.context import Context

Subject: TypeAlias = Recipe | Mapping[str, Any] | Path
TOLERANCE = 1e-6
"""Values agree within this share of their size."""


class ContractError(AssertionError):
    """A plugin breaks its hook's contract."""


@contextlib.contextmanager
def checking() -> Iterator[None]:
    """Report whatever the core finds wrong with a plugin as a ContractError. It serves as a decorator."""
    try:
        with naming_plugins():
            yield
    except PluginError as error:
        if isinstance(error.__cause__, ContractError):
            raise error.__cause__ from None
        raise ContractError(str(error)) from error


def require(holds: object, cause: str) -> None:
    """Raise ContractError unless it holds."""
    if not holds:
        raise ContractError(cause)


def at_most(low: float, high: float, size: float = 0.0) -> bool:
    """Whether `low <= high`, up to round-off in the two or in `size`. False if either is NaN."""
    return low <= high or (np.isfinite(low - high) and low - high <= TOLERANCE * max(abs(low), abs(high), size) + 1e-12)


def same(one: float, other: float, size: float = 0.0) -> bool:
    """Whether two values agree."""
    return at_most(one, other, size) and at_most(other, one, size)


def shown(design: Design, x: np.ndarray) -> str:
    """A design, by the variables that are not 0."""
    used = np.flatnonzero(x)
    entries = [f"{design.label(j)} = {x[j]:.4g}" for j in used[:12].tolist()] + ["..."] * (len(used) > 12)
    return "{" + ", ".join(entries) + "}" if entries else "{all 0}"


def including(registry: Registry | None, **plugins: Any) -> Registry:
    """A copy of the registry in which these plugin objects, by kind, are found under their names."""
    made = Registry.__new__(Registry)  # copy.copy would give the installed registry itself, as pickling does
    vars(made).update(vars(registry or installed()))
    made.faults = list(made.faults)
    made.entries = {kind: dict(entries) for kind, entries in made.entries.items()}
    for kind, plugin in plugins.items():
        if not isinstance(plugin, str | Mapping):
            require(not isinstance(plugin, type), f"pass a plugin object, such as {getattr(plugin, '__name__', '')}()")
            require(isinstance(getattr(plugin, "name", None), str), f"{type(plugin).__name__} has no name")
            made.entries[kind][plugin.name] = Entry("the check", type(plugin))
    return made


def problem_of(subject: Subject | Problem, registry: Registry) -> tuple[Problem, Context]:
    """The problem of a recipe under all its handlers, with its first objective only."""
    if isinstance(subject, Problem):
        problem, context = subject, Context(registry)
    else:
        recipe = as_recipe(subject)
        context = context_for(recipe, registry)
        problem = Study.of(recipe, context).within.problem(context)
    return problem.aim(problem.objective), context


def least(program: Program, x: np.ndarray, solver: str, relaxed: bool = False) -> float:
    """The optimum of a program whose first columns are fixed at `x`: inf if there is none."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[: len(x)] = upper[: len(x)] = x
    integer = program.integer & (np.arange(len(program)) >= len(x)) & (not relaxed)
    fixed = attrs.evolve(program, lower=lower, upper=upper, integer=integer)
    found = LinearProgram.of(fixed, solver).solve()
    if found.status == "optimal" and np.abs(found.x - np.round(found.x))[integer].max(initial=0) > 1e-9:
        return solve_milp(fixed, solver, 1e-9).value
    return found.value


@attrs.frozen(eq=False, slots=False)
class Reference:
    """The truth about a tiny problem with one objective, from its extensive form.

    Attributes:
        most: how many designs to list. Where there are more, `designs` is a seeded sample.
    """

    problem: Problem
    solver: str = "cbc"
    most: int = 64

    @cached_property
    def _program(self) -> Program:
        return Extensive.of(self.problem).program

    @cached_property
    def _listed(self) -> tuple[list[np.ndarray], bool]:
        design, rng = self.problem.design, np.random.default_rng(0)
        free = design.lower < design.upper
        if design.integer[free].all() and np.log2(1 + (design.upper - design.lower)[free]).sum() <= 12:
            ranges = [np.arange(low, high + 1) for low, high in zip(design.lower, design.upper, strict=True)]
            found = [x for x in map(np.array, itertools.product(*ranges)) if not design.fault(x)]
            return [found[k] for k in rng.permutation(len(found))[: self.most]], len(found) <= self.most
        return list({x.tobytes(): x for x in self._drawn(rng)}.values()), False

    def _drawn(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The designs that are best for random costs, which range from favouring few variables to favouring many."""
        design = self.problem.design
        lower, upper = np.where(design.lower > -INF, design.lower, -1e3), design.upper
        upper, rows = np.where(upper < INF, upper, lower + 2e3), design.all_rows()
        for lean in np.linspace(-1, 1, self.most // 2):
            program = Program(rng.normal(lean, 1, len(design)), lower, upper, design.integer, rows)
            if (x := solve_milp(program, self.solver, 0.1).x) is not None and not design.fault(x := tidy(x, program)):
                yield x

    @property
    def complete(self) -> bool:
        """Whether `designs` holds every design."""
        return self._listed[1]

    @cached_property
    def designs(self) -> list[np.ndarray]:
        """Designs that meet the design's own bounds and rows. A sample includes an optimal one."""
        listed = self._listed[0]
        if self.complete or (x := solve_milp(self._program, self.solver, 1e-9).x) is None:
            return listed
        best = tidy(x, self._program)[: len(self.problem.design)]
        return [best, *(other for other in listed if not np.array_equal(other, best))]

    @cached_property
    def losses(self) -> list[float]:
        """The loss of each of `designs`."""
        return [self.loss(x) for x in self.designs]

    @property
    def optimum(self) -> float:
        """The least loss: inf if the problem is infeasible."""
        return min(self.losses, default=INF)

    @property
    def size(self) -> float:
        """How large losses are. Round-off is relative to this."""
        finite = [abs(loss) for loss in self.losses if np.isfinite(loss)]
        return float(np.median(finite)) if finite else 0.0

    def loss(self, x: np.ndarray) -> float:
        """The loss of a design under its best recourse: inf if it is infeasible."""
        return INF if self.problem.design.fault(x) else least(self._program, x, self.solver)
