"""What a planner reads about a budget: the worst case, and the price of guarding against it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from spokewise import INF, Budgeted, Pricer, Table, show

if TYPE_CHECKING:
    from spokewise import Answer, Context, UncertaintyHandler

SHOWN = 10


def describe(answer: Answer, array: str) -> dict[str, Any]:
    """The key `worst_<array>`: the entries that the adversary moves, as a plain mean if there are several scenarios."""
    found, gamma, plans = [], 0.0, list(answer.solution.plans.items())
    for block, plan in plans:
        if isinstance(block, Budgeted) and (budget := block.budget) and budget.array == array:
            harm, gamma = block.harm(answer.x, plan), budget.gamma
            shares = plan["worst"].reshape(harm.shape) if "worst" in plan else budget.worst(harm)
            found.append((shares * (harm > 0), shares * harm))
        else:
            plans += block.unwrap(plan).items()
    if not found:
        return {}
    shares, added = np.mean(found, 0)
    names, entries = answer.instance.names, []
    kinds = answer.instance.kinds(array) or ("class",)
    leading = answer.instance.labels(kinds[0], len(shares)) if shares.ndim == 3 else ()
    for flat in np.flatnonzero(added > 1e-9 * added.max()):
        at = np.unravel_index(flat, shares.shape)
        entry = [names[k] if size == len(names) else str(k + 1) for k, size in zip(at, shares.shape, strict=True)]
        label = ", ".join([leading[at[0]], *entry[1:]] if leading else entry)
        entries.append({"entry": entry, "label": label, "share": shares[at], "loss": added[at]})
    return {f"worst_{array}": {"gamma": gamma, "surcharge": added.sum(), "entries": entries}}


def price_of_robustness(answer: Answer, handler: UncertaintyHandler, context: Context) -> dict[str, Any]:
    """The key `robustness`: the robust and the nominal optimum, each on the nominal data and at its own worst case."""
    study = answer.study
    if study.objectives or not study.handlers or study.handlers[-1] is not handler:
        return {}
    context.clock.check()
    inner = context.within("nominal", decomposer={"solver": context.solver})
    nominal = attrs.evolve(study, handlers=tuple(h for h in study.handlers if h.depth < handler.depth)).problem(inner)
    best = inner.solve(nominal, [answer.x])
    if best.x is None:
        return {}
    sign, robust = nominal.objective.sign, answer.solution.value(answer.problem.objective.loss)
    calm = Pricer(nominal, context.solver, context.clock).price(answer.x).value
    same = np.array_equal(best.x, answer.x)
    exposed = robust if same else Pricer(answer.problem, context.solver, context.clock).price(best.x).value
    figures = {
        "robust_design": {"nominal": sign * calm, "worst": sign * robust},
        "nominal_design": {"nominal": sign * best.value, "worst": sign * exposed, "status": best.status},
        "price": calm - best.value,
        "protection": exposed - robust,
    }
    return {"robustness": figures} if max(calm, exposed) < INF else {}


def tables(fields: Mapping[str, Any], array: str) -> list[Table]:
    """The costliest entries of the worst case, and the price of robustness."""
    made = []
    if worst := fields.get(f"worst_{array}"):
        entries = sorted(worst["entries"], key=lambda entry: -entry["loss"])
        rows = [[e.get("label", ", ".join(e["entry"])), 100 * e["share"], e["loss"]] for e in entries[:SHOWN]]
        note = f"These are the costliest of {len(entries)} entries. " * (len(entries) > SHOWN)
        note += f"The worst case costs {show(worst['surcharge'])} in all."
        made.append(Table(f"Worst case of {array}", ["entry", "of its deviation %", "loss"], rows, note))
    if figures := fields.get("robustness"):
        rows = [[name, *map(figures[f"{name}_design"].get, ("nominal", "worst"))] for name in ("robust", "nominal")]
        made.append(Table("Price of robustness", ["design", "on nominal data", "at its worst case"], rows))
    return made
