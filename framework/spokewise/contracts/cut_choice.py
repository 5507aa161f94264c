"""Choosing cut generators by what fits, and refusing with what would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.base.errors import Refusal
from spokewise.base.options import option_fields
from spokewise.base.plugin import Fit
from spokewise.contracts.cuts import CutGenerator, DerivesCuts
from spokewise.problem.block import Block, Weights
from spokewise.solving.cuts import Cuts, Query, Separator

if TYPE_CHECKING:
    from spokewise.problem.design import Design
    from spokewise.solving.context import Context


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

    def chosen(self, block: Block) -> list[CutGenerator]:
        """The generators whose cuts a block gets, or from whose cuts its own are derived."""
        chosen = self._choose(block)[1]
        if not chosen and isinstance(block, DerivesCuts):
            return [generator for inner in block.inner for generator in self.chosen(inner)]
        return chosen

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
