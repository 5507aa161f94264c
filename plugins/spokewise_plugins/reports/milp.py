"""The direct model, for another solver."""

from __future__ import annotations

import json
from pathlib import Path
from typing import ClassVar

import attrs

from spokewise import Problem, Refusal, Report, Subject
from spokewise.files import replacing
from spokewise.running import recording
from spokewise.subproblem import Extensive, size_of

LARGEST = 2e7
"""The most nonzeros. Such a file has about a gigabyte."""


@attrs.frozen
class Milp(Report):
    """The whole problem as one MILP, in LP format or free MPS. It always minimises, so a profit is negated."""

    name: ClassVar[str] = "milp"
    suffixes: ClassVar[tuple[str, ...]] = (".lp", ".mps")
    needs = "recipe"

    def write(self, subject: Subject, path: Path) -> None:
        from spokewise_plugins.reports._programs import lp_lines, mps_lines, variable_names

        problem = _problem(subject)
        if (size := size_of(problem)) > LARGEST:
            cause = f"the MILP would have about {size:.1e} nonzeros, and {LARGEST:.0e} is the most that is written"
            raise Refusal(f"{cause}; use fewer nodes or scenarios", path)
        program, study = Extensive.of(problem).program, subject.study
        goal = "the objective, negated" if problem.objective.sign < 0 else "the objective"
        comments = [f"The model {json.dumps(study.model.name)} of Spokewise. It minimises {goal}."]
        comments += [f"Node {k}: {json.dumps(name):.200}" for k, name in enumerate(study.instance.names, 1)]
        lines = mps_lines if path.suffix.lower() == ".mps" else lp_lines
        with replacing(path) as draft, open(draft, "w", encoding="ascii", newline="\n") as stream:
            names = variable_names(problem.design, len(program))
            stream.writelines(f"{line}\n" for line in lines(program, names, comments))


def _problem(subject: Subject) -> Problem:
    """The problem whose optimum the result calls `objective`."""
    if subject.point is not None:
        raise Refusal("the model is that of the whole front; hold an objective with objectives.limits", place="point")
    if subject.study.sampler and not subject.result.found:
        raise Refusal("a sampled problem has no one MILP before it is solved; export its result", subject.result.file)
    study, problem = recording.setting(subject.study, subject.result, subject.context)
    goal = study.reported(problem, subject.context)
    return study.objectives.limited(problem).aim(goal) if study.objectives else problem
