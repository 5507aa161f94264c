"""A Problem with its hard parts moved into the objective, as a function of their multipliers."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import attrs
import numpy as np

from spokewise import (
    INF,
    Block,
    Builder,
    Clock,
    Flat,
    Limit,
    Linear,
    Maximum,
    Objective,
    OnDesign,
    Outcome,
    Output,
    Pricer,
    Problem,
    Recourse,
    Refusal,
    Rows,
    Sum,
    Term,
    form_rows,
)
from spokewise_plugins.decomposers.lagrangian.blocks import PRICES, Loosened, Marked


class Relaxation:
    """The multipliers are those of `terms`, then of the design's marked rows, then of each block's.

    Attributes:
        goal: the objective without its worst cases.
        terms: the children of those worst cases, then the excess of each limit, all scaled to a largest entry of 1.
        simplices: the multipliers of each worst case, and what they must sum to.
        limits: those that stay.
        lower: 0 for the multiplier of an inequality, and -inf for that of an equation.
    """

    def __init__(self, problem: Problem, relax: Collection[str], integer: bool, clock: Clock) -> None:
        self.marked, rows = Marked.split(problem.design.rows, "rows" in relax)
        self.design, self.blocks = attrs.evolve(problem.design, rows=rows), dict[Block, Loosened]()
        self._clock, self._largest = clock, dict[Block, Mapping[str, float]]()
        self._every = list(problem.directions)
        for block in self._every:
            clock.check()
            if loosened := Loosened.of(block, "rows" in relax, integer):
                self.blocks[block] = loosened
        flat = problem.objective.loss.flat
        worst = [(weight, node) for weight, node in flat.convex if "worst-case" in relax and type(node) is Maximum]
        self.goal, self.terms, self.simplices = _without(flat, [node for _, node in worst]), list[Term](), []
        for weight, node in worst:
            unit, first = max(map(self._unit, node.children)), len(self.terms)
            self.terms += [child * (1 / unit) for child in node.children]
            self.simplices.append((slice(first, len(self.terms)), weight * unit))
        limits = [limit for limit in problem.limits if limit.value < INF]
        self.limits = [] if "limits" in relax else limits
        for limit in limits if "limits" in relax else ():
            self.terms += [excess * (1 / self._unit(excess)) for excess in _excesses(limit)]
        equal = [np.zeros(len(self.terms), bool), self.marked.equal, *(b.marked.equal for b in self.blocks.values())]
        self.lower, self._ends = np.where(np.concatenate(equal), -INF, 0.0), np.cumsum([len(part) for part in equal])

    def project(self, multipliers: np.ndarray) -> np.ndarray:
        """The nearest multipliers whose worst cases are mixes of their children. Others give no bound."""
        for span, total in self.simplices:
            multipliers[span] = onto_simplex(multipliers[span], total)
        return multipliers

    def solve_lp(self, solver: str, clock: Clock) -> tuple[float, np.ndarray] | None:
        """The value of the problem's LP relaxation, and its duals as multipliers. None if it has no optimum.

        The Lagrangian bound at these multipliers is at least that value (Geoffrion, "Lagrangean relaxation for integer
        programming").
        """
        from spokewise.solver import LinearProgram

        design, builder, priced = self.design, Builder(), [attrs.evolve(self.marked.rows, upper=self.marked.side)]
        builder.columns(len(design), design.lower, design.upper)
        builder.add(design.all_rows())
        written: dict[Block, tuple[Recourse, np.ndarray]] = {}
        for block in self._every:
            stated = (self.blocks.get(block) or block).recourse()
            own = np.append(np.arange(block.width), builder.columns(len(stated), stated.lower, stated.upper))
            builder.add(stated.rows.remap(own))
            written[block] = stated, own
            if loosened := self.blocks.get(block):
                priced.append(attrs.evolve(loosened.marked.rows.remap(own), upper=loosened.marked.side))

        def write(term: Term) -> Linear:
            return term.write(builder, lambda block, weights: written[block][0].cost(weights).remap(written[block][1]))

        goal, forms = write(self.goal), [write(term) for term in self.terms]
        builder.add(form_rows([write(one.term) for one in self.limits], upper=[one.value for one in self.limits]))
        for span, total in self.simplices:
            level = Linear.of(builder.columns(1, -INF))
            goal = Linear.combine([(1, goal), (total, level)])
            forms[span] = [Linear.combine([(1, form), (-1, level)]) for form in forms[span]]
        rows = Rows.stack([form_rows(forms, upper=0), *priced])
        builder.add(attrs.evolve(rows, lower=np.where(self.lower < 0, rows.upper, -INF)))
        found = LinearProgram.of(builder.program(goal), solver).solve(clock)
        duals = np.maximum(-found.duals[len(found.duals) - len(rows) :], self.lower)
        return (found.value, self.project(duals)) if found.status == "optimal" else None

    def at(self, multipliers: np.ndarray) -> Relaxed:
        """The relaxed problem. Its optimum is a bound on the true one."""
        on_terms, on_design, *on_blocks = np.split(multipliers, self._ends[:-1])
        pairs = zip(self.blocks.items(), on_blocks, strict=True)
        blocks = {block: loosened.at(own) for (block, loosened), own in pairs}
        terms = [_over(term, blocks) for term in self.terms]
        prices = [OnDesign(self.marked.priced(on_design)), *(Output(block, PRICES) for block in blocks.values())]
        loss = Sum([_over(self.goal, blocks), *prices, *terms], [1.0] * (1 + len(prices)) + on_terms.tolist())
        limits = tuple(attrs.evolve(limit, term=_over(limit.term, blocks)) for limit in self.limits)
        return Relaxed(Problem(self.design, {"relaxed": Objective(loss)}, limits), terms, list(blocks.values()))

    def subgradient(self, relaxed: Relaxed, outcome: Outcome, multipliers: np.ndarray, solver: str) -> np.ndarray:
        """The excess of everything that is priced, at a solution of the relaxed problem."""
        assert outcome.x is not None
        goals = {**relaxed.problem.objectives, **{str(k): Objective(term) for k, term in enumerate(relaxed.terms)}}
        pricer = Pricer(attrs.evolve(relaxed.problem, objectives=goals), solver, self._clock)
        solution = pricer.solution(outcome.x, outcome.plans)
        values = np.array([solution.value(term) for term in relaxed.terms])
        for span, total in self.simplices:  # what all children share cannot be stepped along
            values[span] -= multipliers[span] @ values[span] / total
        rows = [block.excess(outcome.x, solution.plans[block]) for block in relaxed.blocks]
        return np.concatenate([values, self.marked.excess(outcome.x), *rows])

    def _unit(self, term: Term) -> float:
        """About the largest coefficient of a term."""
        sizes = [float(np.abs(term.flat.design.values).max(initial=0))]
        for block, weights in term.uses():
            if block not in self._largest:
                self._clock.check()
                forms = (self.blocks.get(block) or block).recourse().outputs
                self._largest[block] = {name: np.abs(form.values).max(initial=0) for name, form in forms.items()}
            sizes += [abs(weight) * self._largest[block][name] for name, weight in weights.items()]
        return max(sizes) or 1.0


@attrs.frozen(eq=False)
class Relaxed:
    """The relaxed problem for one set of multipliers, with the priced terms and the blocks as they are in it."""

    problem: Problem
    terms: list[Term]
    blocks: list[Loosened]


def onto_simplex(values: np.ndarray, total: float = 1.0) -> np.ndarray:
    """The nearest values of at least 0 that sum to `total`.

    >>> onto_simplex(np.array([1.0, 0.5, -2.0])).tolist()
    [0.75, 0.25, 0.0]
    """
    levels = (np.cumsum(np.sort(values)[::-1]) - total) / np.arange(1, len(values) + 1)
    shares = np.maximum(values - levels.max(), 0)
    return total * shares / shares.sum() if shares.any() else np.full(len(values), total / len(values))


def _excesses(limit: Limit) -> list[Term]:
    """Terms that are all at most 0 where the limit holds. A limit on a worst case is one on each child."""
    flat = limit.term.flat
    if len(flat.convex) != 1 or type(flat.convex[0][1]) is not Maximum:
        return [limit.term - limit.value]
    ((weight, node),) = flat.convex
    return [Sum([_without(flat, [node]), child], [1.0, weight], -limit.value) for child in node.children]


def _without(flat: Flat, nodes: Collection[Term]) -> Term:
    return _assembled(flat, {}, [(weight, node) for weight, node in flat.convex if node not in nodes])


def _over(term: Term, blocks: Mapping[Block, Block]) -> Term:
    """The same term over other blocks."""
    nodes: list[tuple[float, Term]] = []
    for weight, node in term.flat.convex:
        if not attrs.has(type(node)):
            raise Refusal(
                f"lagrangian cannot copy a {type(node).__name__}, as it is no attrs class", place="decomposer"
            )
        children = [_over(child, blocks) for child in node.children]
        nodes.append((weight, attrs.evolve(node, children=children)))  # type: ignore[misc]
    return _assembled(term.flat, blocks, nodes)


def _assembled(flat: Flat, blocks: Mapping[Block, Block], nodes: list[tuple[float, Term]]) -> Term:
    outputs = [(w, Output(blocks.get(b, b), name)) for b, weights in flat.blocks.items() for name, w in weights.items()]
    weights, children = zip((1.0, OnDesign(flat.design)), *outputs, *nodes, strict=True)
    return Sum(children, weights)
