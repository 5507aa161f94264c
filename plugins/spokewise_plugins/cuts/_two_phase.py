"""What `knapsack` and `matching` share: clear the market of the hubs in use, then price the closed ones."""

from __future__ import annotations

import attrs

from spokewise import Block, Context, CutGenerator, Design, Fit, Refusal, Separator, Weights, option
from spokewise_plugins.hubs.sales import Sales


@attrs.frozen
class TwoPhase(CutGenerator):
    """The cuts of Taherkhani's thesis, for the block that sells capacity."""

    accuracy: float = option(
        1e-4,
        help="How far a cut at a fractional point may fall short, as a share of the cost of carrying all demand.",
        minimum=0,
        maximum=1,
    )
    reuse: bool = option(True, help="Whether scenarios, replications and hindsight problems share their duals.")

    def fit(self, block: Block) -> Fit:
        return Fit(self.rank) if isinstance(block, Sales) else Fit.no("the block does not sell the capacity of hubs")

    @property
    def rank(self) -> float:
        """How well the generator fits such a block."""
        return 50

    @property
    def closing(self) -> tuple[bool, bool]:
        """Whether closed hubs get a toll, and whether a matching covers the routes through two of them."""
        return True, False

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        from spokewise_plugins.cuts._market_cuts import MarketCuts

        assert isinstance(block, Sales)
        if (weight := block.scale * weights.get("loss", 0.0)) < 0:
            raise Refusal(f'the cuts "{self.name}" cannot minimise a profit; use "classic"', place="decomposer.cuts")
        return MarketCuts(block, weight, design, self, context)
