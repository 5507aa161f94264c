"""One reading of a recipe's tables: settles the nodes, and makes the arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from spokewise import InputError, Inputs, Instance, suggest
from spokewise.reading import check_nodes, loose, numbers
from spokewise_plugins.readers._geography import COORDINATES
from spokewise_plugins.readers._tables.arrays import arrange
from spokewise_plugins.readers._tables.entries import Entries, Nodes
from spokewise_plugins.readers._tables.flows import flow_entries
from spokewise_plugins.readers._tables.headings import LAYERS, ROLES, TIMES, Headings, advice, likeness, unit_of_time
from spokewise_plugins.readers._tables.library import ROLE_OF, Library
from spokewise_plugins.readers._tables.listing import Listing
from spokewise_plugins.readers._tables.matrix import bare_matrix, read_matrix
from spokewise_plugins.readers._tables.pairs import bare_pairs, pair_listing
from spokewise_plugins.readers._tables.sheet import UNCALCULATED, Sheet, listing
from spokewise_plugins.readers._tables.sites import site_listing
from spokewise_plugins.readers.tables import is_tntp, is_unlabelled, is_workbook

_UNASKED = ("time", "handling_time")
"""Arrays that are looked for on every sheet. They change no cost, so a fault in one is a note until it is asked for."""
_OFFERED = ("promise", "handling_cost", "open_cost", "close_cost")
"""Arrays whose own sheet is pointed out, and read once `[data]` names it."""


class Session:
    """Holds what the tables of one recipe share: the nodes with all their labels, and the tables found so far.

    Attributes:
        used_only: whether the nodes are just the sites that the flows mention.
        units: the unit of each array of times whose heading gives one.
    """

    def __init__(
        self, inputs: Inputs, columns: Mapping[str, Any], decimal: str | None, encoding: str | None, used_only: bool
    ) -> None:
        self.inputs, self.decimal, self.used_only = inputs, decimal, used_only
        self.finder = _finder(columns, inputs)
        self.library = Library(self.finder, decimal, encoding)
        self.nodes: Nodes | None = None
        self.sites: Listing | None = None
        self.listings: dict[Sheet, Listing] = {}
        self.units: dict[str, str] = {}

    @property
    def has_master_list(self) -> bool:
        """Whether at least half of the sites table was left out."""
        return self.sites is not None and self.sites.spare >= len(self.sites.rows)

    def assemble(self, base: Instance | None, tables: dict[str, Any]) -> Instance:
        """The instance from the flows, sites and distances, each an opened file or data in memory."""
        instance, tables, sheets = base or Instance((), {}), dict(tables), []
        if instance.names:
            self.nodes = Nodes([list(instance.names)], "the nodes of the data")
        for key in ("flows", "distances"):
            if _is_bare(tables.get(key)):
                instance = instance.replace(**{ROLE_OF[key]: numbers(tables.pop(key), place=f"data.{key}")})
        measured = "distance" in instance or "distance" in self.inputs.recipe.data
        if not measured and tables.keys() == {"flows"} and is_workbook(tables["flows"]):
            sheets = self.library.book(book := attrs.evolve(tables["flows"], part=None))
            tables |= {key: book for key in ("sites", "distances") if self.library.fitting(sheets, ROLE_OF[key])}
        if "sites" in tables:
            self._find_sites(tables)
        found = {}
        for key in (key for key in ("distances", "flows") if key in tables):
            found[ROLE_OF[key]] = entries = self._entries(tables[key], ROLE_OF[key], key, 2)
            if entries.labelled and not self.nodes:
                self.nodes = self._nodes_of(entries, found)
        for name, entries in found.items():
            instance = _merged(instance, self._arranged(entries, name))
        if self.sites:
            instance = _merged(instance, self._site_arrays(self.sites, not measured and "distances" not in tables))
        if not measured and "distance" not in instance:
            instance = self._with_distances(instance)
        return self._with_further_arrays(instance, sheets)

    def single(self, value: Any, name: str, nodes: tuple[str, ...]) -> Instance:
        """An array that has a `[data]` key of its own."""
        if nodes and not self.nodes:
            self.nodes = Nodes([list(nodes)], "the nodes of the data")
        declared = self.inputs.arrays.get(name)
        return self._arranged(self._entries(value, name, name, declared.node_axes if declared else None), name)

    def finish(self, instance: Instance) -> Instance:
        """Add the notes and the nodes' other names, and refuse a column that the recipe names in vain."""
        named = [*self.finder.named.items(), *((role, h) for role, some in self.finder.spread.items() for h in some)]
        for role, heading in named:
            if heading and loose(" ".join(heading.split())) not in map(loose, self.finder.seen):
                hint = suggest(heading, filter(None, self.finder.seen))
                raise InputError(f'no table has a column "{heading}"; {hint}', place=f"data.columns.{role}")
        for table in self.listings.values():
            table.note_unused()
        notes = [*instance.notes, *self.library.notes()]
        if len(set(self.units.values())) > 1:
            units = ", ".join(f"{name} in {unit}" for name, unit in self.units.items())
            notes.append(f"The headings give {units}. Nothing is converted, so give every time in one unit.")
        aliases = tuple(map(tuple, self.nodes.sets[1:])) if self.nodes else ()
        return attrs.evolve(instance, notes=tuple(notes), aliases=aliases or instance.aliases)

    def _entries(self, value: Any, name: str, key: str, axes: int | None) -> Entries:
        if not is_tntp(value):
            return self._entries_on(self.library.sheet(value, key), name, axes)
        from spokewise_plugins.readers._tables.tntp import read_trips

        entries = read_trips(value)
        self.library.taken.append(entries.sheet)
        return entries

    def _entries_on(self, sheet: Sheet, name: str, axes: int | None) -> Entries:
        """An array on a sheet of its own. Without `axes`, the table's shape says whether it is by site or pair."""
        with _calculated(sheet):
            if axes != 1 and (entries := self._by_pair(sheet, name, axes == 2)):
                return entries
            if not (table := self.listings.get(sheet)) or len(table.nodes) != 1:
                only = self.nodes.sets[0] if self.nodes else ()
                table = self.listings[sheet] = site_listing(sheet, self.finder, self.decimal, [name], only, alone=True)
            table.used -= set(self.finder.candidates(table.headings, name))
            return table.entries(name, table.value_column(name))

    def _by_pair(self, sheet: Sheet, name: str, required: bool) -> Entries | None:
        known = {label for labels in self.nodes.sets for label in labels} if self.nodes else set()
        size, table = len(self.nodes.sets[0]) if self.nodes else None, self.listings.get(sheet)
        if table and len(table.nodes) == 1 and not required:
            return None
        table = table if table and len(table.nodes) == 2 else pair_listing(sheet, self.finder, self.decimal, known)
        if not table and (entries := read_matrix(sheet, name, self.decimal, known)):
            # Without labels and with a blank diagonal, a symmetric matrix looks labelled by its own first row.
            labels = entries.nodes[0].sets[0]
            strange = len(labels) + 1 == size and known.isdisjoint(labels)
            return (bare_matrix(sheet, name, self.decimal, size) if strange else None) or entries
        if table := table or (bare_pairs(sheet, self.finder, self.decimal, known) if required else None):
            self.listings[sheet] = table
            if name == "flow":
                return flow_entries(table, bool(self.inputs.recipe.uncertainty) and not self.inputs.recipe.random)
            table.used -= set(self.finder.candidates(table.headings, name))
            return table.entries(name, table.value_column(name))
        if not required or (entries := bare_matrix(sheet, name, self.decimal, size)):
            return entries if required else None
        row = max(sheet.filled(10), key=lambda row: sum(map(bool, sheet.labels(row))))
        raise sheet.error(
            f"has {listing(sheet.labels(row))}, where the {name} needs columns for origin and destination, a square of "
            "numbers, or a matrix with the sites' names above and beside it; "
            f"if a heading is unusual, {advice('origin')}",
            row,
        )

    def _nodes_of(self, entries: Entries, found: Mapping[str, Entries]) -> Nodes:
        """The nodes of the first table with labels, in an order that a matrix without labels can follow."""
        nodes = Nodes.of(entries)
        for bare in (other for other in (*found.values(), self.sites) if other and not other.nodes[0].labelled):
            size = len(bare.nodes[0].sets[0])
            for numbering in ([str(k) for k in range(start, start + size)] for start in (1, 0)):
                if set(nodes.sets[0]) <= set(numbering):
                    return Nodes([numbering], bare.sheet.title)
        return nodes

    def _arranged(self, entries: Entries, name: str) -> Instance:
        sheet = entries.sheet
        if any(UNCALCULATED in labels for axis in [*entries.nodes, *entries.layers.values()] for labels in axis.sets):
            sheet.check_calculated()
        self.nodes = self.nodes or Nodes.of(entries)
        if not entries.labelled:
            self._check_order(sheet)
        if name in TIMES and (unit := unit_of_time(entries.heading) or unit_of_time(sheet.name)):
            self.units[name] = unit
        layers = [f"with a {role} axis from its {role} column" for role in entries.layers if role != "scenario"]
        return attrs.evolve(arrange(entries, name, self.nodes), origins={name: ", ".join([sheet.path, *layers])})

    def _check_order(self, sheet: Sheet) -> None:
        """Refuse values without labels where only a list of pairs names the nodes, as its order is an accident."""
        assert self.nodes
        listed = any(t.sheet.title == self.nodes.source and len(t.nodes) == 2 for t in self.listings.values())
        if listed and self.nodes.sets[0] != [str(k + 1) for k in range(len(self.nodes.sets[0]))]:
            cause = f"has no labels, and {self.nodes.source} gives the sites no order"
            raise sheet.error(f"{cause}; label it, or list the sites in its order as `names` under [data]")

    def _unnamed(self, node_axes: int) -> list[str]:
        """The arrays with this many node axes that the recipe leaves to the tables."""
        declared = [name for name, array in self.inputs.arrays.items() if array.node_axes == node_axes]
        return [name for name in declared if name not in self.inputs.recipe.data and name not in COORDINATES]

    def _by_site(self) -> list[str]:
        """The arrays that a sites table may hold: those of the model, and the parameters of random arrays."""
        given = {*self.inputs.arrays, *self.inputs.recipe.data}
        return [*self._unnamed(1), *(name for name in self.inputs.parameters if name not in given)]

    def _find_sites(self, tables: Mapping[str, Any]) -> None:
        only: Collection[str] = set(self.nodes.sets[0]) if self.nodes else ()
        if self.used_only and not only and "flows" in tables:
            only = set(Nodes.of(self._entries(tables["flows"], "flow", "flows", 2)).sets[0])
            self.listings.clear()
        sheet = self.library.sheet(tables["sites"], "sites", whole=not only)
        with _calculated(sheet):
            table = site_listing(sheet, self.finder, self.decimal, self._by_site(), only)
        self.sites = self.listings[sheet] = table
        sets = [list(dict.fromkeys(labels)) for labels in table.nodes[0].sets]
        sets = [labels for labels in sets if len(labels) == len(sets[0])]
        check_nodes(len(sets[0]), sheet.file, sheet.name)
        if self.nodes:
            self.nodes = self.nodes.also_called(sets)
        elif table.nodes[0].labelled:
            self.nodes = Nodes(sets, sheet.title)

    def _site_arrays(self, table: Listing, needed: bool) -> Instance:
        """The arrays in the sites table. `needed` says that its coordinates must give the distances."""
        sheet, instance = table.sheet, Instance(self.nodes.sets[0] if self.nodes else (), {})
        found = self._wanted(table, self._site_columns(table, needed))
        with _calculated(sheet):
            columns = {name: table.entries(name, column) for name, column in found.items() if name not in _UNASKED}
        if not needed and any(np.isnan(columns[name].values).any() for name in COORDINATES if name in columns):
            sheet.note("some sites have no coordinates, so none are used")
            columns = {name: entries for name, entries in columns.items() if name not in COORDINATES}
        for name, entries in columns.items():
            if (far := np.abs(entries.values) > {"latitude": 90, "longitude": 360}.get(name, np.inf)).any():
                hint = "latitude and longitude may be swapped" if name == "latitude" else "it must be in degrees"
                cause = f"{entries.values[far.argmax()]:g} is no {name}; {hint}"
                raise sheet.error(cause, *entries.where(int(far.argmax())))
            instance = _merged(instance, self._arranged(entries, name))
        return instance

    def _site_columns(self, table: Listing, needed: bool) -> dict[str, int | None]:
        sheet = table.sheet
        if table.header is None:
            if named := [name for name in self._by_site() if likeness(sheet.name, name)]:
                return {name: table.value_column(name) for name in named}
            if len(numeric := table.numeric()) == 2 and (needed or likeness(sheet.name, "coordinates")):
                sheet.note("has no header, and its two columns of numbers are taken as x and y")
                return dict(zip("xy", numeric, strict=True))
        found = table.find([*COORDINATES, *self._by_site()])
        for one, other in ("xy", "yx", COORDINATES[:2], COORDINATES[1::-1]):
            if one in found and other not in found:
                if needed and not ({"x", "y"} <= found.keys() or {"latitude", "longitude"} <= found.keys()):
                    raise sheet.error(f"has a column for {one}, but none for {other}; {advice(other)}", table.header)
                del found[one]
        return dict(found)

    def _wanted(self, table: Listing, found: Mapping[str, int | None]) -> dict[str, int | None]:
        """The columns to read. Those that are read on request only are pointed out."""
        for name, column in found.items():
            if not self.inputs.wants(name) and column is not None:
                self.inputs.unread[name] = table.sheet.path
                table.used.add(column)
        return {name: column for name, column in found.items() if self.inputs.wants(name)}

    def _with_distances(self, instance: Instance) -> Instance:
        """Distances from a column beside the flows. Without one, the coordinates will have to give them."""
        given = {*instance.arrays, *self.inputs.recipe.data}
        placed = {"latitude", "longitude"} <= given or {"x", "y"} <= given
        for table in self.listings.values():
            if len(table.nodes) == 2 and (found := table.find(["distance"])):
                if placed and "distance" not in self.finder.named:
                    break  # such a column seldom has every pair
                entries = attrs.evolve(table.entries("distance", found["distance"]), layers={})
                return _merged(instance, self._arranged(entries, "distance"))
        if "distance" in self.inputs.arrays and not placed:
            cause = "has no distances; give `sites` with latitude and longitude or x and y, or give `distances`"
            raise InputError(cause, place="data")
        return instance

    def _with_further_arrays(self, instance: Instance, sheets: list[Sheet]) -> Instance:
        """Times and the like, from a column of a table that has been read or from a sheet that is named for them."""
        for name in (*self._unnamed(1), *self._unnamed(2)):
            axes = self.inputs.arrays[name].node_axes
            if name in instance or name in self.inputs.unread or name not in (*_UNASKED, *_OFFERED):
                continue
            own = [sheet for sheet in sheets if likeness(sheet.name, name) > 1 and sheet not in self.library.taken]
            tables = [t for t in self.listings.values() if len(t.nodes) == axes and t.header is not None]
            tables = [t for t in tables if set(self.finder.candidates(t.headings, name, t.used)) & set(t.numeric())]
            if own and name in _OFFERED:
                self.inputs.unread[name] = own[0].path
            elif own or tables:
                instance = _merged(instance, self._if_sound(name, axes, own[0] if own else tables[0]) or instance)
        return instance

    def _if_sound(self, name: str, axes: int, source: Sheet | Listing) -> Instance | None:
        sheet = source if isinstance(source, Sheet) else source.sheet
        self.library.taken.append(sheet)
        try:
            if isinstance(source, Sheet):
                sheet.note(f"this sheet is taken for the {name}")
                return self._arranged(self._entries_on(sheet, name, axes), name)
            for column in self._wanted(source, source.find([name])).values():
                entries = source.entries(name, column)
                return self._arranged(attrs.evolve(entries, layers={}) if axes == 2 else entries, name)
        except InputError as error:
            if name in self.finder.named:
                raise
            sheet.note(f"the {name} is not used: {': '.join(filter(None, [error.place, error.cause]))}")
        return None


def _finder(columns: Mapping[str, Any], inputs: Inputs) -> Headings:
    columns = {"flow" if role == "amount" else role: heading for role, heading in columns.items()}
    for role, heading in columns.items():
        if role not in (known := [*ROLES, *inputs.arrays, *inputs.parameters]):
            raise InputError(f"unknown column; {suggest(role, known)}", place=f"data.columns.{role}")
        if not isinstance(heading, str) and (role not in LAYERS or not heading):
            raise InputError("must be one heading", place=f"data.columns.{role}")
    named = {role: heading for role, heading in columns.items() if isinstance(heading, str)}
    spread = {role: heading for role, heading in columns.items() if role not in named}
    if len(spread) > 1:
        raise InputError(f"only one of {' and '.join(spread)} can run across the columns", place="data.columns")
    # A model without fixed costs always pays these two, so no likeness of headings may bring them in.
    return Headings(named, spread, () if "fixed_cost" in inputs.arrays else ("open_cost", "close_cost"))


@contextlib.contextmanager
def _calculated(sheet: Sheet) -> Iterator[None]:
    """Where a sheet cannot be read and has formulas without values, give those as the cause."""
    try:
        yield
    except InputError:
        sheet.check_calculated()
        raise


def _is_bare(value: Any) -> bool:
    """Whether a value is numbers without labels."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    if hasattr(value, "to_numpy"):
        return is_unlabelled(value) and value.shape == (len(value),) * 2 and _is_bare(value.to_numpy())
    rows = value if isinstance(value, list | tuple) and value else [None]
    return all(isinstance(r, list | tuple) and len(r) == len(rows) and str not in map(type, r) for r in rows)


def _merged(instance: Instance, more: Instance) -> Instance:
    arrays, scenarios = {**instance.arrays, **more.arrays}, {**instance.scenarios, **more.scenarios}
    origins, axes = {**instance.origins, **more.origins}, {**instance.axes, **more.axes}
    return attrs.evolve(
        instance, names=more.names or instance.names, arrays=arrays, scenarios=scenarios, origins=origins, axes=axes
    )
