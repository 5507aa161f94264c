"""Lists of scenarios as people write them."""

from __future__ import annotations

import numpy as np


def probabilities(weights: np.ndarray) -> np.ndarray | None:
    """Weights that sum to 1 as they are. Whole numbers, such as weeks, and percentages are scaled; others give None.

    >>> probabilities(np.array([39.0, 13.0])).tolist(), probabilities(np.array([0.3, 0.3]))
    ([0.75, 0.25], None)
    """
    total = weights.sum()
    if abs(total - 1) <= 1e-6:
        return weights
    return weights / total if 0 < total < np.inf and ((weights % 1 == 0).all() or abs(total - 100) <= 1e-4) else None
