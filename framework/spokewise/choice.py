"""Choosing plugins by what fits, and refusing with what would."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.block import Block, Weights
from spokewise.contracts.base import Fit
from spokewise.contracts.cuts import CutGenerator, Cuts, DerivesCuts, Query, Separator
from spokewise.errors import InputError, Refusal, suggest
from spokewise.options import configure, option_fields

if TYPE_CHECKING:
    from spokewise.context import Context
    from spokewise.contracts.decomposer import Decomposer
    from spokewise.design import Design
    from spokewise.problem import Problem


def decomposers_for(table: Any, context: Context) -> list[Decomposer]:
    """The decomposer that a table names or, without `use`, every one that takes its keys."""
    if not isinstance(table, Mapping) or "use" in table:
        return [context.registry.make("decomposers", table, "decomposer")]
    classes = list(context.registry.all("decomposers").values())
    known = {name for cls in classes for name in option_fields(cls)}
    for key in set(table) - known:
        raise InputError(f"unknown option; {suggest(key, known)}", place=f"decomposer.{key}")
    made, errors = [], [InputError(f"no decomposer takes all of {', '.join(table)}", place="decomposer")]
    for cls in classes:
        if set(table) <= set(option_fields(cls)):
            try:
                made.append(configure(cls, table, "decomposer"))
            except InputError as error:
                errors.append(error)
    if not made:
        raise errors[-1]
    return made


def choose_decomposer(problem: Problem, context: Context) -> Decomposer:
    """The context's decomposer if it fits the problem, or the best exact one if it names none."""
    fits = [
        (decomposer.fit(problem, context), decomposer) for decomposer in decomposers_for(context.decomposer, context)
    ]
    fit, best = max(fits, key=lambda pair: pair[0].rank)
    if fit.rank > 0 or (fit and (len(fits) == 1 or context.decomposer)):
        return best
    working = ", ".join(other.name for other in decomposers_for({}, context) if other.fit(problem, context))
    causes = "; ".join(f"{decomposer.name} does not fit: {fit.reason}" for fit, decomposer in fits if not fit)
    raise Refusal(
        f"{causes}. {f'What would work: {working}' if working else 'Nothing installed fits'}", place="decomposer"
    )


class CutChoice:
    """The cut generators that a recipe lists or, if it lists none, the best that fits each block."""

    def __init__(self, specs: Sequence[Any], context: Context) -> None:
        registry, self.context, self.listed = context.registry, context, bool(specs)
        self.generators: list[CutGenerator] = [registry.make("cuts", spec, "decomposer.cuts") for spec in specs]
        if not specs:
            self.generators = [cls() for cls in registry.all("cuts").values() if not _needs_options(cls)]

    def fit(self, block: Block) -> Fit:
        """How well the block can be cut."""
        return self._choose(block)[0]

    def separator(self, block: Block, weights: Weights, design: Design) -> Separator:
        """The separator for a block that fits."""
        fit, chosen = self._choose(block)
        if not fit:
            raise Refusal(fit.reason, place="decomposer.cuts")
        if not chosen and isinstance(block, DerivesCuts):
            return block.derive(weights, lambda inner, weights: self.separator(inner, weights, design))
        separators = [generator.separator(block, weights, design, self.context) for generator in chosen]
        return _Several(separators) if separators[1:] else separators[0]

    def _choose(self, block: Block) -> tuple[Fit, list[CutGenerator]]:
        fits = sorted(((g.fit(block), g) for g in self.generators), key=lambda pair: -pair[0].rank)
        best = fits[0][0] if fits else Fit.no("no cut generator is installed")
        if isinstance(block, DerivesCuts):
            derived = min((self.fit(inner) for inner in block.inner), key=lambda fit: fit.rank)
            if derived and derived.rank >= best.rank:
                return derived, []
        if best:
            return best, [generator for fit, generator in fits if fit] if self.listed else [fits[0][1]]
        cause = "; ".join(f'the cuts "{generator.name}" do not fit: {fit.reason}' for fit, generator in fits)
        if self.listed and (others := [g.name for g in CutChoice((), self.context).generators if g.fit(block)]):
            cause += f" (these do: {', '.join(others)})"
        return Fit.no(cause or best.reason), []


class _Several(Separator):
    def __init__(self, separators: Sequence[Separator]) -> None:
        self.separators = separators

    def separate(self, query: Query) -> Cuts:
        return Cuts.join(separator.separate(query) for separator in self.separators)


def _needs_options(cls: type) -> bool:
    return any(field.default is attrs.NOTHING for field in option_fields(cls).values())
