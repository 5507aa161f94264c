"""The master program: the design, a variable for each group of blocks, the objective tree and the limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from spokewise import INF, Builder, Cuts, Flat, Linear, Problem, Program, Rows, Term, direction, form_rows
from spokewise.subproblem import CLEARANCE
from spokewise_plugins.decomposers.benders.cut_groups import Grouping, lowest, shares

TYPICAL, GROUPS = 1e4, 600
"""The size to which the objective and each grouping are scaled, and the most groups that "auto" makes."""

STEEPEST = 1e11
"""The most that setting one binary variable adds, in the master's units. Less than the truth is a relaxation."""


class Formulation:
    """Groups the blocks of a problem, and then writes the master once first cuts show how large things are.

    Attributes:
        scale: the master's objective is the loss times this.
    """

    def __init__(self, problem: Problem, aggregation: str | int) -> None:
        self.problem, self.scale = problem, 1.0
        self.limits = [limit for limit in problem.limits if limit.value < INF]
        terms = [problem.objective.loss, *(limit.term for limit in self.limits)]
        flats = list(dict.fromkeys(flat for term in terms for flat in _flats(term)))
        sums = [{(b, way): length for b, w in f.blocks.items() for length, way in [direction(w)]} for f in flats]
        self._shares = dict(zip(flats, shares(sums, aggregation, GROUPS), strict=True))
        self.groupings = list(dict.fromkeys(grouping for some in self._shares.values() for _, grouping in some))

    def program(self, first: Mapping[Grouping, Cuts], point: np.ndarray, size: float) -> Program:
        """The master without cuts. `first` bounds each grouping near `point`, and `size` is the incumbent's, or 0."""
        design, builder = self.problem.design, Builder()
        builder.columns(len(design), design.lower, design.upper)
        matters: dict[Grouping, float] = {}
        self._weigh(self.problem.objective.loss, size, matters)
        for limit in self.limits:
            self._weigh(limit.term, limit.extent, matters)
        for grouping, cuts in first.items():
            level, slope = np.abs(cuts.at(point)).sum(), 0.1 * cuts.slopes.largest().sum()
            grouping.unit = (
                min(max(level, slope), 100 * level) if level > 1e-6 * slope else slope or TYPICAL
            ) / TYPICAL
            if grouping in matters:  # the first cuts may come from a point at which costs are of quite another size
                grouping.unit = float(np.clip(grouping.unit, *matters[grouping] / TYPICAL * np.array([1e-4, 1e2])))
            floors, least = np.full(grouping.groups + grouping.families, -INF), lowest(cuts, design.lower, design.upper)
            np.maximum.at(floors, cuts.part, least - 1e-9 * np.abs(least))
            grouping.first, grouping.least = builder.width, grouping.total(cuts, least)
            builder.columns(grouping.groups, floors[: grouping.groups] / grouping.unit)
        estimates = builder.width
        objective = self._write(self.problem.objective.loss, builder)
        for limit in self.limits:
            form, extent = self._write(limit.term, builder), max(abs(limit.value), self._size(limit.term, point))
            share = (
                CLEARANCE if self.problem.discrete and self.problem.design.binary.all() else 2 * self.problem.tolerance
            )
            builder.add(form_rows([form], upper=limit.value + share * extent))
        program = _balanced(builder.program(objective), len(design), estimates)
        self.scale = TYPICAL / (size or self._size(self.problem.objective.loss, point) or TYPICAL)
        cost = program.cost * self.scale
        cost[: len(design)][design.binary & (cost[: len(design)] > STEEPEST)] = STEEPEST
        scaled = {"cost": cost, "constant": program.constant * self.scale}
        return attrs.evolve(program, **scaled, rows=Rows.stack([normalised(design.rows), program.rows]))

    def with_block_rows(self, master: Program, columns: np.ndarray) -> Program:
        """The master over these of its columns, with each block's LP, whose cost bounds its grouping's variables.

        These are rows (46) and (47) of Khosravian Ghadikolaie, Shahandeh Nookabadi and Moslehi's accelerated Benders.
        """
        builder, place = Builder(), np.full(columns.max(initial=0) + len(self.problem.design) + 1, -1)
        place[columns] = builder.columns(len(master), master.lower, master.upper, master.integer)
        builder.add(master.rows)
        for grouping in self.groupings:
            estimate = np.flatnonzero((columns >= grouping.first) & (columns < grouping.first + grouping.groups))
            forms = [(-1.0, Linear.of(estimate))]
            for (block, way), weight in zip(grouping.keys, grouping.weights, strict=True):
                stated = block.recourse()
                own = np.append(place[: block.width], builder.columns(len(stated), stated.lower, stated.upper))
                cost = stated.cost(dict(way)).remap(own)
                builder.add(normalised(stated.rows.remap(own)))
                kept = Linear.of(cost.indices, cost.values * (cost.indices >= 0), cost.constant)
                forms.append((weight / grouping.unit, kept))
            builder.add(form_rows([Linear.combine(forms)], upper=0))
        return builder.program(Linear.of(np.arange(len(master)), master.cost, master.constant))

    def value(self, term: Term, point: np.ndarray, totals: Mapping[Grouping, float]) -> float:
        """A term at a fractional point, where the groupings have these finite values."""
        flat = term.flat
        total = flat.design.at(point) + sum(weight * totals[grouping] for weight, grouping in self._shares[flat])
        for weight, node in flat.convex:
            total += weight * node.combine(np.array([self.value(child, point, totals) for child in node.children]))
        return total

    def _weigh(self, term: Term, size: float, matters: dict[Grouping, float]) -> None:
        """Note for each grouping the least value at which it alone would give a term this size, unless that is 0."""
        for weight, grouping in self._shares[term.flat] if size else ():
            matters[grouping] = min(matters.get(grouping, INF), size / weight)
        for weight, node in term.flat.convex:
            for child in node.children:
                self._weigh(child, size / weight, matters)

    def _write(self, term: Term, builder: Builder) -> Linear:
        flat = term.flat
        forms = [(w, Linear.of(b.first + np.arange(b.groups), b.unit)) for w, b in self._shares[flat]]
        for weight, node in flat.convex:
            forms.append((weight, node.epigraph(builder, [self._write(child, builder) for child in node.children])))
        return Linear.combine([(1.0, flat.design), *forms])

    def _size(self, term: Term, point: np.ndarray) -> float:
        flat, form = term.flat, term.flat.design
        size = abs(form.constant) + np.abs(form.values * point[form.indices]).sum()
        size += sum(weight * grouping.unit * TYPICAL for weight, grouping in self._shares[flat])
        size += sum(weight * max(self._size(child, point) for child in node.children) for weight, node in flat.convex)
        return float(size or np.abs(form.values).max(initial=0))


def normalised(rows: Rows) -> Rows:
    """The same rows, where the largest entry of each is between 1 and 1000."""
    largest = np.where(rows.lengths > 0, rows.largest(), 1.0)
    return rows.scaled(np.clip(largest, 1, 1e3) / np.maximum(largest, 1e-300))


def _flats(term: Term) -> Iterator[Flat]:
    yield term.flat
    for _, node in term.flat.convex:
        for child in node.children:
            yield from _flats(child)


def _balanced(program: Program, design: int, estimates: int) -> Program:
    """Scale the tree's rows so that a group's variable has the entry 1, and then its own columns likewise."""
    rows = program.rows
    if not len(rows):
        return program
    own = rows.only((rows.indices >= design) & (rows.indices < estimates)).largest()
    largest = np.where(rows.lengths > 0, rows.largest(), 1.0)
    rows = rows.scaled(1 / np.maximum(np.where(own > 0, own, largest / 1e2), largest / 1e6))
    unit = np.ones(len(program))
    unit[estimates:] = rows.transposed(len(program)).largest()[estimates:]
    unit[unit == 0] = 1
    rows = attrs.evolve(rows, values=rows.values / unit[rows.indices])
    return attrs.evolve(
        program, cost=program.cost / unit, lower=program.lower * unit, upper=program.upper * unit, rows=rows
    )
