"""The usual names of columns, sheets and totals."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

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
    "period": "period",
    "class": "class",
    "scenario": "scenario",
    "probability": "probability, prob",
}
ROLES = tuple(_USUAL)
_WHOLE = {"period", "class", "scenario", "probability", "capacity", "fixed_cost"}
"""Roles that change the problem. A heading must be their name, and not merely hold it."""
_KEYS = {"id", "no", "nr", "number", "code", "ref", "zip", "postcode", "date", "year", "month", "week", "day"}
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


def likeness(heading: str, role: str) -> int:
    """3 for the role's own name, 2 for a usual name, 1 for a heading that holds one, and otherwise 0."""
    parts = words(heading)
    phrase, usual = " ".join(parts), _USUAL.get(role, "").split(", ")
    if phrase and phrase.removesuffix("s") == role.replace("_", " ").removesuffix("s"):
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
        seen: the headings that have been met, to tell when a named one is in no table.
    """

    named: Mapping[str, str]
    seen: dict[str, None] = attrs.field(factory=dict)

    def candidates(self, headings: Sequence[str], role: str, taken: Iterable[int] = ()) -> list[int]:
        """The columns that fit a role best."""
        if self.named.get(role) == "":
            return []
        wanted, free = loose(" ".join(self.named.get(role, "").split())), set(range(len(headings))) - set(taken)
        scores = {k: 4 if wanted and loose(headings[k]) == wanted else likeness(headings[k], role) for k in free}
        best = max(scores.values(), default=0)
        return sorted(k for k, score in scores.items() if score == best > 0)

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
