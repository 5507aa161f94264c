"""Objectives and limits are small convex trees over the design and the outputs of blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from spokewise.base.errors import Refusal
from spokewise.problem.block import Block, Weights
from spokewise.problem.linear import INF, Builder, Linear, form_rows


@attrs.frozen(eq=False)
class Flat:
    """A term multiplied out: a form over the design, weighted outputs by block, and weighted convex nodes.

    Attributes:
        floor, error: see `Term.known`.
    """

    design: Linear
    blocks: dict[Block, dict[str, float]]
    convex: tuple[tuple[float, Convex], ...]
    floor: float = -INF
    error: float = 0.0


class Term(ABC):
    """A node of an objective tree. Terms add, subtract and scale like numbers."""

    @abstractmethod
    def _flatten(self) -> Flat: ...

    @cached_property
    def flat(self) -> Flat:
        """The term multiplied out."""
        return self._flatten()

    def __add__(self, other: Term | float) -> Term:
        return Sum((self, other), (1.0, 1.0)) if isinstance(other, Term) else Sum((self,), (1.0,), float(other))

    def __mul__(self, factor: float) -> Term:
        return Sum((self,), (float(factor),))

    def __neg__(self) -> Term:
        return self * -1.0

    def __sub__(self, other: Term | float) -> Term:
        return self + -other

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # so that a numpy number times a term is a term

    def known(self, floor: float = -INF, error: float = 0.0) -> Term:
        """The same term, known never to be below `floor`, and whose constants may be off by `error`."""
        return _Known(self, floor, error)

    def value(self, x: np.ndarray, of: Callable[[Block, Weights], float]) -> float:
        """The value at the design `x`, where `of` gives a block's weighted sum of outputs."""
        flat = self.flat
        total = flat.design.at(x) + sum(of(block, weights) for block, weights in flat.blocks.items())
        for weight, node in flat.convex:
            values = np.array([child.value(x, of) for child in node.children])
            total += weight * node.combine(values) if np.isfinite(values).all() else values.max()
        return float(total)

    def size(self, x: np.ndarray, of: Callable[[Block, Weights], float]) -> float:
        """Like `value`, with nothing cancelling. Round-off is relative to this."""
        flat, form = self.flat, self.flat.design
        total = abs(form.constant) + np.abs(form.values * x[form.indices]).sum()
        total += sum(abs(of(block, weights)) for block, weights in flat.blocks.items())
        return float(total + sum(w * max(child.size(x, of) for child in node.children) for w, node in flat.convex))

    def write(
        self,
        builder: Builder,
        of: Callable[[Block, Weights], Linear],
        edit: Callable[[Linear, float], Linear] = lambda form, _: form,
        share: float = 1.0,
    ) -> Linear:
        """Add the term to a MILP whose first columns are the design, and return a form whose least value it is.

        `of` gives a block's weighted sum of outputs. `edit` may change each such form, and each over the design. It is
        told the form's `share`, which is the product of the weights of the nodes above it.
        """
        flat = self.flat
        leaves = [flat.design, *(of(block, weights) for block, weights in flat.blocks.items())]
        forms = [(1.0, edit(leaf, share)) for leaf in leaves]
        for weight, node in flat.convex:
            children = [child.write(builder, of, edit, share * weight) for child in node.children]
            forms.append((weight, node.epigraph(builder, children)))
        return Linear.combine(forms)

    def tangent(self, x: np.ndarray, of: Callable[[Block, Weights], float]) -> Term:
        """A term without convex nodes that is nowhere above this one, and equals it at `x` under `of`."""
        flat = self.flat
        parts: list[tuple[Term, float]] = [(OnDesign(flat.design), 1.0)]
        parts += [(Output(block, name), weight) for block, own in flat.blocks.items() for name, weight in own.items()]
        constant = 0.0
        for weight, node in flat.convex:
            values = np.array([child.value(x, of) for child in node.children])
            slopes = node.slopes(values)
            parts += [(node.children[k].tangent(x, of), weight * slopes[k]) for k in np.flatnonzero(slopes)]
            constant += weight * (node.combine(values) - slopes @ values)
        return Sum([part for part, _ in parts], [weight for _, weight in parts], constant)

    def forms(self) -> Iterator[Linear]:
        """The form over the design at each node."""
        yield self.flat.design
        for _, node in self.flat.convex:
            for child in node.children:
                yield from child.forms()

    def uses(self) -> Iterator[tuple[Block, Weights]]:
        """Each block with the weights on its outputs, once for every path by which it is reached."""
        yield from self.flat.blocks.items()
        for _, node in self.flat.convex:
            for child in node.children:
                yield from child.uses()


@attrs.frozen(eq=False, slots=False)
class OnDesign(Term):
    """A linear form over the design."""

    form: Linear

    @classmethod
    def of(cls, columns: ArrayLike, values: ArrayLike = 1.0, constant: float = 0.0) -> OnDesign:
        """The term `constant + Σ values · x[columns]`."""
        return cls(Linear.of(columns, values, constant))

    def _flatten(self) -> Flat:
        return Flat(self.form, {}, ())


@attrs.frozen(eq=False, slots=False)
class Output(Term):
    """One output of a block."""

    block: Block
    name: str

    def _flatten(self) -> Flat:
        return Flat(Linear(), {self.block: {self.name: 1.0}}, (), error=self.block.error)


@attrs.frozen(eq=False, slots=False)
class _Known(Term):
    term: Term
    floor: float
    error: float

    def _flatten(self) -> Flat:
        flat = self.term.flat
        return attrs.evolve(flat, floor=max(flat.floor, self.floor), error=flat.error + self.error)


def _terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(terms)


def _numbers(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(number) for number in numbers)


@attrs.frozen(eq=False, slots=False)
class Sum(Term):
    """A weighted sum of terms plus a constant. A term of weight 0 is left out, with its blocks."""

    children: tuple[Term, ...] = attrs.field(converter=_terms)
    weights: tuple[float, ...] = attrs.field(converter=_numbers)
    constant: float = 0.0

    def _flatten(self) -> Flat:
        flats = [(weight, child.flat) for weight, child in zip(self.weights, self.children, strict=True) if weight]
        blocks: dict[Block, dict[str, float]] = {}
        for weight, flat in flats:
            for block, outputs in flat.blocks.items():
                total = blocks.setdefault(block, {})
                for name, inner in outputs.items():
                    total[name] = total.get(name, 0.0) + weight * inner
        convex = tuple((weight * inner, node) for weight, flat in flats for inner, node in flat.convex)
        if any(weight < 0 for weight, _ in convex):
            raise Refusal("a worst case, regret or CVaR has a negative weight, which makes the problem non-convex")
        design = Linear.combine(((weight, flat.design) for weight, flat in flats), self.constant)
        floor = self.constant + sum(weight * flat.floor if weight > 0 else -INF for weight, flat in flats)
        return Flat(design, blocks, convex, floor, sum(abs(weight) * flat.error for weight, flat in flats))


class Convex(Term):
    """A convex function of its children that never falls when one of them rises. Subclass it for a new risk measure."""

    children: tuple[Term, ...]

    @abstractmethod
    def combine(self, values: np.ndarray) -> float:
        """The node's value, given its children's."""

    @abstractmethod
    def slopes(self, values: np.ndarray) -> np.ndarray:
        """A subgradient of `combine`: the weights at which the children's sum is tight."""

    @abstractmethod
    def epigraph(self, builder: Builder, forms: Sequence[Linear]) -> Linear:
        """Add columns and rows, and return a form whose least value is the node's, given its children's forms."""

    def _flatten(self) -> Flat:
        floors = np.array([child.flat.floor for child in self.children])
        floor = self.combine(floors) if np.isfinite(floors).all() else -INF
        return Flat(Linear(), {}, ((1.0, self),), floor, max(child.flat.error for child in self.children))


def unit_of(forms: Sequence[Linear]) -> float:
    """The unit in which to state rows and variables that bound these forms, so that no coefficient exceeds 1e3."""
    largest = max(float(np.abs(form.values).max(initial=0)) for form in forms)
    return largest / 1e3 or max(abs(form.constant) for form in forms) / 1e3 or 1.0


@attrs.frozen(eq=False, slots=False)
class Maximum(Convex):
    """The largest of its children. For regret, subtract each scenario's optimum from its child."""

    children: tuple[Term, ...] = attrs.field(converter=_terms)

    def combine(self, values: np.ndarray) -> float:
        return float(values.max())

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return (np.arange(len(values)) == values.argmax()).astype(float)

    def epigraph(self, builder: Builder, forms: Sequence[Linear]) -> Linear:
        unit = unit_of(forms)
        top = Linear.of(builder.columns(1, -INF), unit)
        builder.add(form_rows([Linear.combine([(1, form), (-1, top)]) for form in forms], upper=0).scaled(1 / unit))
        return top


@attrs.frozen(eq=False, slots=False)
class CVaR(Convex):
    """The mean of the worst `1 - alpha` of the probability, for `alpha` in [0, 1)."""

    children: tuple[Term, ...] = attrs.field(converter=_terms)
    probabilities: tuple[float, ...] = attrs.field(converter=_numbers)
    alpha: float

    def combine(self, values: np.ndarray) -> float:
        return float(self.slopes(values) @ values)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        order, weights = np.argsort(-values, kind="stable"), np.zeros(len(values))
        reached = np.minimum(np.cumsum(np.array(self.probabilities)[order]) / (1 - self.alpha), 1.0)
        weights[order] = np.diff(reached, prepend=0.0)
        return weights

    def epigraph(self, builder: Builder, forms: Sequence[Linear]) -> Linear:
        unit = unit_of(forms)
        level, excess = builder.columns(1, -INF), builder.columns(len(forms))
        above = [Linear.of([level[0], column], unit) for column in excess]
        gaps = [Linear.combine([(1, form), (-1, top)]) for form, top in zip(forms, above, strict=True)]
        builder.add(form_rows(gaps, upper=0).scaled(1 / unit))
        tail = np.array(self.probabilities) / (1 - self.alpha)
        tail /= min(1.0, tail.sum())  # round-off in the probabilities must not leave the level unbounded
        return Linear.of(np.concatenate([level, excess]), unit * np.concatenate([[1.0], tail]))
