"""The checks of a Model, and of the blocks that models and handlers make."""

from __future__ import annotations

import json
import pickle
from collections.abc import Sequence

import attrs
import numpy as np

from spokewise.base.errors import AuditError
from spokewise.base.registry import Registry
from spokewise.contracts.study import Study
from spokewise.data.recipe import Recipe
from spokewise.data.result import Result
from spokewise.problem.block import Block, Weights
from spokewise.problem.design import Design
from spokewise.problem.extensive import tidy
from spokewise.problem.linear import INF, Program
from spokewise.problem.problem import Problem
from spokewise.run.solve import as_recipe, context_for, solve
from spokewise.run.verification import restore, verify
from spokewise.solver import solve_milp
from spokewise.solving.context import Context, decomposers_for
from spokewise.solving.pricing import Pricer
from spokewise.testing._reference import (
    ContractError,
    Reference,
    Subject,
    checking,
    including,
    least,
    require,
    same,
    shown,
)
from spokewise.testing._solving import check_outcome


@checking()
def check_model(recipe: Subject, registry: Registry | None = None) -> Result:
    """Check the model of a recipe, and return the recipe's result.

    - `formulate` gives the same picklable problem each time, and the same design variables in each scenario.
    - Each block passes `check_block`.
    - Every installed decomposer that fits agrees with exhaustive search, or brackets it.
    - The result passes `verify`, and can be summarised and exported.
    """
    recipe = as_recipe(recipe)
    registry = including(registry, models=recipe.model)
    context = context_for(recipe, registry)
    study = Study.of(recipe, context).within
    model, instance = study.model, study.instance
    first = model.formulate(instance)
    for key in instance.scenarios:
        for _, case in instance.cases(key)[:3]:
            design = model.formulate(case).design
            alike = np.array_equal(design.integer, first.design.integer)
            require(
                alike and np.array_equal(design.parent, first.design.parent), "a scenario has other design variables"
            )
    reference, again = Reference(first.aim(first.objective), context.solver, 8), model.formulate(instance)
    require(list(again.objectives) == list(first.objectives), "formulate gives other objectives the second time")
    repeated = Reference(again.aim(again.objective), context.solver)
    for x, loss in zip(reference.designs, reference.losses, strict=True):
        require(same(repeated.loss(x), loss, reference.size), "formulate gives another problem the second time")
    check_problem(study.problem(context), context)
    return checked_result(recipe, registry)


def check_problem(problem: Problem, context: Context) -> None:
    """Check a problem's blocks, its pricing and the installed decomposers, one objective at a time."""
    try:
        pickle.loads(pickle.dumps(problem))
    except Exception as error:
        raise ContractError(f"the problem cannot be pickled, so workers cannot be sent it: {error}") from error
    for name in problem.objectives:
        single = problem.only(name)
        reference, pricer = Reference(single, context.solver), Pricer(single, context.solver)
        for block, ways in single.directions.items():
            for way in ways:
                check_block(block, dict(way), single.design, reference.designs[:12], context.solver)
        for x, loss in zip(reference.designs, reference.losses, strict=True):
            priced = pricer.price(x).value
            cause = f'"{name}" is priced at {priced:.10g} for {shown(single.design, x)}'
            require(same(priced, loss, reference.size), f"{cause}, but is {loss:.10g} in the extensive form")
        for decomposer in decomposers_for({"solver": context.solver}, context):
            fresh = attrs.evolve(context, decomposer=decomposer, memory={})
            if decomposer.fit(single, fresh):
                check_outcome(decomposer.solve(single, fresh), reference, decomposer.name, decomposer.gap)


def checked_result(recipe: Recipe, registry: Registry) -> Result:
    """Solve a recipe, and check the result as it would be read back from its file."""
    try:
        result = Result(json.loads(json.dumps(solve(recipe, workers=1, registry=registry).fields, allow_nan=False)))
        result.text()
        if result.found:
            verify(result, registry)
            for answer in restore(result, registry):
                for name, table in answer.study.model.details(answer).items():
                    require(all(len(row) == len(table.columns) for row in table.rows), f'the table "{name}" is ragged')
    except AuditError as error:
        raise ContractError(f"the result fails its audit: {error}") from error
    return result


def written(block: Block, weights: Weights) -> Program:
    """A block as a program over the design, which is left free, and its own columns."""
    recourse, free = block.recourse(), np.full(block.width, INF)
    cost, integer = recourse.cost(weights), np.append(np.zeros(block.width, bool), recourse.integer)
    sides = np.append(-free, recourse.lower), np.append(free, recourse.upper)
    return Program(cost.dense(len(integer)), *sides, integer, recourse.rows, cost.constant)


@checking()
def check_block(
    block: Block, weights: Weights, design: Design, designs: Sequence[np.ndarray], solver: str = "cbc"
) -> None:
    """Check at these designs that each shortcut of a block, and each claim that it makes, agrees with `recourse`."""
    name, recourse, width = type(block).__name__, block.recourse(), block.width
    rows, program = recourse.rows, written(block, weights)
    if block.parts > 1 and recourse.part is not None:
        require(((recourse.part >= 0) & (recourse.part < block.parts)).all(), f"{name} has a part past `parts`")
        own = rows.indices >= width
        part, row = recourse.part[rows.indices[own] - width], rows.owner[own]
        require((part[1:] == part[:-1])[row[1:] == row[:-1]].all(), f"a row of {name} spans two parts")
    whole = program if (full := block.unreduced()) is block else written(full, weights)
    values = [least(program, x[:width], solver) for x in designs]
    size = max((abs(value) for value in values if np.isfinite(value)), default=0.0) / 10
    for x, value in zip(designs, values, strict=True):
        here = f"{name} at {shown(design, x)}"
        truth = f"but its program gives {value:.10g}"
        require(value < INF or not block.complete, f"{here} has no recourse, but says that it is complete")
        if not block.integer and recourse.integer.any():
            bound = least(program, x[:width], solver, relaxed=True)
            require(
                same(bound, value, size), f"{here} says it is not integer, and has the LP value {bound:.10g} {truth}"
            )
        if whole is not program:
            other = least(whole, x[:width], solver)
            require(same(other, value, size), f"{here}: `unreduced` gives {other:.10g}, {truth}")
        price = block.price(x, weights)
        require(price is None or same(price, value, size), f"{here}: `price` gives {price}, {truth}")
        if np.isfinite(value):
            fixed = attrs.evolve(
                program, lower=np.append(x[:width], recourse.lower), upper=np.append(x[:width], recourse.upper)
            )
            y = solve_milp(fixed, solver, 1e-9).x
            plans = {"plan": None if price is None else block.plan(x, weights)}
            plans["plan_from"] = None if y is None else block.plan_from(x, tidy(y, fixed)[width:])
            for method, plan in plans.items():
                try:
                    outputs = None if plan is None else block.audit(x, plan)
                except AuditError as error:
                    raise ContractError(f"{here}: what `{method}` gives fails the audit: {error}") from error
                if outputs is not None:
                    cost = sum(weight * outputs[output] for output, weight in weights.items())
                    require(
                        same(cost, value, size), f"{here}: what `{method}` gives is audited at {cost:.10g}, {truth}"
                    )
