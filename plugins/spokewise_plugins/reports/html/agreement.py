"""Why a mean over the scenarios, such as the sum of the parts, differs from the figure at the top of the page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from spokewise.running import recording

if TYPE_CHECKING:
    from spokewise_plugins.reports._choices import Choice


def why_apart(design: Choice, name: str, mean: float) -> str:
    """What `mean` is, where that is not the objective `name` as the cards show it. Otherwise ""."""
    if name not in design.values or math.isclose(mean, design.values[name], rel_tol=1e-6):
        return ""
    handlers = {table["use"]: table for table in design.handlers(name)}
    if "saa" in handlers and handlers.keys() <= {"saa", "expected"}:
        if design.result.get("saa", {}).get("exact"):
            return "the exact mean over every scenario"
        return f"the mean over the first {handlers['saa']['samples']:,} reference scenarios"
    if handlers.keys() == {"budget"} or recording.nominal_only(design.fields):
        return "for the data as given"
    return "the mean over the scenarios" if handlers else "not all that the objective counts"


def beside(design: Choice, name: str, mean: float) -> str:
    """A sentence that sets `mean` beside the figure at the top, if the two differ."""
    if not (why := why_apart(design, name, mean)):
        return ""
    top, sampled = design.say(name, design.values[name]), design.result.get("saa", {}).get("scenarios")
    whose = f"the estimate from {sampled:,} sampled scenarios" if sampled else ""
    if design.measure(name).startswith(("worst", "risk-")) or not whose:
        whose = f"the {design.measure(name)}"
    return f"That is {why}, whereas the {top} at the top is {whose}."
