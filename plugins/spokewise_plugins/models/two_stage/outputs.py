"""What a result says of a two-stage program: each scenario's recourse, the duals, and why there is no solution."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from spokewise import Context, Instance, Refusal
from spokewise.subproblem import Extensive, size_of, too_large
from spokewise.twostage import OUTCOME, WEIGHT, Part, ScenarioBlock, block_of, explain
from spokewise_plugins.models.two_stage.stages import Stages

if TYPE_CHECKING:
    from spokewise import Answer, Case

MOST_LISTED, LARGEST_LP = 5_000_000, 5e6
"""The most recourse variables that are listed by scenario, and the most nonzeros of the LP that gives the duals."""


def named(names: list[str], values: np.ndarray) -> dict[str, float]:
    """The values that are not 0, by name."""
    return {names[j]: float(values[j]) for j in np.flatnonzero(np.abs(values) > 1e-11).tolist()}


def labels(instance: Instance) -> list[str]:
    """The name of the instance's scenario, or that of each of the many that it holds."""
    if WEIGHT not in instance:
        return [", ".join(instance.scenarios[key][k].label or f"scenario {k + 1}" for key, k in instance.case)]
    numbers = instance.arrays["number"].astype(int).tolist()
    known = instance.hints.get("labels", {})
    return [known.get(k) or f"scenario {k + 1}" for k in numbers]


def _block(case: Case) -> ScenarioBlock:
    assert isinstance(case.block, ScenarioBlock)
    return case.block


def mean_recourse(answer: Answer) -> np.ndarray:
    """The expected value of each second-stage variable."""
    return answer.mean(lambda case: _block(case).audited(answer.x, case.plan)[1])


def by_scenario(answer: Answer) -> Iterator[dict[str, Any]]:
    """Each scenario's probability, objective and recourse."""
    program = Stages.of(answer.instance).program
    names, first = list(program.columns[program.width :]), float(program.certain_cost @ answer.x)
    for case in answer.cases:
        block, words = _block(case), labels(case.instance)
        values = program.sign * (first + block.audited(answer.x, case.plan)[0])
        solutions = itertools.chain.from_iterable(y for _, y in block.solutions(answer.x, case.plan))
        for label, weight, value, y in zip(words, block.weights.tolist(), values.tolist(), solutions, strict=True):
            yield {
                "scenario": label,
                "probability": case.probability * weight,
                "value": value,
                "recourse": named(names, y),
            }


def check_listable(block: ScenarioBlock) -> None:
    """Refuse to list the recourse of very many scenarios."""
    if (count := len(block.family) * block.own) > MOST_LISTED:
        cause = f"would list {count:,} variables, and the limit is {MOST_LISTED:,}; evaluate the design on a sample"
        raise Refusal(cause, place="model.by_scenario")


def duals(answer: Answer, context: Context) -> dict[str, Any]:
    """The derivative of the objective by each row's side and each first-stage bound, from the extensive form."""
    from spokewise.solver import LinearProgram

    problem, program = answer.problem, Stages.of(answer.instance).program
    cases = {case.block: case for case in answer.cases}
    if cause := too_large(size_of(problem), LARGEST_LP):
        context.emit("note", text=f"There are no duals, as their LP would have {cause}.")
        return {}
    if answer.study.sampler or answer.study.objectives or set(cases) != set(problem.directions):
        context.emit("note", text="There are no duals, as the result is not the optimum of one LP over the scenarios.")
        return {}
    found = LinearProgram.of(Extensive.of(problem, context.clock).program, context.solver).solve(context.clock)
    if found.status != "optimal":
        context.emit("note", text=f"There are no duals, as the solver found their LP {found.status}.")
        return {}
    prices, names, start = program.sign * found.duals, list(program.rows), len(problem.design.all_rows())
    words = [label for block in problem.directions for label in labels(cases[block].instance)]
    later = prices[start : start + len(words) * (len(names) - program.height)].reshape(len(words), -1)
    return {
        "duals": {
            "first_stage": named(names, prices[: program.height]),
            "reduced_costs": named(list(program.columns), program.sign * found.reduced[: program.width]),
            "second_stage": named(names[program.height :], later.sum(0)),
            "by_scenario": {w: named(names[program.height :], own) for w, own in zip(words, later, strict=True)},
        }
    }


def conflict(instance: Instance) -> str | None:
    """Rows that cannot hold together, in the listed scenarios or else in the data as it stands."""
    stages = Stages.of(instance)
    program, listed = stages.program, instance.scenarios.get("scenarios", ())
    outcomes = [(one.label or f"scenario {k + 1}", one.arrays.get(OUTCOME)) for k, one in enumerate(listed)]
    if not outcomes and program.factors:
        draws = program.drawn(lambda count: np.random.default_rng(0).random((200, count)))
        outcomes = [("a sampled outcome", values) for values in draws]
    parts = []
    for label, values in (outcomes or [("", None)])[:2000]:
        member = program.second.at(instance.arrays[OUTCOME] if values is None else values)
        recourse = block_of(member, program.width).recourse()
        parts.append(Part(label, recourse, program.rows[program.height :]))
    return explain(program.design, program.rows[: program.height], parts)
