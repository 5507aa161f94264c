"""Contract checks for the five hooks. Each raises ContractError, an AssertionError, so a test is one call.

    def test_my_cuts():
        check_cuts(MyCuts(), Recipe(tiny_instance, "some-model"))

A check takes a recipe in any form that `spokewise.solve` does. Keep it tiny: the checks list its designs, and price
each by writing out every block. The plugin under test need not be installed; pass `registry` for others that are not.
"""

from spokewise.testing._cuts import check_cuts
from spokewise.testing._models import check_block, check_model
from spokewise.testing._recipes import check_recipe
from spokewise.testing._reference import ContractError, Reference
from spokewise.testing._solving import check_decomposer
from spokewise.testing._studies import check_handler, check_objectives

__all__ = [
    "ContractError",
    "Reference",
    "check_block",
    "check_cuts",
    "check_decomposer",
    "check_handler",
    "check_model",
    "check_objectives",
    "check_recipe",
]
