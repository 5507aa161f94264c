"""What users call the periods, from the data to a result and its summary."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from spokewise import Instance


def period_labels(instance: Instance, count: int) -> dict[str, list[str]]:
    """The result's key `period_labels`, unless the periods are just counted from 1."""
    labels = list(instance.labels("period", count))
    return {} if labels == [str(t + 1) for t in range(count)] else {"period_labels": labels}


def periods_of(fields: Mapping[str, Any]) -> Iterable[str | int]:
    """What to call each period of a result in a table."""
    return fields.get("period_labels") or itertools.count(1)
