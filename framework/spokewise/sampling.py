"""Random arrays, samples of scenarios and confidence intervals."""

from spokewise.data.distributions import Bernoulli, RandomArray, random_arrays
from spokewise.data.sampling import Draws, Locates, Pools, draw, interval, with_sample

__all__ = ["Bernoulli", "Draws", "Locates", "Pools", "RandomArray", "draw", "interval", "random_arrays", "with_sample"]
