"""What a comparison tells a planner: the baseline in each variant, and each design's hubs in every other variant."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spokewise import Clock, Context, Flag, InputError, Registry, Result
from spokewise.running import context_for

if TYPE_CHECKING:
    from spokewise.running import Listener
    from spokewise_plugins.commands._comparison import Comparison, Variant

SOLVER_KEYS = ("decomposer", "executor")
"""Variants that differ only in these have one answer, and so nothing to tell a planner."""


def baseline_flag(registry: Registry) -> Flag:
    """The flag that prices a given network."""
    for flag in registry.flags:
        if flag.name == "--baseline":
            return flag
    raise InputError("no installed plugin prices a given network", place="--baseline")


def with_baseline(network: Any, result: Result, context: Context) -> Result:
    """The result with a given network priced on its data."""
    price = baseline_flag(context.registry).after
    return (price and price(network, result, context)) or result


def price_elsewhere(comparison: Comparison, listener: Listener) -> None:
    """Fill each variant's `elsewhere`. The time limit is for each pricing."""
    designs = [one for one in comparison.variants if one.get("hubs") is not None and not one.get("front")]
    for column in (one for one in comparison.variants if one.result is not None and not one.weighted):
        known: dict[str, dict[str, Any]] = {}
        for design in designs:
            if Clock().interrupted:
                return
            if (key := repr(design.get("hubs"))) not in known:
                known[key] = _priced(comparison, design.get("hubs"), column, listener)
            design.elsewhere[comparison.name(column)] = known[key]


def _priced(comparison: Comparison, hubs: list[Any], column: Variant, listener: Listener) -> dict[str, Any]:
    assert column.result is not None
    if hubs == column.get("hubs"):
        return {"status": column.status, "objective": column.get("objective")}
    limits = {"clock": Clock.of(comparison.time_limit)} | (
        {"workers": comparison.workers} if comparison.workers else {}
    )
    context = context_for(column.recipe, comparison.registry, listeners=(listener,), **limits)
    try:
        found = with_baseline(hubs, column.result, context)["baseline"]
    except InputError as error:  # such as a hub that is no site of this variant
        return {"status": "infeasible", "objective": None, "reason": error.cause}
    return {key: found[key] for key in ("status", "objective", "reason", "lost") if key in found}


def as_result(comparison: Comparison, shown: tuple[str, ...]) -> Result | None:
    """The first design that was found, with the key `variants` that the reports read. None if none was found."""
    first = next((one.result for one in comparison.variants if one.result is not None and one.result.found), None)
    if first is None:
        return None
    variants = [
        {"name": comparison.name(one), "result": {"status": one.status} if one.result is None else one.result.fields}
        | ({"elsewhere": one.elsewhere} if one.elsewhere else {})
        for one in comparison.variants
    ]
    notes = [note for one in comparison.variants for note in one.get("notes") or ()]
    notes = [*(note.removeprefix("Note: ") for note in comparison.notes(shown)), *dict.fromkeys(notes)]
    own = {"variants": variants, "by_case": comparison.keys == ["case"], "cases": comparison.cases, "notes": notes}
    return Result({**first, **own, "summary": []}).adding(comparison.table(shown))
