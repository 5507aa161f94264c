"""A block as a warm LP, a whole problem as one MILP, and the checks of what plugins give to those."""

from spokewise.base.blame import is_bundled
from spokewise.base.memory import too_large
from spokewise.problem.extensive import Extensive, size_of
from spokewise.problem.implied import implied_bounds
from spokewise.problem.problem import CLEARANCE
from spokewise.solving.epigraph import check_epigraphs
from spokewise.solving.presolve import presolved
from spokewise.solving.search import FalseBound
from spokewise.solving.subproblem import LARGEST, Subproblem, buildable

__all__ = [
    "CLEARANCE",
    "LARGEST",
    "Extensive",
    "FalseBound",
    "Subproblem",
    "buildable",
    "check_epigraphs",
    "implied_bounds",
    "is_bundled",
    "presolved",
    "size_of",
    "too_large",
]
