"""Bounds on the design that its own rows imply."""

from __future__ import annotations

import numpy as np

from spokewise.problem.design import Design
from spokewise.problem.linear import INF, Rows

PASSES, FARTHEST = 20, 1e9
"""The most passes over the rows, and the largest bound that is of any use."""


def implied_bounds(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The design's bounds, with each infinite one made finite where a row and the other bounds allow it.

    >>> from spokewise import DesignBuilder
    >>> builder = DesignBuilder()
    >>> builder.add(Rows.of(builder.variables("acres", 2, [0, 100], INF), [1, 2], upper=500))
    >>> implied_bounds(builder.design())[1].tolist()
    [300.0, 250.0]
    """
    lower, upper, rows = design.lower.copy(), design.upper.copy(), design.rows
    for _ in range(PASSES):
        if not (open_ := np.isinf([lower, upper])).any():
            break
        low, high = np.full(len(design), -INF), np.full(len(design), INF)
        for sign, side in ((1, rows.upper), (-1, rows.lower)):
            values = sign * rows.values
            with np.errstate(invalid="ignore", divide="ignore"):
                ends = _slack(rows, values, sign * side, lower, upper) / values
            np.minimum.at(high, rows.indices[values > 0], ends[values > 0])
            np.maximum.at(low, rows.indices[values < 0], ends[values < 0])
        low, high = np.where(design.integer, [np.ceil(low - 1e-6), np.floor(high + 1e-6)], [low, high])
        if not (found := open_ & (np.abs([low, high]) < FARTHEST)).any():
            break
        # A bound that crosses the other leaves the row to show the infeasibility.
        lower = np.where(found[0], np.minimum(low, upper), lower)
        upper = np.where(found[1], np.maximum(high, lower), upper)
    return lower + 0.0, upper + 0.0


def _slack(rows: Rows, values: np.ndarray, side: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """For each entry of the rows `values · x <= side`, the most that its term can be."""
    least = np.where(values == 0, 0.0, values * np.where(values > 0, lower[rows.indices], upper[rows.indices]))
    endless = np.isinf(least)
    least[endless] = 0.0
    others = rows.row_sums(least)[rows.owner] - least
    return np.where(rows.row_sums(endless)[rows.owner] > endless, INF, side[rows.owner] - others)
