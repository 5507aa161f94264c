"""The checks of an UncertaintyHandler and of a MultiObjective method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from spokewise.base.registry import Registry
from spokewise.contracts.study import Study
from spokewise.data.result import Result
from spokewise.problem.linear import INF, Builder, Linear
from spokewise.problem.problem import Limit, Problem
from spokewise.problem.terms import Convex, Term
from spokewise.run.recording import design_in
from spokewise.run.solve import as_recipe, context_for
from spokewise.solver import LinearProgram
from spokewise.testing._models import check_problem, checked_result
from spokewise.testing._reference import Reference, Subject, at_most, checking, including, require, same, shown


@checking()
def check_handler(
    handler: Any,
    recipe: Subject,
    registry: Registry | None = None,
    *,
    expected: Callable[[np.ndarray, np.ndarray], float] | None = None,
) -> Result:
    """Check a handler, given as an object, a name or a table, outside the recipe's own handlers. Return the result.

    - The problem that it makes keeps the design variables, and passes the checks of a model's problem.
    - Each of its `Convex` nodes is monotone, and has `slopes` and an `epigraph` that agree with `combine`.
    - The result passes `verify`, and is the same again with the same seed.
    - Each design's loss is `expected(losses, probabilities)`, if given, of its losses in the list "scenarios".
    """
    recipe, registry = as_recipe(recipe), including(registry, uncertainty=handler)
    recipe = attrs.evolve(recipe, uncertainty=(handler, *(recipe.uncertainty or ())))
    context = context_for(recipe, registry)
    study = Study.of(recipe, context)
    if not study.sampler:
        problem, nominal = study.problem(context), study.formulate(study.instance).design
        require(np.array_equal(problem.design.integer, nominal.integer), "the handler changes the design variables")
        terms = [*(goal.loss for goal in problem.objectives.values()), *(limit.term for limit in problem.limits)]
        for node in dict.fromkeys(node for term in terms for node in _nodes(term)):
            _check_node(node, context.solver)
        check_problem(problem, context)
        if expected:
            whole, stack = Reference(problem.only(study.names[0]), context.solver), study.stack(study.names[0], context)
            inner, cases = attrs.evolve(stack, handlers=stack.handlers[1:]), study.instance.cases()
            apart, chances = [Reference(inner(case), context.solver) for _, case in cases], [p for p, _ in cases]
            for x, loss in zip(whole.designs, whole.losses, strict=True):
                losses = np.array([one.loss(x) for one in apart])
                wanted = expected(losses, np.array(chances)) if np.isfinite(losses).all() else INF
                cause = f"{shown(problem.design, x)} has the loss {loss:.10g}, where {wanted:.10g} is expected"
                require(same(loss, wanted, whole.size), cause)
    result, again = checked_result(recipe, registry), checked_result(recipe, registry)
    require((result.objective, result.get("design")) == (again.objective, again.get("design")), "it is not repeatable")
    return result


def _nodes(term: Term) -> Iterator[Convex]:
    for _, node in term.flat.convex:
        yield node
        for child in node.children:
            yield from _nodes(child)


def _check_node(node: Convex, solver: str) -> None:
    name, points = type(node).__name__, np.random.default_rng(2).normal(50, 30, (6, len(node.children)))
    for values in points:
        level, slopes, builder = node.combine(values), node.slopes(values), Builder()
        require((slopes >= -1e-9).all(), f"{name} falls when a child rises")
        for other in points:
            below = at_most(level + slopes @ (other - values), node.combine(other), 100)
            require(below, f"the slopes of {name} are no subgradient, or it is not convex")
        forms = [Linear.of(column) for column in builder.columns(len(values), values, values)]
        found = LinearProgram.of(builder.program(node.epigraph(builder, forms)), solver).solve().value
        require(same(found, level, 100), f"the epigraph of {name} gives {found:.10g}, and combine {level:.10g}")


@checking()
def check_objectives(method: Any, recipe: Subject, registry: Registry | None = None, *, whole: bool = False) -> Result:
    """Check a multi-objective method, given as an object, a name or a table, on a recipe. Return the result.

    - The result passes `verify`, and has a solution if there is one.
    - No point of a front dominates or repeats another.
    - No design beats an `optimal` point in one objective and matches it in the others.
    - If `whole`, each listed design is matched or beaten by a point, as on a complete front.
    """
    recipe, registry = attrs.evolve(as_recipe(recipe), objectives=method), including(registry, objectives=method)
    context = context_for(recipe, registry)
    problem, result = Study.of(recipe, context).problem(context), checked_result(recipe, registry)
    goals = problem.objectives
    references = {name: Reference(problem.only(name), context.solver) for name in goals}
    first, sizes = next(iter(references.values())), [one.size for one in references.values()]
    require(result.found == (first.optimum < INF), f'it ends "{result.status}", and the least loss is {first.optimum}')
    points = result.get("front") or [result] * result.found
    losses = [[goal.sign * point["objectives"][name] for name, goal in goals.items()] for point in points]

    def covers(one: list[float], other: list[float]) -> bool:
        return all(map(at_most, one, other, sizes))

    for k, (point, own) in enumerate(zip(points, losses, strict=True)):
        here = f"the point {point['objectives']} with {shown(problem.design, design_in(point))}"
        require(
            not any(covers(other, own) for other in losses[:k] + losses[k + 1 :]), f"{here} is dominated or repeated"
        )
        if point["status"] == "optimal":
            for name, level, size in zip(goals, own, sizes, strict=True):
                best = Reference(problem.aim(goals[name], _limits(problem, own, sizes)), context.solver, 0).optimum
                cause = f'{here} is dominated: "{name}" can be {goals[name].sign * best:.10g} at no cost to the others'
                require(at_most(level, best, 100 * max(size, abs(level))), cause)
    for x in first.designs if whole else ():
        own = [reference.loss(x) for reference in references.values()]
        if max(own) < INF and not any(covers(other, own) for other in losses):
            # One recourse may not reach all of the design's least losses at once.
            together = Reference(problem.aim(problem.objective, _limits(problem, own, sizes)), context.solver).loss(x)
            require(together == INF, f"the front misses {shown(problem.design, x)}, whose losses are {own}")
    return result


def _limits(problem: Problem, losses: list[float], sizes: list[float]) -> list[Limit]:
    goals = zip(problem.objectives.values(), losses, sizes, strict=True)
    return [Limit(goal.loss, loss + 1e-9 * size) for goal, loss, size in goals]
