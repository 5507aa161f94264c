"""A two-stage problem in SMPS format, for another solver."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from spokewise import Problem, Refusal, Report, Study, Subject
from spokewise.files import replacing

if TYPE_CHECKING:
    from spokewise.twostage import StochasticProgram

LARGEST = 2e7
"""The most nonzeros in all scenarios together."""


@attrs.frozen
class Smps(Report):
    """An expectation over scenarios as NAME.cor, NAME.tim and NAME.sto. It always minimises, so a profit is negated."""

    name: ClassVar[str] = "smps"
    suffixes: ClassVar[tuple[str, ...]] = (".cor",)
    needs = "recipe"

    def write(self, subject: Subject, path: Path) -> list[Path]:
        from spokewise.running import recording
        from spokewise_plugins.reports._smps import Files

        if subject.study.sampler and not subject.result.found:
            raise Refusal("a sampled problem has no scenarios before it is solved; export its result", path)
        study, problem = recording.setting(subject.study, subject.result, subject.context)
        if study.objectives or problem.limits or problem.objective.loss.flat.convex:
            cause = "SMPS states one expected value, with no worst case, CVaR or limit; write a .mps or .lp file"
            raise Refusal(cause, path)
        program = _as_read(study, problem) if "stages" in study.instance else _by_scenario(study, problem, path)
        if program.width == len(program.columns) or program.height == len(program.rows):
            raise Refusal("the problem has no second stage; write a .mps or .lp file", path)
        files, goal = Files(program, path.stem), "the objective" + ", negated" * (problem.objective.sign < 0)
        try:
            stoch = list(files.stoch())
        except ValueError as error:
            raise Refusal(f"{error}, which SMPS cannot state in this form", path) from None
        core = files.core([f"The model {json.dumps(study.model.name)} of Spokewise. It minimises {goal}."])
        paths = [path, *(subject.claim(path.with_suffix(suffix)) for suffix in (".tim", ".sto"))]
        for target, lines in zip(paths, (core, files.time(), stoch), strict=True):
            with replacing(target) as draft, open(draft, "w", encoding="ascii", newline="\n") as stream:
                stream.writelines(f"{line}\n" for line in lines)
        return paths


def _as_read(study: Study, problem: Problem) -> StochasticProgram:
    """The data of the model `two-stage`, with the scenarios and the bounds that the study gives it."""
    from spokewise.twostage import DISCRETE, OUTCOME, Factor, StochasticProgram

    program, design = StochasticProgram.of(study.instance), problem.design
    cases = [case for case, _ in study.leaves.values()]
    weights = [np.prod([case.scenarios[key][k].probability for key, k in case.case]) for case in cases]
    chances = np.concatenate(
        [w * case.arrays.get("weight", np.ones(1)) for w, case in zip(weights, cases, strict=True)]
    )
    table = np.vstack([case.arrays[OUTCOME] for case in cases])
    whole = len(table) == program.count and np.array_equal(table, program.outcomes()[1])
    lower, upper, width = program.program.lower, program.program.upper, program.width
    lower, upper = np.append(design.lower, lower[width:]), np.append(design.upper, upper[width:])
    factors = program.factors if whole else [Factor(DISCRETE, chances, table)]
    return attrs.evolve(program, program=attrs.evolve(program.program, lower=lower, upper=upper), factors=factors)


def _by_scenario(study: Study, problem: Problem, path: Path) -> StochasticProgram:
    """Any model's problem, from the whole program of each branch of the outermost handler."""
    from spokewise.subproblem import Extensive, size_of
    from spokewise.twostage import Stated, combined
    from spokewise_plugins.reports._programs import variable_names

    if (size := size_of(problem)) > LARGEST:
        cause = f"the scenarios would have about {size:.1e} nonzeros, and {LARGEST:.0e} is the most that is written"
        raise Refusal(f"{cause}; use fewer nodes or scenarios", path)
    outermost = [some for (*_, case), some in study.records.get("expected", {}).items() if not case]
    branches = [(b.probability, b.problem) for b in outermost[0]] if len(outermost) == 1 else [(1.0, problem)]
    stated, width = [], len(problem.design)
    for _, one in branches:
        program = Extensive.of(attrs.evolve(one, design=problem.design)).program
        rows = [f"r{i + 1}" for i in range(len(program.rows))]
        stated.append(Stated(program, variable_names(problem.design, len(program)), rows, 1))
    labels = [f"scenario {k + 1}" for k in range(len(stated))]
    return combined(stated, labels, stated[0].columns[:width], np.array([chance for chance, _ in branches]))
