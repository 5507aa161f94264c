"""Cuts from a small flow problem for each pair of nodes, in compiled code."""

from __future__ import annotations

import importlib
from typing import ClassVar

import attrs

from spokewise import Block, Context, CutGenerator, Design, Fit, Separator, Weights
from spokewise_plugins.hubs.blocks.backbone import Backbone
from spokewise_plugins.hubs.blocks.backbone.budget import WorstPrices
from spokewise_plugins.hubs.routing import Routing
from spokewise_plugins.hubs.transfers import Transfers

_MODULES: dict[type, str] = {
    Routing: "multiple",
    Transfers: "single",
    Backbone: "network",
    WorstPrices: "network",
}
"""The module whose `separator` serves each kind of block."""


@attrs.frozen
class Flow(CutGenerator):
    """Solve each pair's dual exactly on the hubs in use, and extend it to the others. No LP solver is needed."""

    name: ClassVar[str] = "flow"

    def fit(self, block: Block) -> Fit:
        return Fit(50) if type(block) in _MODULES else Fit.no("the block does not route pairs of nodes through hubs")

    def separator(self, block: Block, weights: Weights, design: Design, context: Context) -> Separator:
        module = importlib.import_module(f"{__name__}.{_MODULES[type(block)]}")
        return module.separator(block, weights, design, context)
