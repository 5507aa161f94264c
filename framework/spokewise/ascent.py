"""Subgradient and volume steps for a Lagrangian dual."""

from spokewise.solving.ascent import (
    BEST,
    FAILURES,
    PACE,
    PATIENCE,
    SLOWEST,
    STEPS,
    WEIGHT,
    Subgradient,
    Volume,
    absorb,
    begin,
    propose,
)

__all__ = [
    "BEST",
    "FAILURES",
    "PACE",
    "PATIENCE",
    "SLOWEST",
    "STEPS",
    "WEIGHT",
    "Subgradient",
    "Volume",
    "absorb",
    "begin",
    "propose",
]
