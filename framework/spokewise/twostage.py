"""Two-stage stochastic programs: as data, from python-mip and Pyomo, and as a block that solves many scenarios."""

from spokewise.modelling.scenario_block import COST, ScenarioBlock, Solvers, block_of
from spokewise.modelling.scenario_models import Stated, combined, first_stage_of, from_mip, from_pyomo
from spokewise.modelling.stochastic import (
    DISCRETE,
    MOST_VALUES,
    NORMAL,
    OUTCOME,
    UNIFORM,
    WEIGHT,
    Factor,
    StochasticProgram,
)
from spokewise.problem import family as kinds
from spokewise.problem.family import Family, numbers_of, patterned, starts_of
from spokewise.solving.conflict import Part, explain

__all__ = [
    "COST",
    "DISCRETE",
    "MOST_VALUES",
    "NORMAL",
    "OUTCOME",
    "UNIFORM",
    "WEIGHT",
    "Factor",
    "Family",
    "Part",
    "ScenarioBlock",
    "Solvers",
    "Stated",
    "StochasticProgram",
    "block_of",
    "combined",
    "explain",
    "first_stage_of",
    "from_mip",
    "from_pyomo",
    "kinds",
    "numbers_of",
    "patterned",
    "starts_of",
]
