"""What the page says first about a design: what to open and close, and its main figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import attrs

from spokewise import kind_of
from spokewise.running import BASE
from spokewise_plugins.reports._baseline import without_building
from spokewise_plugins.reports.html.agreement import why_apart

if TYPE_CHECKING:
    from spokewise_plugins.reports._changes import Changes
    from spokewise_plugins.reports._choices import Choice

MOST_NAMED = 6
VERDICTS = {
    "optimal": "Proven optimal",
    "feasible": "Not proven",
    "estimated": "Estimated",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "stopped": "No solution found",
}


@attrs.frozen
class Card:
    """A figure at the top of the page. `kind` is its class in the style sheet."""

    heading: str
    figure: str
    below: str = ""
    kind: str = ""


def counted(count: int, noun: str) -> str:
    """A number with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _named(hubs: Sequence[str], prefix: str = "") -> str:
    if len(hubs) > MOST_NAMED:
        return counted(len(hubs), "hub")
    names = f"{', '.join(hubs[:-1])} and {hubs[-1]}" if hubs[1:] else "".join(hubs)
    return f"{'hubs' if hubs[1:] else 'a hub'} at {names}" if prefix else names


def scope(design: Choice) -> str:
    """The line above the decision: "5 hubs for 100 sites"."""
    networks, case = design.networks, design.result.get("recipe", {}).get("case")
    sites = f" for {counted(count, 'site')}" if (count := len(networks[0].allocation)) else ""
    size = (
        f"Hubs{sites} over {len(networks)} periods"
        if networks[1:]
        else f"{counted(len(networks[0].hubs), 'hub')}{sites}"
    )
    return size + f", in the case “{case}”" * (case not in (None, BASE))


def outcome(design: Choice) -> str:
    """The heading for a model without hubs: whose figure it is, and the figure."""
    whose = "The given design" if design.result.get("recipe", {}).get("given") else "The chosen design"
    figures = ", ".join(f"{design.measure(name)} {design.say(name, value)}" for name, value in design.values.items())
    return f"{whose}: {figures}" if figures else whose


def decision(design: Choice, changes: Sequence[Changes]) -> str:
    """The heading: what to do, or what a given network is. Where hubs change at some time, it names the period."""
    first = changes[0]
    dated = len(changes) > 1 and bool(first.since or any(one.opened or one.closed for one in changes[1:]))
    hubs, when = first.network.hubs, f" in {first.network.when}" * dated
    rival = design.kind == "baseline" or (design.kind == "reassigned" and design.baseline is None)
    if rival or (design.result.get("recipe", {}).get("given") and not first.since):
        return f"{'The baseline' if rival else 'The given design'} has {_named(hubs, 'at') if hubs else 'no hub'}{when}"
    if not first.since:
        return f"Open {_named(hubs, 'at') if hubs else 'no hub'}{when}"
    steps = [f"{verb} {_named(some)}" for verb, some in (("open", first.opened), ("close", first.closed)) if some]
    if not steps:
        steps = ["keep the hubs", *[f"give {counted(len(first.moved), 'site')} another hub"] * bool(first.moved)]
    text = ", and ".join(steps) + when
    return text[0].upper() + text[1:]


def common_ground(designs: Sequence[Choice], noun: str) -> str:
    """The heading of a comparison: the hubs that every design has."""
    chosen = [[hub for network in one.networks for hub in network.hubs] for one in designs]
    if len(designs) < 2 or not all(one.networks for one in designs):
        return f"{counted(len(designs), 'design')}, by {noun}"
    common = [hub for hub in dict.fromkeys(chosen[0]) if all(hub in some for some in chosen)]
    where = f"in {'both' if len(designs) == 2 else f'all {len(designs)}'} {noun}s"
    return f"{_named(common)} {'are' if common[1:] else 'is'} chosen {where}" if common else f"No hub is chosen {where}"


def lead(design: Choice, changes: list[Changes]) -> str:
    """The sentences below the heading."""
    first, sentences = changes[0], []
    if design.kind == "baseline":
        first = attrs.evolve(first, since="")
    kept = [hub for hub in first.network.hubs if hub not in first.opened]
    if first.since and kept and (first.opened or first.closed):
        sentences.append(f"Keep {_named(kept)}.")
        sentences += [f"{counted(len(first.moved), 'site')} {'change' if first.moved[1:] else 'changes'} hub."] * bool(
            first.moved
        )
    if len(first.opened) > MOST_NAMED:
        sentences.insert(0, f"{'The new hubs' if first.since else 'They'} are at {', '.join(first.opened)}.")
    later = [one for one in changes[1:] if one.opened or one.closed]
    for one in later[:3]:
        steps = [f"{verb} {_named(some)}" for verb, some in (("open", one.opened), ("close", one.closed)) if some]
        sentences.append(f"In {one.network.when}, {', and '.join(steps)}.")
    sentences += [f"The hubs change in {counted(len(later) - 3, 'later period')} too."] * (len(later) > 3)
    sentences += ["The hubs stay the same in every period."] * (bool(changes[1:]) and not later)
    return " ".join(filter(None, [*sentences, without_building(design)]))


def cards(design: Choice) -> Iterator[Card]:
    """The objectives, the saving, the cost for each unit, the service, and last how sure the design is."""
    yield from _objectives(design)
    if design.gain is not None and len(design.values) == 1:
        yield _saving(design, design.gain)
    units, periods = design.units, len(design.networks)
    if design.money and design.per_unit is not None:
        name, total = design.money
        below = f"over {units.total(design.carried, 'flow') if periods == 1 else units.say(design.carried, 'flow')}"
        why = why_apart(design, name, total)
        below += " units" * (not units.flow) + f"; from the parts, which are {why}" * bool(why)
        yield Card(f"{name.replace('_', ' ')} {units.each}", units.say(design.per_unit, "money"), below)
    yield from _service(design)
    if design.emissions is not None and "emissions" not in design.values:
        below = _against(design.emissions, design.baseline and design.baseline.emissions)
        yield Card("emissions", units.say(design.emissions, None), below)
    yield standing(design)


def _objectives(design: Choice) -> Iterator[Card]:
    for name, value in sorted(design.values.items(), key=lambda pair: kind_of(pair[0]) not in ("money", "flow")):
        below = [_span(design, name)]
        if (interval := design.fields.get("objective_interval")) and name == design.goal[0]:
            below.append(f"95% interval: {design.say(name, interval[0])} to {design.say(name, interval[1])}")
        if design.baseline and len(design.values) > 1:
            below.append(_against(value, design.baseline.values.get(name)))
        yield Card(design.measure(name), design.say(name, value), "; ".join(filter(None, below)))
    if design.money and design.money[0] not in design.values:
        yield Card(design.money[0], design.say(*design.money), _span(design, design.money[0]))


def _span(design: Choice, name: str) -> str:
    """The time that a figure is for."""
    discount = design.result["recipe"]["model"].get("period_discount", 1)
    discounted = kind_of(name) == "money" and len(design.networks) > 1 and discount != 1
    return design.units.span(kind_of(name), len(design.networks)) + ", discounted" * discounted


def _against(value: float, before: object) -> str:
    if not isinstance(before, int | float):
        return ""
    if math.isclose(value, before):
        return "as in the baseline"
    amount = f"{100 * abs(value / before - 1):.3g}% " if before and abs(value / before) < 10 else ""
    return f"{amount}{'more' if value > before else 'less'} than the baseline"


def _saving(design: Choice, gain: float) -> Card:
    assert design.baseline
    name, before = design.goal[0], design.baseline.fields["objective"]
    if not gain:
        return Card("against the baseline", "The same")
    words = ("saving", "extra cost") if name.endswith("cost") else ("gain", "loss")
    share = f"{100 * abs(gain / before):,.1f}% of" if before else "against"
    below = [
        _span(design, name),
        f"{share} the baseline's {design.say(name, before)}",
    ]
    return Card(
        words[gain < 0], design.say(name, abs(gain)), "; ".join(filter(None, below)), "good" if gain > 0 else "doubt"
    )


def _service(design: Choice) -> Iterator[Card]:
    units, baseline, times = design.units, design.baseline, design.times
    if design.service:
        before = f"the baseline: {_percent(baseline.service[1])}" if baseline and baseline.service else ""
        yield Card(f"flow {design.service[0]}", _percent(design.service[1]), before)
    if "mean_time" in times:
        yield Card(
            "mean time", units.say(times["mean_time"], "time"), f"at most {units.say(times['worst_time'], 'time')}"
        )
    elif not design.service and design.networks and design.mean_distance is not None:
        below = _against(design.mean_distance, baseline and baseline.mean_distance)
        yield Card("mean route", units.say(design.mean_distance, "distance"), below or "from origin to destination")


def _percent(share: float) -> str:
    """A share that is short of the whole is never rounded up to it."""
    return "100%" if share > 1 - 1e-9 else f"{min(100 * share, 99.9):.1f}%"


def standing(design: Choice) -> Card:
    """What is known of how good the design is."""
    fields, status = design.fields, design.fields.get("status")
    doubt = "" if status != "feasible" else "; a better one may exist"
    if design.kind in ("baseline", "reassigned"):
        as_it_runs = design.kind == "baseline" and "reassigned" in fields
        return Card(
            "status", "Given design", "priced as it runs" if as_it_runs else f"with the best assignment found{doubt}"
        )
    if design.kind == "alternative":
        best = design.result["alternatives"][0]["objective"]
        below = f"{100 * abs(fields['objective'] / best - 1):.3g}% worse than the best" if best else ""
        return Card("status", f"Rank {design.key.rpartition('-')[2]}", below + ", not proven" * (not fields["proven"]))
    if status == "optimal" and design.result.get("recipe", {}).get("given"):
        return Card("status", "Given design", "what it leaves open is chosen optimally")
    if status == "optimal":
        how = " on every count" if design.kind == "point" else " by the weights" * (design.goal[0] == "score")
        return Card("status", VERDICTS[status], f"no other design is better{how}", "good")
    gap = fields.get("gap") if status == "feasible" and design.kind == "result" else None
    doubts = [
        f"at most {100 * gap:.2g}% from the best" if gap and gap < 1 else "",
        "chosen on sampled scenarios" * (status == "estimated"),
    ]
    doubts.append(fields.get("reason") or "" if design.result.found else "")
    return Card("status", VERDICTS.get(str(status), str(status)), "; ".join(filter(None, doubts)), "doubt")
