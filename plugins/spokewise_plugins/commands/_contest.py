"""Several results priced on the same fresh scenarios."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import (
    INF,
    AuditError,
    Budget,
    Budgeted,
    Clock,
    Context,
    InputError,
    Instance,
    Plan,
    Pricer,
    Problem,
    Recipe,
    Registry,
    Result,
    Stopped,
    Study,
    Table,
    TakesBudget,
    restore,
    suggest,
)
from spokewise.commands import recipe_from
from spokewise.files import plain
from spokewise.running import blaming, context_for, recipe_in
from spokewise.sampling import draw, interval

FORMAT = "spokewise-out-of-sample/1"
CHUNK = 50
"""Scenarios are drawn so many at a time, so a larger sample begins with a smaller one."""

Arrays = Mapping[str, np.ndarray]


@attrs.frozen(eq=False)
class Entrant:
    """A result's design and, if the recourse is frozen, the probability, arrays and plans of each of its scenarios."""

    file: str
    x: np.ndarray
    cases: Sequence[tuple[float, Arrays, Sequence[Plan]]]


@attrs.frozen(eq=False)
class Contest:
    """The entrants, and the model and data on which they meet. No handler takes part."""

    recipe: Recipe
    study: Study
    context: Context
    objective: str
    entrants: Sequence[Entrant]

    @classmethod
    def of(
        cls,
        files: Sequence[str],
        path: str | None,
        settings: Sequence[str],
        objective: str | None,
        frozen: bool,
        registry: Registry,
    ) -> Contest:
        """Read and audit the results. Without `path`, the recipe is the first one's."""
        if settings and not path:
            raise InputError("changes the recipe that --recipe names; give that too", place="--set")
        results = [Result.load(file) for file in files]
        answers = []
        for result in results:
            if not result.found:
                raise InputError("holds no design to price", result.file)
            try:
                answers.append(restore(result, registry)[0])
            except AuditError as error:
                raise InputError(str(error), result.file) from None
        recipe = recipe_from(path, settings) if path else recipe_in(results[0])
        context = context_for(recipe, registry)
        with blaming(recipe):
            listing = recipe.uncertainty or ("expected",) if recipe.cases and recipe.case is None else ()
            study = Study.of(attrs.evolve(recipe, uncertainty=listing, objectives={}, given={}), context)
            study = attrs.evolve(study, handlers=())  # they served only to make the named cases a list
            problem = study.formulate(study.instance)
        if objective is not None and objective not in problem.objectives:
            cause = f'{study.model.name} has no objective "{objective}"; {suggest(objective, problem.objectives)}'
            raise InputError(cause, place="--objective")
        entrants = []
        for file, result, answer in zip(files, results, answers, strict=True):
            alike = answer.study.model.name == study.model.name and answer.instance.names == study.instance.names
            if not alike or len(answer.x) != len(problem.design):
                raise InputError(f"has another model, other nodes or other variables than {path or files[0]}", file)
            if result.get("front"):
                raise InputError("holds a front; solve for the one design to compare", file)
            cases = [
                (case.probability, _replaced(case.instance), [case.solution.plans[b] for b in case.problem.blocks])
                for case in (answer.cases if frozen else ())
            ]
            entrants.append(Entrant(file, answer.x, cases))
        return cls(recipe, study, context, objective or next(iter(problem.objectives)), entrants)

    def reads(self, path: str) -> bool:
        """Whether a file is among the inputs."""
        files = [one.file for one in self.entrants] + [source.path for source in self.study.instance.sources.values()]
        return os.path.realpath(path) in map(os.path.realpath, [*files, self.recipe.file or files[0]])

    def run(self, count: int, vary: Sequence[str], listed: str | None, clock: Clock) -> Standing:
        """Price every entrant in `count` scenarios, or in as many as there is time for."""
        model, instance, rows = self.study.model, self.study.instance, list[list[float]]()
        for name in vary:
            if name not in instance.random:
                raise InputError(f"the recipe has no [random.{name}]; {suggest(name, instance.random)}", place="--vary")
        source = attrs.evolve(instance, random={k: v for k, v in instance.random.items() if k in vary or not vary})
        alone = bool(vary) and not listed
        source = attrs.evolve(source, scenarios={}) if alone else source
        frozen = [Frozen(self, one) for one in self.entrants if one.cases]
        try:
            with blaming(self.recipe):
                for first in range(0, count, CHUNK):
                    rng = self.context.rng("out of sample", first)
                    for scenario in draw(model, source, CHUNK, rng, scenarios=listed)[: count - first]:
                        clock.check()
                        arrays = {name: values for name, values in scenario.arrays.items() if name in vary or not alone}
                        rows.append([one.loss(arrays, clock) for one in frozen] or self._losses(arrays, clock))
        except Stopped:
            if len(rows) < 2:
                raise
        sign = self.study.formulate(instance).objectives[self.objective].sign
        return Standing([one.file for one in self.entrants], self.objective, sign, bool(frozen), count, np.array(rows))

    def problem(self, arrays: Arrays) -> Problem:
        """The model's problem, with these arrays replaced."""
        return self.study.formulate_afresh(self.study.instance.replace(**arrays))

    def _losses(self, arrays: Arrays, clock: Clock) -> list[float]:
        problem, losses = self.problem(arrays).only(self.objective), dict[bytes, float]()
        pricer = Pricer(problem, self.context.solver, clock)
        for one in self.entrants:
            if one.x.tobytes() not in losses:
                losses[one.x.tobytes()] = INF if problem.design.fault(one.x) else pricer.price(one.x).value
                clock.check()
        return [losses[one.x.tobytes()] for one in self.entrants]


class Frozen:
    """An entrant whose recourse stays as it was saved. Its loss is the mean over its own scenarios."""

    def __init__(self, contest: Contest, entrant: Entrant) -> None:
        self.contest, self.entrant = contest, entrant
        self._line: tuple[str, np.ndarray, float] | None = None
        self._tried = False

    def loss(self, arrays: Arrays, clock: Clock) -> float:
        """The loss with these arrays replaced: inf if a saved plan does not fit them."""
        if self._line and list(arrays) == [self._line[0]]:
            name, slope, constant = self._line
            return constant + float((slope * arrays[name]).sum())
        loss = 0.0
        for probability, own, plans in self.entrant.cases:
            clock.check()
            problem = self.contest.problem({**own, **arrays})
            loss += probability * self._audit(problem, plans)
        if not self._tried and len(arrays) == 1 and loss < INF:
            self._tried, self._line = True, self._linear(*next(iter(arrays.items())), loss)
        return loss

    def _audit(self, problem: Problem, plans: Sequence[Plan]) -> float:
        if problem.design.fault(self.entrant.x) or len(plans) != len(problem.blocks):
            return INF
        try:
            by_block = dict(zip(problem.blocks, plans, strict=True))
            return Pricer(problem.only(self.contest.objective)).audit(self.entrant.x, by_block).value
        except (IndexError, ValueError, KeyError):
            raise InputError("its recourse does not have the shape of this data", self.entrant.file) from None

    def _linear(self, name: str, values: np.ndarray, loss: float) -> tuple[str, np.ndarray, float] | None:
        """The loss as a linear form in one array, if the blocks can say what each entry adds. It saves the audits."""
        study, slope = self.contest.study, 0.0
        if (marks := study.model.uncertain(study.instance, name)) is None or not np.all(marks):
            return None
        unit = Budget(name, np.sign(np.asarray(marks, float)), 1.0)
        for probability, own, plans in self.entrant.cases:
            problem, moved = (self.contest.problem({**own, name: at}) for at in (values, values + 1))
            flat, other = (one.objectives[self.contest.objective].loss.flat for one in (problem, moved))
            if flat.convex or flat.design.at(self.entrant.x) != other.design.at(self.entrant.x):
                return None
            for block, weights in flat.blocks.items():
                worst = block.under_budget(unit, weights) if isinstance(block, TakesBudget) else None
                if not isinstance(worst, Budgeted):
                    return None
                slope += probability * unit.change * worst.harm(self.entrant.x, plans[problem.blocks.index(block)])
        return name, np.asarray(slope), loss - float(np.sum(slope * values))


def _replaced(case: Instance) -> Arrays:
    """The arrays that the scenarios applied to an instance have replaced."""
    return {name: values for key, k in case.case for name, values in case.scenarios[key][k].arrays.items()}


@attrs.frozen(eq=False)
class Standing:
    """`losses` has a row for each scenario and a column for each file. It is inf where a result is infeasible."""

    files: Sequence[str]
    objective: str
    sign: int
    frozen: bool
    asked: int
    losses: np.ndarray

    def rows(self) -> list[dict[str, Any]]:
        """Each result's figures. Those who tie share a win, and a mean leaves out the infeasible scenarios."""
        losses, feasible, rows = self.losses, np.isfinite(self.losses), []
        least = losses.min(1, keepdims=True)
        tied = feasible & np.isclose(losses, least, rtol=1e-9, atol=0)
        wins = (tied / np.maximum(tied.sum(1, keepdims=True), 1)).mean(0)
        means = [own[ok].mean() if ok.any() else INF for own, ok in zip(losses.T, feasible.T, strict=True)]
        best = min(range(len(means)), key=lambda k: (-feasible[:, k].sum(), means[k]))
        for k, file in enumerate(self.files):
            own, both = losses[feasible[:, k], k], feasible[:, k] & feasible[:, best]
            behind = losses[both, k] - losses[both, best]
            rows.append(
                {
                    "result": file,
                    "mean": self.sign * means[k] + 0.0,
                    "mean_error": interval(means[k], own)[0],
                    "worst": self.sign * own.max() + 0.0 if len(own) else None,
                    "behind": behind.mean() if len(behind) else None,
                    "behind_error": interval(0.0, behind)[0],
                    "wins": wins[k],
                    "infeasible": len(losses) - len(own),
                }
            )
        return rows

    def table(self) -> Table:
        """The figures for the terminal."""
        rows, count = self.rows(), len(self.losses)
        columns = ["result", f"mean {self.objective.replace('_', ' ')}", "±", "worst", "behind best", "±", "wins %"]
        columns += ["infeasible"] * any(row["infeasible"] for row in rows)
        cells = [list({**row, "wins": 100 * row["wins"]}.values())[: len(columns)] for row in rows]
        note = f"Each {'design and its recourse are' if self.frozen else 'design is'} frozen. ± is a standard error."
        note += f" There was time for {count:,} of {self.asked:,} scenarios." * (count < self.asked)
        return Table(f"On {count:,} fresh scenarios", columns, cells, note)

    def fields(self) -> dict[str, Any]:
        """The content of the file."""
        results = [{**row, "values": self.sign * own} for row, own in zip(self.rows(), self.losses.T, strict=True)]
        head = {"format": FORMAT, "objective": self.objective, "frozen": "recourse" if self.frozen else "design"}
        return plain({**head, "samples": len(self.losses), "results": results})
