"""The designs that the page lets one choose among, each with everything that is shown of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np

from spokewise_plugins.reports._changes import Changes, changes_of
from spokewise_plugins.reports._maps.drawing import Drawing, Painter, colours_of
from spokewise_plugins.reports._maps.layout import Layout
from spokewise_plugins.reports.html import decision, sections

if TYPE_CHECKING:
    from spokewise import Subject, Table
    from spokewise_plugins.reports._choices import Choice
    from spokewise_plugins.reports._legs import Legs
    from spokewise_plugins.reports._networks import Network
    from spokewise_plugins.reports.html.charts import Chart
    from spokewise_plugins.reports.html.decision import Card

MOST_DOTS, MOST_PAIRS = 10_000, 2_000_000
"""The sites on all of a page's maps together, and the pairs whose routes are read. Beyond, designs are left out."""


@attrs.frozen(eq=False)
class View:
    """One period of a design. `tips` says of each site what a tap on it shows."""

    network: Network
    colours: Mapping[str, str]
    drawing: Drawing | None
    tips: Mapping[str, str]
    loads: sections.Bars
    changes: list[Table]
    legs: list[Table]


@attrs.frozen(eq=False)
class Shown:
    """A design.

    Attributes:
        label: its name with its objectives.
        sheet: the position of its layout among the page's, or None if it has no map.
        sites: those that are hubs in some period.
    """

    choice: Choice
    label: str
    scope: str
    decision: str
    lead: str
    cards: list[Card]
    sheet: int | None
    views: list[View]
    sites: list[str]
    baseline: Table | None
    parts: sections.Bars | None
    tables: list[Table]
    spreads: list[Chart]


@attrs.define
class Sheets:
    """The layouts of a page. Designs share one if their data has the same sites."""

    painters: dict[tuple[str, ...], Painter] = attrs.field(factory=dict)

    def position(self, subject: Subject) -> int | None:
        """Where the subject's layout stands among them, or None if its data cannot be read."""
        if subject.trouble:
            return None
        instance = subject.study.instance
        if instance.names not in self.painters:
            self.painters[instance.names] = Painter(Layout.of(instance))
        return list(self.painters).index(instance.names)

    def painter(self, position: int | None) -> Painter | None:
        """The painter of one layout."""
        return None if position is None else list(self.painters.values())[position]


def thinned(choices: list[Choice], first: str) -> list[Choice]:
    """As many as a page can hold, evenly spaced, with the first one and the baseline."""
    networks = next((one.networks for one in choices if one.key == first), [])
    sizes = [max(len(one.allocation), 25) for one in networks] or [25]
    most = min(MOST_DOTS // sum(sizes), MOST_PAIRS // sum(size**2 for size in sizes))
    picked = set(np.linspace(0, len(choices) - 1, min(len(choices), most)).round().astype(int).tolist())
    return [one for k, one in enumerate(choices) if k in picked or one.key in (first, "baseline", "reassigned")]


def shown(design: Choice, usual: list[str], sheets: Sheets) -> Shown:
    """Everything about one design. The hubs in `usual` keep their colours from one design to the next."""
    changes, result = changes_of(design), design.result
    sheet = sheets.position(design.subject) if design.networks else None
    views = [
        _view(design, one, legs, usual, sheets.painter(sheet)) for one, legs in zip(changes, design.legs, strict=True)
    ]
    figures = ", ".join(f"{design.measure(name)} {design.say(name, value)}" for name, value in design.values.items())
    baseline = sections.against_baseline(design)
    return Shown(
        design,
        label=f"{design.name}: {figures}",
        scope=decision.scope(design) if changes else f"Model: {result['recipe']['model']['use']}",
        decision=decision.decision(design, changes) if changes else decision.outcome(design),
        lead=decision.lead(design, changes) if changes else "",
        cards=list(decision.cards(design)),
        sheet=sheet,
        views=views,
        sites=sites_of(design),
        baseline=baseline and result.in_units(baseline),
        parts=sections.parts(design),
        tables=[result.in_units(table) for table in sections.own_tables(design)],
        spreads=list(sections.spreads(design)),
    )


def sites_of(design: Choice) -> list[str]:
    """The sites that are hubs in some period."""
    return list(dict.fromkeys(hub for network in design.networks for hub in network.hubs))


def _view(design: Choice, changes: Changes, legs: Legs, usual: list[str], painter: Painter | None) -> View:
    network = changes.network
    colours = colours_of(network.hubs, usual)
    tables = [table.in_units(design.units) for table in sections.legs(network, legs)]
    drawing, loads = painter.draw(network, colours) if painter else None, sections.loads(design, network, colours)
    return View(
        network, colours, drawing, _tips(design, network, legs), loads, list(sections.changed(design, changes)), tables
    )


def _tips(design: Choice, network: Network, legs: Legs) -> dict[str, str]:
    uses: dict[str, list[str]] = {}
    for leg in legs.spokes:
        facts = [] if leg.distance is None else [f"{design.say('distance', leg.distance)} away"]
        facts += [] if leg.flow is None else [f"flow {design.say('flow', leg.flow + (leg.back or 0))}"]
        uses.setdefault(leg.start, []).append(leg.end + f" ({', '.join(facts)})" * bool(facts))
    tips = {site: f"{site} uses {', '.join(uses.get(site, ['no hub']))}." for site in network.allocation}
    for hub, sites in network.members().items():
        flow = network.figures.get("throughput", {}).get(hub)
        through = "" if flow is None else f", with a throughput of {design.say('flow', flow)}"
        tips[hub] = f"{hub} is the main hub of {decision.counted(len(sites), 'other site')}{through}."
    return tips
