"""The only way to an LP or MILP solver. Input is checked, results are copies, and unproven bounds are discarded."""

from spokewise.solver.lp import LinearProgram, LpSolution
from spokewise.solver.milp import MilpSolution, solve_milp

__all__ = ["LinearProgram", "LpSolution", "MilpSolution", "solve_milp"]
