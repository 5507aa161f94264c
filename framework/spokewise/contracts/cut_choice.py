"""Choosing cut generators by what fits, and refusing with what would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from spokewise.base.boundary import fit_of, is_foreign, naming_plugins, passed_over, returned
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
        self._chosen: dict[Block, tuple[Fit, list[CutGenerator]]] = {}
        if not specs:
            for cls in (cls for cls in registry.all("cuts").values() if not _needs_options(cls)):
                try:
                    self.generators.append(cls())
                except Exception as error:
                    if not is_foreign(cls):
                        raise
                    self._report(passed_over(cls, error))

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
        separators = []
        for generator in chosen:
            with naming_plugins(generator):
                made = generator.separator(block, weights, design, self.context)
            separators.append(_Checked(generator, made, block.parts, len(design)) if is_foreign(generator) else made)
        return _Several(separators) if separators[1:] else separators[0]

    def chosen(self, block: Block) -> list[CutGenerator]:
        """The generators whose cuts a block gets, or from whose cuts its own are derived."""
        chosen = self._choose(block)[1]
        if not chosen and isinstance(block, DerivesCuts):
            return [generator for inner in block.inner for generator in self.chosen(inner)]
        return chosen

    def _report(self, text: str) -> None:
        self.context.emit("note", text=text)

    def _choose(self, block: Block) -> tuple[Fit, list[CutGenerator]]:
        if block not in self._chosen:
            self._chosen[block] = self._best(block)
        return self._chosen[block]

    def _best(self, block: Block) -> tuple[Fit, list[CutGenerator]]:
        report = None if self.listed else self._report
        fits = sorted(((fit_of(g, block, report=report), g) for g in self.generators), key=lambda pair: -pair[0].rank)
        best = fits[0][0] if fits else Fit.no("no cut generator is installed")
        if hasattr(block, "derive") and isinstance(block, DerivesCuts):  # a protocol alone is slow to test
            derived = min((self.fit(inner) for inner in block.inner), key=lambda fit: fit.rank)
            if derived and derived.rank >= best.rank:
                return derived, []
        if best:
            return best, [generator for fit, generator in fits if fit] if self.listed else [fits[0][1]]
        cause = "; ".join(f'the cuts "{generator.name}" do not fit: {fit.reason}' for fit, generator in fits)
        installed = CutChoice((), self.context).generators if self.listed else []
        if others := [g.name for g in installed if fit_of(g, block, report=self._report)]:
            cause += f" (these do: {', '.join(others)})"
        return Fit.no(cause or best.reason), []


class _Checked(Separator):
    """A foreign generator's separator. Its cuts reach compiled code, which trusts their form."""

    def __init__(self, generator: CutGenerator, separator: Separator, parts: int, width: int) -> None:
        if not hasattr(separator, "separate") or isinstance(separator, type):
            returned(generator, "separator", separator, Separator)
        self.generator, self.separator, self.parts, self.width = generator, separator, parts, width

    def separate(self, query: Query) -> Cuts:
        with naming_plugins(self.generator):
            cuts = self.separator.separate(query)
        return returned(self.generator, "separate", cuts, Cuts, lambda cuts: cuts.fault(self.parts, self.width))


class _Several(Separator):
    def __init__(self, separators: Sequence[Separator]) -> None:
        self.separators = separators

    def separate(self, query: Query) -> Cuts:
        return Cuts.join(separator.separate(query) for separator in self.separators)


def _needs_options(cls: type) -> bool:
    return any(field.default is attrs.NOTHING for field in option_fields(cls).values())
