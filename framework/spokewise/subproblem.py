"""A block as a warm LP, and a whole problem as one MILP."""

from spokewise.base.memory import too_large
from spokewise.problem.extensive import Extensive, size_of
from spokewise.problem.implied import implied_bounds
from spokewise.problem.problem import CLEARANCE
from spokewise.solving.subproblem import LARGEST, Subproblem, buildable

__all__ = ["CLEARANCE", "LARGEST", "Extensive", "Subproblem", "buildable", "implied_bounds", "size_of", "too_large"]
