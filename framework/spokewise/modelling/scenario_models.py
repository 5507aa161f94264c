"""A two-stage program from one python-mip or Pyomo model for each scenario, with no plugin class."""

from __future__ import annotations

import fnmatch
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise.base.errors import InputError, Refusal, suggest
from spokewise.data.reader import MOST_SCENARIOS
from spokewise.data.recipe import Recipe
from spokewise.modelling.stochastic import DISCRETE, Factor, StochasticProgram
from spokewise.problem.family import Family
from spokewise.problem.linear import INF, Program, Rows


@attrs.frozen(eq=False)
class Stated:
    """One scenario's whole program, which minimises, with its names. `sign` is -1 if it was a profit."""

    program: Program
    columns: list[str]
    rows: list[str]
    sign: int


def from_mip(
    build: Callable[[Any], Any],
    scenarios: Iterable[Any],
    first_stage: Sequence[str],
    probabilities: Sequence[float] | None = None,
) -> Recipe:
    """The recipe that optimises the expectation over the python-mip models `build(scenario)`.

    Args:
        scenarios: anything that `build` takes. Text serves as the scenario's name.
        first_stage: the variables that all scenarios share, by name, by the name before "[" or "_", or by a pattern.
        probabilities: the default is equal ones.
    """
    listed = _listed(scenarios)
    stated = [_of_mip(build(scenario), _label(scenario, k)) for k, scenario in enumerate(listed)]
    return _recipe(stated, listed, first_stage, probabilities)


def from_pyomo(
    scenario_creator: Callable[..., Any],
    scenario_names: Iterable[Any],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    first_stage: Sequence[str] = (),
    probabilities: Sequence[float] | None = None,
) -> Recipe:
    """The same for Pyomo models. The first three arguments are mpi-sppy's.

    Without `first_stage` and `probabilities`, they are what `attach_root_node` and `_mpisppy_probability` say.
    """
    from spokewise.modelling.pyomo_models import stated_in

    listed, stated, shared, chances = _listed(scenario_names), [], [], []
    for k, name in enumerate(listed):
        model = scenario_creator(name, **(scenario_creator_kwargs or {}))
        if len(nodes := getattr(model, "_mpisppy_node_list", ())) > 1:
            raise Refusal("has more than two stages, and only two-stage programs are solved", place=_label(name, k))
        shared = [variable.name for node in nodes for variable in node.nonant_vardata_list]
        chance = getattr(model, "_mpisppy_probability", None)
        chances.append(1 / len(listed) if chance is None or chance == "uniform" else chance)
        stated.append(Stated(*stated_in(model, _label(name, k))))
    return _recipe(stated, listed, first_stage or shared, chances if probabilities is None else probabilities)


def first_stage_of(names: Sequence[str], wanted: Sequence[str], place: str) -> np.ndarray:
    """Marks the names that are wanted. What is not itself a name stands for a family, or is a pattern.

    >>> first_stage_of(["x[1]", "x_2", "xy", "open3"], ["x", "open*"], "").tolist()
    [True, True, False, True]
    """
    marks, position = np.zeros(len(names), bool), {name: j for j, name in enumerate(names)}
    if not len(wanted):
        raise InputError("name at least one first-stage variable", place=place)
    for word in [wanted] if isinstance(wanted, str) else map(str, wanted):
        family = (f"{word}[", f"{word}_", f"{word}(")
        found = [word] if word in position else [name for name in names if name.startswith(family)]
        if not (found := found or [name for name in names if fnmatch.fnmatchcase(name, word)]):
            raise InputError(f'there is no variable "{word:.60}"; {suggest(word, names[:5000])}', place=place)
        marks[[position[name] for name in found]] = True
    return marks


def _listed(scenarios: Iterable[Any]) -> list[Any]:
    listed = [scenario for scenario, _ in zip(scenarios, range(MOST_SCENARIOS + 1), strict=False)]
    if not 0 < len(listed) <= MOST_SCENARIOS:
        raise InputError(f"there must be from 1 to {MOST_SCENARIOS:,} of them", place="scenarios")
    return listed


def _label(scenario: Any, position: int) -> str:
    return scenario if isinstance(scenario, str) else f"scenario {position + 1}"


def _of_mip(model: Any, place: str) -> Stated:
    import mip

    if not isinstance(model, mip.Model):
        raise InputError(f"the function must return a mip.Model, not {type(model).__name__}", place=place)
    variables, forms, sign = list(model.vars), [row.expr for row in model.constrs], -1 if model.sense == "MAX" else 1
    entries = np.array([(i, v.idx, a) for i, form in enumerate(forms) for v, a in form.expr.items()]).reshape(-1, 3)
    lower = [-INF if form.sense == "<" else -form.const for form in forms]
    upper = [INF if form.sense == ">" else -form.const for form in forms]
    rows = Rows.triplets(len(forms), (entries[:, 0], entries[:, 1], entries[:, 2]), lower=lower, upper=upper)
    cost, bounds = (
        sign * np.array([v.obj for v in variables], float),
        np.array([(v.lb, v.ub) for v in variables], float),
    )
    low, high = np.where(np.abs(bounds) >= 1e30, np.copysign(INF, bounds), bounds).reshape(-1, 2).T
    integer = np.array([v.var_type != "C" for v in variables], bool)
    program = Program(cost, low, high, integer, rows, sign * model.objective_const)
    return Stated(program, [v.name for v in variables], [row.name for row in model.constrs], sign)


def _recipe(
    stated: list[Stated], scenarios: list[Any], first_stage: Sequence[str], probabilities: Sequence[float] | None
) -> Recipe:
    labels = [_label(scenario, k) for k, scenario in enumerate(scenarios)]
    chances = np.full(len(stated), 1 / len(stated)) if probabilities is None else np.array(probabilities, float)
    if chances.shape != (len(stated),) or not (chances >= 0).all() or not math.isclose(chances.sum(), 1, abs_tol=1e-4):
        raise InputError(f"must be {len(stated)} numbers of at least 0 that sum to 1", place="probabilities")
    program = combined(stated, labels, first_stage, chances / chances.sum())
    return Recipe(program.instance(), "two-stage")


def combined(
    stated: Sequence[Stated], labels: Sequence[str], first_stage: Sequence[str], chances: np.ndarray
) -> StochasticProgram:
    """One program whose random numbers are those in which the scenarios differ.

    Variables are matched by name and rows by position. The first stage has the tightest of its bounds, and the rows
    that hold only its variables and are the same in every scenario.
    """
    kinds: dict[str, bool] = {}
    for one, label in zip(stated, labels, strict=True):
        _check(one, stated[0].sign, label)
        for name, whole in zip(one.columns, one.program.integer.tolist(), strict=True):
            if kinds.setdefault(name, whole) != whole:
                raise InputError(f'the variable "{name}" is integer in some scenarios only', place=label)
    first = first_stage_of(list(kinds), first_stage, "first_stage")
    names, width = np.array(list(kinds), object)[np.argsort(~first, kind="stable")].tolist(), int(first.sum())
    position, integer, programs = {name: j for j, name in enumerate(names)}, np.array([kinds[n] for n in names]), []
    for one, label in zip(stated, labels, strict=True):
        at, (cost, lower, upper) = np.array([position[name] for name in one.columns]), np.zeros((3, len(names)))
        if len(lacking := np.setdiff1d(np.arange(width), at)):
            raise InputError(f'lacks the first-stage variable "{names[lacking[0]]}"', place=label)
        cost[at], lower[at], upper[at] = one.program.cost, one.program.lower, one.program.upper
        programs.append(Program(cost, lower, upper, integer, one.program.rows.remap(at), one.program.constant))
    low, high = np.max([one.lower[:width] for one in programs], 0), np.min([one.upper[:width] for one in programs], 0)
    for program in programs:
        program.lower[:width], program.upper[:width] = low, high
    family = Family.of(programs)
    assert family is not None
    rows = family.program.rows
    later = family.varying_rows() | (rows.row_sums(rows.indices >= width) > 0)
    order = np.argsort(later, kind="stable")
    family, row_names = family.with_rows(order), max((one.rows for one in stated), key=len)
    stages = width, int((~later).sum()), names, [row_names[i] for i in order]
    factor = Factor(DISCRETE, chances, family.values)
    return StochasticProgram(family.program, *stages, family.positions, [factor], stated[0].sign, list(labels))


def _check(one: Stated, sign: int, label: str) -> None:
    program, rows = one.program, one.program.rows
    if len(set(one.columns)) < len(one.columns):
        twice = next(name for name in one.columns if one.columns.count(name) > 1)
        raise InputError(f'two variables are named "{twice}"', place=label)
    if one.sign != sign:
        raise InputError("the scenarios must all minimise or all maximise", place=label)
    bad_columns = ~(np.isfinite(program.cost) & (program.lower < INF) & (program.upper > -INF))
    bad_rows = ~((rows.lower < INF) & (rows.upper > -INF)) | (rows.row_sums(~np.isfinite(rows.values)) > 0)
    for bad, names in (
        (bad_columns, one.columns),
        (bad_rows, one.rows),
        (~np.isfinite([program.constant]), ["objective"]),
    ):
        if bad.any():
            raise InputError(f'"{names[int(bad.argmax())]}" has a number that is not finite', place=label)
