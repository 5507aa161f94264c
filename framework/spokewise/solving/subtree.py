"""A node of a branch and bound, and a Model's own way to search below it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

if TYPE_CHECKING:
    from spokewise.solving.search import Search


@attrs.frozen(eq=False)
class Subtree:
    """The designs between `lower` and `upper`, and what the LP has shown about those that beat the cutoff.

    Attributes:
        bound: none of them has a lower loss.
        constant, slopes: such a design x has a loss of at least `constant + slopes · x`. These are the reduced costs.
        root: whether they are all the designs, so that each bound on them is one on the problem.
    """

    lower: np.ndarray
    upper: np.ndarray
    bound: float
    constant: float
    slopes: np.ndarray
    root: bool


class SubtreeSolver(ABC):
    """A Model's own search of a subtree, for what the LP cannot see. Unlike a Heuristic, it has to be right."""

    @abstractmethod
    def bounds(self, search: Search, subtree: Subtree) -> Iterator[float]:
        """Offer designs to `search`, and yield rising bounds on the loss of all in the subtree, up to `search.cutoff`.

        Yield nothing if the subtree is too large, or if a handler has made `search.problem` one that does not fit.
        A solver whose last bound is below the cutoff is not asked again.
        """
