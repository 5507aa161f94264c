"""What a planner reads about a comparison: each variant's design, how it does in the others, and the common hubs.

`compare` passes a result with the key `variants`. Each has a `name` and a `result`, and may have `elsewhere`: for each
variant that is a case, the `objective` that its hubs reach there and the hubs `lost` to that case.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from spokewise import Result, Subject, Table, kind_of
from spokewise_plugins.reports import _rivals as rivals
from spokewise_plugins.reports._choices import Choice
from spokewise_plugins.reports._tables import table_of


def variant_designs(subject: Subject) -> list[Choice]:
    """The design of each variant that has one."""
    results = ((one["name"], Result(one["result"], subject.result.file)) for one in subject.result["variants"])
    return [Choice(name, name, "result", one, Subject(one, subject.registry)) for name, one in results if one.found]


def comparison_tables(subject: Subject) -> dict[str, Table]:
    """The tables by name, with units in their headings."""
    designs, variants = variant_designs(subject), subject.result["variants"]
    label = "case" if subject.result.get("by_case") else "variant"
    rows = {one.name: _record(one) for one in designs}
    records = [{label: one["name"], **rows.get(one["name"], {"status": one["result"]["status"]})} for one in variants]
    keys = list(dict.fromkeys(key for record in records for key in record if key != "status"))
    tables = {"designs": table_of("Designs", records, keys, _measures(designs))}
    if any("elsewhere" in one for one in variants):
        tables["elsewhere"] = _elsewhere(variants, designs, label)
    if designs[1:] and all(one.networks for one in designs):
        tables["hub_choice"] = _hub_choice(designs, label)
    return tables


def _measures(designs: list[Choice]) -> str:
    """Says where a figure is not the plain objective, but its mean over scenarios or its worst value."""
    named: dict[str, list[str]] = {}
    for design in designs:
        for name in (name for name in design.values if design.measure(name) != name.replace("_", " ")):
            named.setdefault(design.measure(name), []).append(design.name)
    whose = {
        measure: "Each row" if len(some) == len(designs) else f"The row “{'”, “'.join(some)}”"
        for measure, some in named.items()
    }
    return " ".join(f"{rows} has the {measure}." for measure, rows in whose.items())


def _record(design: Choice) -> dict[str, Any]:
    units, (goal, _) = design.units, design.goal
    record: dict[str, Any] = {"hubs": rivals.listed([one.hubs for one in design.networks])} if design.networks else {}
    record |= {units.heading(name.replace("_", " ")): value for name, value in design.values.items()}
    if design.money and design.per_unit is not None:
        record[units.heading(f"{design.money[0].replace('_', ' ')} {units.each}", "money")] = design.per_unit
    if design.baseline and design.gain is not None:
        word = "saving" if goal.endswith("cost") else "gain"
        record[units.heading(word, kind_of(goal))] = design.gain
        record[f"{word} %"] = rivals.percent(design.gain, design.baseline.fields["objective"])
        if design.reassigned:
            record[units.heading(f"{word} with no new hub", kind_of(goal))] = design.reassigned.gain
    if design.service:
        record[f"{design.service[0]} %"] = 100 * design.service[1]
    if "mean_time" in design.times:
        record[units.heading("mean time")] = design.times["mean_time"]
    elif design.networks and not design.service and design.mean_distance is not None:
        record[units.heading("mean distance")] = design.mean_distance
    if design.emissions is not None:
        record.setdefault("emissions", design.emissions)
    return record | {"status": design.result.status}


def _elsewhere(variants: list[Mapping[str, Any]], designs: list[Choice], label: str) -> Table:
    """A row for each design, with the most by which it is worse than the best that any of them does in a case."""
    priced = {one["name"]: one["elsewhere"] for one in variants if "elsewhere" in one}
    columns, (goal, sign) = list(dict.fromkeys(name for row in priced.values() for name in row)), designs[0].goal
    cells = {name: [row.get(column, {}).get("objective") for column in columns] for name, row in priced.items()}
    bests = [
        min((v for v in some if v is not None), key=lambda v: sign * v, default=None)
        for some in zip(*cells.values(), strict=True)
    ]
    rows = []
    for name, values in cells.items():
        pairs = [(value, best) for value, best in zip(values, bests, strict=True) if best is not None]
        worse = [None if value is None else rivals.percent(abs(value - best), best) or 0.0 for value, best in pairs]
        rows.append([name, *values, None if None in worse else max(filter(None, worse), default=0.0)])
    notes = [f"A row keeps the hubs of one design, with the best assignment and routes for each {label}."]
    lost = {column: cell["lost"] for row in priced.values() for column, cell in row.items() if cell.get("lost")}
    notes += [f"In “{'” and “'.join(lost)}”, a design does without its closed hubs and opens no other."] * bool(lost)
    entries = [cell for row in priced.values() for cell in row.values()]
    notes += ["A dash means that the hubs cannot serve it."] * any(cell["status"] == "infeasible" for cell in entries)
    unproven = any(cell["status"] in ("feasible", "stopped") for cell in entries)
    notes += ["Some figures are missing or not proven, as the time ran out."] * unproven
    title = designs[0].units.heading(f"Each design's {goal.replace('_', ' ')} in every {label}", kind_of(goal))
    return Table(title, ["design for", *columns, "at most worse than the best %"], rows, " ".join(notes))


def _hub_choice(designs: list[Choice], label: str) -> Table:
    chosen = {one.name: dict.fromkeys(hub for network in one.networks for hub in network.hubs) for one in designs}
    counts, rows = Counter(hub for hubs in chosen.values() for hub in hubs), []
    for hub, count in counts.most_common():
        where = "all" if count == len(designs) else "; ".join(name for name, hubs in chosen.items() if hub in hubs)
        rows.append([hub, count, where])
    always = [hub for hub, count in counts.items() if count == len(designs)]
    note = f"Chosen in every {label}: {', '.join(always)}." if always else f"No hub is chosen in every {label}."
    return Table("Where each hub is chosen", ["hub", f"of {len(designs)}", "in"], rows, note)
