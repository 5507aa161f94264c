"""Why a problem is infeasible: a few scenarios and rows that cannot hold together, none of which can be left out.

Both are found by Junker's QuickXplain, with the solver as the test.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from spokewise.base.clock import Clock
from spokewise.base.errors import SolverError, Stopped
from spokewise.problem.block import Recourse
from spokewise.problem.design import Design
from spokewise.problem.linear import Builder, Linear, Program
from spokewise.solver import solve_milp

SECONDS, LARGEST, SHOWN = 10.0, 1e6, 12
"""The most time for the search, the most nonzeros in it, and the most names that are listed."""


@attrs.frozen(eq=False)
class Part:
    """One block's program, with its scenario in words and perhaps the names of its rows."""

    scenario: str
    recourse: Recourse
    names: Sequence[str] = ()


def explain(
    design: Design, names: Sequence[str], parts: Sequence[Part], clock: Clock | None = None, solver: str = "cbc"
) -> str | None:
    """The conflict in words, or None if the rows can all hold or there is no time. `names` are of the design's rows."""
    clock = Clock.of(min(SECONDS, clock.left if clock else SECONDS))
    sizes = np.cumsum([len(part.recourse.rows.values) for part in parts])
    parts = parts[: int(np.searchsorted(sizes, LARGEST, side="right"))]

    def infeasible(program: Program) -> bool:
        found = solve_milp(program, solver, 1.0, clock)
        if found.status == "stopped" and found.x is None:
            raise Stopped("the time limit was reached")
        return found.status == "infeasible"

    with contextlib.suppress(Stopped, SolverError):
        needed = _minimal(len(parts), lambda kept: infeasible(_joined(design, [parts[k] for k in kept])))
        if needed is None:
            return None
        parts = [parts[k] for k in needed]
        whole = _joined(design, parts)
        relaxed = attrs.evolve(whole, integer=np.zeros(len(whole), bool))
        program = relaxed if infeasible(relaxed) else whole
        rows = _minimal(len(whole.rows), lambda kept: infeasible(attrs.evolve(program, rows=whole.rows.take(kept))))
        if rows is not None:
            return _in_words(rows, design, names, parts, program is whole)
    return None


def _joined(design: Design, parts: Sequence[Part]) -> Program:
    builder = Builder()
    builder.columns(len(design), design.lower, design.upper, design.integer)
    builder.add(design.all_rows())
    for recourse in (part.recourse for part in parts):
        own = builder.columns(len(recourse), recourse.lower, recourse.upper, recourse.integer)
        builder.add(recourse.rows.remap(np.append(np.arange(len(design)), own)))
    return builder.program(Linear())


def _minimal(count: int, conflicts: Callable[[np.ndarray], bool]) -> np.ndarray | None:
    """Some of `range(count)` that conflict, while no fewer of them do. None if all together do not.

    >>> _minimal(10, lambda kept: {2, 7} <= set(kept)).tolist()
    [2, 7]
    """

    def needed(given: np.ndarray, grown: bool, open_: np.ndarray) -> np.ndarray:
        if grown and conflicts(np.sort(given)):
            return open_[:0]
        if len(open_) <= 1:
            return open_
        first, second = np.array_split(open_, 2)
        late = needed(np.append(given, first), True, second)
        return np.append(needed(np.append(given, late), len(late) > 0, first), late)

    everything = np.arange(count)
    return needed(everything[:0], True, everything) if conflicts(everything) else None


def _in_words(rows: np.ndarray, design: Design, names: Sequence[str], parts: Sequence[Part], whole: bool) -> str:
    owners = [("design", "", names, len(design.all_rows()))]
    owners += [("recourse", part.scenario, part.names, len(part.recourse.rows)) for part in parts]
    groups, first = [], 0
    for stage, scenario, known, count in owners:
        own = (rows[(rows >= first) & (rows < first + count)] - first).tolist()
        words = [known[i] if i < len(known) and known[i] else f"{stage} row {i + 1}" for i in own[:SHOWN]]
        if own:
            more = f" and {len(own) - SHOWN} more" * (len(own) > SHOWN)
            groups.append(", ".join(words) + more + f" in {scenario}" * bool(scenario))
        first += count
    if not groups:
        return "the bounds of a variable leave it no value" + "".join(f" in {p.scenario}" for p in parts if p.scenario)
    within = "the variables' bounds" + " and whole numbers" * whole
    return f"these rows cannot hold together within {within}: {'; '.join(groups[:SHOWN])}"
