"""Lists of scenarios as people write them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from spokewise.base.errors import InputError
from spokewise.data.instance import Scenario
from spokewise.data.names import label


def probabilities(weights: np.ndarray) -> np.ndarray | None:
    """Weights that sum to 1 as they are. Whole numbers, such as weeks, and percentages are scaled; others give None.

    >>> probabilities(np.array([39.0, 13.0])).tolist(), probabilities(np.array([0.3, 0.3]))
    ([0.75, 0.25], None)
    """
    total = weights.sum()
    if abs(total - 1) <= 1e-6:
        return weights
    return weights / total if 0 < total < np.inf and ((weights % 1 == 0).all() or abs(total - 100) <= 1e-4) else None


def is_listed(value: Any) -> bool:
    """Whether a value of `[data]` is a list of scenarios: of tables, or of Scenario objects."""
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], Mapping | Scenario)


def written_out(items: Sequence[Any], place: str) -> tuple[list[tuple[float, str, dict[str, Any]]], list[str]]:
    """The probability, the label and the unread arrays of each scenario, and what the user should know."""
    tables = []
    for k, item in enumerate(items, 1):
        if isinstance(item, Scenario):
            item = {"probability": item.probability, "label": item.label, **item.arrays}
        if not isinstance(item, Mapping):
            raise InputError("must be a table, as the other scenarios are", place=f"{place}.{k}")
        tables.append(dict(item))
    weighted = any("probability" in table for table in tables)
    weights = [table.pop("probability", None if weighted else 1 / len(tables)) for table in tables]
    for k, weight in enumerate(weights, 1):
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) < 1e300:
            raise InputError(f"must be a number of at least 0, not {weight!r:.60}", place=f"{place}.{k}.probability")
    given = np.array(weights, float)
    if (chances := probabilities(given)) is None:
        raise InputError(f"the probabilities sum to {given.sum():.9g}, and not to 1", place=place)
    notes = [f"The weights in {place} sum to {given.sum():g}, and are scaled to sum to 1."] * (chances is not given)
    return [(float(p), label(table.pop("label", "")), table) for p, table in zip(chances, tables, strict=True)], notes
