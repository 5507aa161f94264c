"""The usual names of columns, sheets and totals."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs

from spokewise.reading import loose
from spokewise_plugins.readers._tables.sheet import Sheet, listing, words

_USUAL = {
    "origin": "origin, origins, from, source, orig, src, sender, o, i, von, quelle, origen, origine, origem, van",
    "destination": "destination, destinations, to, target, dest, dst, receiver, d, j, nach, ziel, destino, naar",
    "flow": "flow, flows, amount, demand, volume, quantity, qty, count, trips, weight, shipments, parcels, pallets, "
    "tonnes, tons, kg, units, orders, passengers, flights, traffic, value, od, menge, cantidad, quantite",
    "distance": "distance, distances, dist, km, kilometres, kilometers, miles, length, entfernung, distancia",
    "site": "site, sites, code, iata, name, id, node, nodes, depot, depots, location, locations, city, cities, "
    "airport, airports, zone, label, town, place, facility, standort, ort",
    "latitude": "latitude, lat, breite, breitengrad, latitud",
    "longitude": "longitude, lon, lng, long, lange, langengrad, longitud",
    "x": "x, easting, xcoord",
    "y": "y, northing, ycoord",
    "fixed_cost": "fixed cost, fixed costs, fixed hub cost, hub cost, fixedcost, opening cost, setup cost, fixkosten",
    "link_cost": "fixed link cost",
    "capacity": "capacity, capacities, cap, kapazitat",
    "time": "time, times, travel time, travel times, traveltime, transit time, driving time, drive time, journey time, "
    "flight time, duration, minutes, hours, fahrzeit",
    "handling_time": "sorting time, sort time, processing time, dwell time, hub time, hub handling time, umschlagzeit",
    "handling_cost": "sorting cost, sort cost, processing cost, unit handling cost, handling cost per unit, "
    "hub handling cost, handling fee, umschlagkosten",
    "promise": "promised time, delivery promise, service promise, time limit, max time, maximum time, deadline, sla",
    "open_cost": "cost to open, one off opening cost, one time opening cost",
    "close_cost": "closing cost, closing costs, closure cost, cost to close, shutdown cost",
    "coordinates": "coordinates, coordinate, coords, xy, koordinaten",
    "period": "period",
    "class": "class",
    "scenario": "scenario",
    "probability": "probability, prob",
}
ROLES = tuple(role for role in _USUAL if role != "coordinates")
LAYERS = ("scenario", "period", "class")
TIMES = ("time", "handling_time", "promise")
_WHOLE = {
    "period",
    "class",
    "scenario",
    "probability",
    "capacity",
    "fixed_cost",
    "handling_cost",
    "open_cost",
    "close_cost",
    *TIMES,
}
"""Roles that change the problem. A heading must be their name, and not merely hold it."""
_KEYS = {"id", "no", "nr", "number", "code", "ref", "zip", "postcode", "date", "year", "month", "week", "day"}
_KEYS |= {"type", "typ", "category", "kind", "class", "group", "status", "flag", "key", "index", "quarter", "config"}
_NO_FLOWS = (
    "aircraft equipment vehicle carrier airline operator mode model service product commodity sku flight order route "
    "line lane customer priority rank level hour cost costs price prices rate fare tariff revenue time duration speed "
    "minutes hours km miles distance lat lon latitude longitude type code id"
)
"""Words of headings over numbers that name something, or that measure something other than an amount."""
_SCENARIOS = (
    "scenario scenarios scen case low mid medium base baseline high peak normal typical quiet busy nominal expected "
    "pessimistic optimistic worst best likely downside upside"
)
_WEIGHTS = {"weight", "weights", "weeks", "days", "months", "share", "chance", "likelihood", "frequency"}
_TOTALS = {"total", "totals", "subtotal", "totaal", "totale", "totalt", "gesamt", "summe", "gesamtergebnis", "toplam"}


def is_total(name: str, surely: bool = True) -> bool:
    """Whether a label announces a total. Without `surely`, "Sum", "All" and "Paris Total" count, as may a site's."""
    parts = words(name)
    plain = [part for part in parts if part not in ("grand", "row", "column", "sub", "general", "genel", "in", "out")]
    if surely:
        return len(plain) == 1 and plain[0] in _TOTALS
    return plain in (["sum"], ["all"], ["σ"]) or not _TOTALS.isdisjoint(parts)


def is_key(heading: str) -> bool:
    """Whether a column's numbers name or date something, so that they are no amounts."""
    parts = words(heading)
    return bool(parts) and parts[-1] in _KEYS and not re.search(r"/|\bper\b", heading.lower())


def may_be_flow(heading: str) -> bool:
    """Whether the numbers under a heading could be amounts that are sent."""
    parts = words(heading)
    if likeness(heading, "flow") or (kind_of(heading) and parts[-1] in ("day", "week", "month")):
        return True
    return not is_key(heading) and {*parts[:1], *parts[-1:]}.isdisjoint(_NO_FLOWS.split())


def is_weight(heading: str) -> bool:
    """Whether a heading could stand for the weight of a scenario."""
    parts = [part for part in words(heading) if part not in ("scenario", "per", "a", "year", "of", "number")]
    return likeness(heading, "probability") > 1 or (len(parts) == 1 and parts[0] in _WEIGHTS)


def kind_of(heading: str) -> str | None:
    """What a column of flows is for, where the heading tells.

    >>> kind_of("Peak demand"), kind_of("S2"), kind_of("Parcels 2031"), kind_of("pallets")
    ('scenario', 'scenario', 'period', None)
    """
    parts = re.findall(r"[^\W\d_]+|\d+", " ".join(words(heading)))
    if set(parts) & set(_SCENARIOS.split()) or (len(parts) == 2 and parts[0] == "s" and parts[1].isdigit()):
        return "scenario"
    numbered = len(parts) > 1 and parts[-2] in ("period", "year") and parts[-1].isdigit()
    return "period" if numbered or any(re.fullmatch(r"(19|20)\d\d", part) for part in parts) else None


def unit_of_time(heading: str) -> str | None:
    """The unit that a heading such as "Travel time (min)" gives."""
    units = {"seconds": "s|secs?|seconds", "minutes": "mins?|minutes", "hours": "h|hrs?|hours", "days": "d|days"}
    return next((unit for unit, form in units.items() if re.search(rf"(?i)(?<![a-z])({form})[)\]]?$", heading)), None)


def site_rank(heading: str) -> tuple[int, int]:
    """Sorts the headings of labels: "site" comes first, then "code", "name", "id", "city" and so on."""
    usual, parts = _USUAL["site"].split(", "), words(heading)
    places = [usual.index(part) for part in parts if part in usual]
    return -likeness(heading, "site"), places[-1] if places else len(usual) * bool(heading)


@functools.lru_cache(maxsize=10_000)
def likeness(heading: str, role: str) -> int:
    """3 for the role's own name, 2 for a usual name, 1 for a heading that holds one, and otherwise 0."""
    parts = words(heading)
    phrase, usual = " ".join(parts), _USUAL.get(role, "").split(", ")
    if phrase and phrase.removesuffix("s") == " ".join(words(role)).removesuffix("s"):
        return 3
    if phrase and (phrase in usual or phrase.replace(" ", "") in usual):
        return 2
    if role in ("flow", "distance") and is_key(heading):
        return 0
    return int(role not in _WHOLE and any(part in usual and (len(part) > 1 or part in "xy") for part in parts))


@attrs.define
class Headings:
    """Finds columns by the recipe's `columns` table or by their usual names.

    Attributes:
        named: the heading for each role that the recipe names. An empty one turns the role off.
        spread: the headings of the columns for each scenario, period or class, if the recipe names them. Those of
            scenarios may have weights.
        literal: roles that are read under their own name only.
        seen: the headings that have been met, to tell when a named one is in no table.
    """

    named: Mapping[str, str]
    spread: Mapping[str, Collection[str]] = attrs.field(factory=dict)
    literal: Collection[str] = ()
    seen: dict[str, None] = attrs.field(factory=dict)

    def candidates(self, headings: Sequence[str], role: str, taken: Iterable[int] = ()) -> list[int]:
        """The columns that fit a role best."""
        if self.named.get(role) == "":
            return []
        wanted, free = loose(" ".join(self.named.get(role, "").split())), set(range(len(headings))) - set(taken)
        scores = {k: 4 if wanted and loose(headings[k]) == wanted else likeness(headings[k], role) for k in free}
        best = max(scores.values(), default=0)
        return sorted(k for k, score in scores.items() if score == best > 2 * (role in self.literal))

    def find(self, sheet: Sheet, row: int, roles: Iterable[str], taken: Iterable[int] = ()) -> dict[str, int]:
        """The column of each role that has one. Two that fit equally are an error."""
        headings, found = sheet.labels(row), dict[str, int]()
        self.seen |= dict.fromkeys(headings)
        for role in sorted(roles, key=lambda role: role not in self.named):
            columns = self.candidates(headings, role, [*taken, *found.values()])
            if len(columns) > 1:
                options = listing([headings[k] for k in columns])
                raise sheet.error(f"any of {options} could be the {role}; {advice(role, headings[columns[0]])}", row)
            if columns:
                found[role] = columns[0]
        return found


def advice(role: str, heading: str = "its heading") -> str:
    """How to name a column."""
    return f'name the column under [data], as in columns.{role} = "{heading[:60]}"'
