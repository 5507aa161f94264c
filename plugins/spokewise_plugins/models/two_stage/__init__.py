"""Any two-stage stochastic program: min c·x + E[min q·y : T x + W y within the rows' sides]."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise import Context, Design, InputError, Instance, Model, Problem, Refusal, Scenario, Table, option, suggest
from spokewise.twostage import OUTCOME, WEIGHT, kinds
from spokewise_plugins.models.two_stage import outputs
from spokewise_plugins.models.two_stage.stages import HINT, Stages

if TYPE_CHECKING:
    from spokewise import Answer

SHOWN = 30
"""The most variables in the summary."""


@attrs.frozen
class TwoStage(Model):
    """A two-stage stochastic program from SMPS, MPS or LP files, python-mip or Pyomo. Either stage may be integer."""

    name: ClassVar[str] = "two-stage"

    by_scenario: bool = option(False, help="Report each scenario's value and recourse, and not only the mean.")
    duals: bool = option(False, help="Report the duals of a continuous program, which takes one more solve.")

    def prepare(self, instance: Instance, rng: np.random.Generator) -> Instance:
        stages = Stages(instance)
        if self.duals and stages.program.program.integer.any():
            raise Refusal("a program with integer variables has no duals", place="model.duals")
        labels = dict(enumerate(one.label for one in instance.scenarios.get("scenarios", ())))
        return attrs.evolve(instance, hints={**instance.hints, HINT: stages, "labels": labels})

    def defaults(self, instance: Instance) -> Mapping[str, Any]:
        random = Stages.of(instance).program.factors or instance.scenarios.get("scenarios")
        return {"uncertainty": [{"use": "expected"}]} if random else {}

    def formulate(self, instance: Instance) -> Problem:
        return Stages.of(instance).problem(instance)

    def pooled(self, instance: Instance, key: str) -> Scenario | None:
        """The listed scenarios, or else every outcome of the program, as one."""
        program, listed = Stages.of(instance).program, instance.scenarios.get(key)
        if listed is None and key == "scenarios" and program.factors:
            chances, values = program.outcomes()
        elif listed and all(list(one.arrays) == [OUTCOME] for one in listed):
            if {one.arrays[OUTCOME].shape for one in listed} != {program.positions.shape}:
                return None
            chances, values = np.array([s.probability for s in listed]), np.array([s.arrays[OUTCOME] for s in listed])
        else:
            return None
        likely = np.flatnonzero(chances > 0)
        arrays = {OUTCOME: values if len(likely) == len(values) else values[likely], WEIGHT: chances[likely]}
        scenario = Scenario(1.0, {**arrays, "number": likely}, f"all {len(likely):,} scenarios")
        if self.by_scenario:
            outputs.check_listable(Stages.of(instance).block(instance.replace(**arrays)))
        return scenario

    def drawn(self, instance: Instance, uniform: Callable[[int], np.ndarray]) -> list[Mapping[str, np.ndarray]] | None:
        """Outcomes of the program's own distributions."""
        program = Stages.of(instance).program
        return [{OUTCOME: values} for values in program.drawn(uniform)] if program.factors else None

    def location(self, instance: Instance) -> Mapping[str, np.ndarray]:
        """The random numbers, of which both sides of a row count as one."""
        kind, place = Stages.of(instance).program.second.entries()
        twins = (kind == kinds.ROW_UPPER) & np.isin(place, place[kind == kinds.ROW_LOWER])
        return {OUTCOME: instance.arrays[OUTCOME][~twins]}

    def restrict(self, instance: Instance, design: Design, given: Mapping[str, Any]) -> Design:
        """`[given]` holds values for first-stage variables, by name."""
        columns = {name: j for j, name in enumerate(Stages.of(instance).program.columns[: len(design)])}
        for name, value in given.items():
            if name not in columns:
                raise InputError(f"no such first-stage variable; {suggest(name, columns)}", place=f"given.{name}")
            if not isinstance(value, int | float | np.number) or not np.isfinite(value):
                raise InputError(f"must be a number, not {value!r:.60}", place=f"given.{name}")
        return design.fix([columns[name] for name in given], np.array(list(given.values()), float))

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        program = Stages.of(answer.instance).program
        fields: dict[str, Any] = {
            "first_stage": dict(zip(program.columns, answer.x.tolist(), strict=False)),
            "first_stage_value": program.sign * float(program.certain_cost @ answer.x) + 0.0,
            "mean_recourse": outputs.named(list(program.columns[program.width :]), outputs.mean_recourse(answer)),
        }
        return fields | {"by_scenario": list(outputs.by_scenario(answer))} if self.by_scenario else fields

    def extras(self, answer: Answer, context: Context) -> Mapping[str, Any]:
        return outputs.duals(answer, context) if self.duals else {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        used = [[name, value] for name, value in fields["first_stage"].items() if abs(value) > 1e-11]
        more = f"{len(used) - SHOWN} more are in the result file. " * (len(used) > SHOWN)
        zeros = "The others are 0." if used else "Every variable is 0."
        note = more + zeros * (len(used) < len(fields["first_stage"]))
        tables = [Table("First stage", ["variable", "value"], used[:SHOWN], note.strip())]
        if "duals" in fields:
            rows = [list(item) for stage in ("first_stage", "second_stage") for item in fields["duals"][stage].items()]
            tables.append(
                Table("Duals", ["row", "dual"], rows[:SHOWN], "The result file has more." * (len(rows) > SHOWN))
            )
        return tables

    def details(self, answer: Answer) -> Mapping[str, Table]:
        fields = self.describe(answer)
        tables = {
            "first_stage": Table("First stage", ["variable", "value"], list(map(list, fields["first_stage"].items()))),
            "recourse": Table("Mean recourse", ["variable", "value"], list(map(list, fields["mean_recourse"].items()))),
        }
        if self.by_scenario:
            rows = [[one["scenario"], *item] for one in fields["by_scenario"] for item in one["recourse"].items()]
            tables["recourse_by_scenario"] = Table("Recourse by scenario", ["scenario", "variable", "value"], rows)
        return tables

    def diagnose(self, instance: Instance) -> str | None:
        return outputs.conflict(instance)
