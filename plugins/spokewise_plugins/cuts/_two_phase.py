"""What `knapsack` and `matching` share: find the duals of the hubs in use, then lift them to the closed ones."""

from __future__ import annotations

import attrs

from spokewise import Block, Context, CutGenerator, Design, Fit, Refusal, Separator, Weights, option
from spokewise_plugins.hubs.blocks.profit import ProfitRouting


@attrs.frozen
class TwoPhase(CutGenerator):
    """The cuts of Taherkhani's thesis, for profit routing."""

    accuracy: float = option(
        1e-4,
        help="How far a cut at a fractional point may fall short, as a share of the cost of carrying all demand.",
        minimum=0,
        maximum=1,
    )
    reuse: bool = option(True, help="Whether scenarios, replications and hindsight problems share their duals.")

    def fit(self, block: Block) -> Fit:
        fits = isinstance(block, ProfitRouting)
        return Fit(self.rank) if fits else Fit.no("the block does not serve classes of demand for a profit")

    @property
    def rank(self) -> float:
        """How well the generator fits such a block. From 50 on, Benders cuts at points with few hubs in use."""
        return 51

    @property
    def closing(self) -> tuple[bool, bool]:
        """Whether closed hubs get a capacity dual, and whether a matching covers the routes through two of them."""
        return True, False

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        from spokewise_plugins.cuts._two_phase_separator import TwoPhaseCuts
        from spokewise_plugins.cuts._two_phase_single import SingleCuts

        assert isinstance(block, ProfitRouting)
        if (weight := block.scale * weights.get("loss", 0.0)) < 0:
            raise Refusal(f'the cuts "{self.name}" cannot minimise a profit; use "classic"', place="decomposer.cuts")
        if block.allocation is None:
            return TwoPhaseCuts(block, weight, design, self, context)
        relaxed = TwoPhaseCuts(attrs.evolve(block, allocation=None), weight, design, self, context)
        return SingleCuts(block, relaxed, context.clock)
