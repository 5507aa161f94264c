"""One reading of a recipe's tables: finds the sheets, settles the nodes, and makes the arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from spokewise import DataFile, InputError, Inputs, Instance, Refusal, suggest
from spokewise.reading import check_nodes, loose, numbers
from spokewise_plugins.readers._geography import COORDINATES
from spokewise_plugins.readers._tables.arrays import arrange
from spokewise_plugins.readers._tables.entries import Entries, Nodes
from spokewise_plugins.readers._tables.headings import ROLES, Headings, advice, likeness
from spokewise_plugins.readers._tables.lists import Listing, bare_pairs, pair_listing, site_listing
from spokewise_plugins.readers._tables.matrix import read_matrix
from spokewise_plugins.readers._tables.sheet import Sheet, listing
from spokewise_plugins.readers._tables.text import read_text
from spokewise_plugins.readers.tables import is_tntp, is_unlabelled, is_workbook

_PEEK = 500_000
_ROLES = {"flows": "flow", "sites": "site", "distances": "distance"}


class Session:
    """Holds what the tables of one recipe share: the nodes with all their labels, and the workbooks read so far."""

    def __init__(self, inputs: Inputs, columns: Mapping[str, str], decimal: str | None, encoding: str | None) -> None:
        columns = {"flow" if role == "amount" else role: heading for role, heading in columns.items()}
        for role in columns:
            if role not in (known := [*ROLES, *inputs.arrays]):
                raise InputError(f"unknown column; {suggest(role, known)}", place=f"data.columns.{role}")
        self.inputs, self.finder, self.decimal, self.encoding = inputs, Headings(columns), decimal, encoding
        self.nodes: Nodes | None = None
        self.books: dict[tuple[str, str | None], list[Sheet]] = {}
        self.sheets: list[Sheet] = []
        self.listings: dict[Sheet, Listing] = {}

    def assemble(self, base: Instance | None, tables: dict[str, Any]) -> Instance:
        """The instance from the flows, sites and distances, each an opened file or data in memory."""
        instance = base or Instance((), {})
        if instance.names:
            self.nodes = Nodes([list(instance.names)], "the nodes of the data")
        for key in ("flows", "distances"):
            if _is_bare(tables.get(key)):
                instance = instance.replace(**{_ROLES[key]: numbers(tables.pop(key), place=f"data.{key}")})
        measured = "distance" in instance or "distance" in self.inputs.recipe.data
        if not measured and tables.keys() == {"flows"} and is_workbook(tables["flows"]):
            book = attrs.evolve(tables["flows"], part=None)
            tables |= {key: book for key in ("sites", "distances") if self._fitting(self._book(book), _ROLES[key])}
        sites = self._sites(self.sheet(tables["sites"], "sites")) if "sites" in tables else None
        for key in ("distances", "flows"):
            if key in tables:
                instance = _merged(instance, self.array(tables[key], _ROLES[key], key, 2))
        if sites:
            instance = _merged(instance, self._site_arrays(sites, needed=not measured and "distances" not in tables))
        if not measured and "distance" not in instance:
            instance = self._with_distances(instance)
        return instance

    def single(self, value: Any, name: str, nodes: tuple[str, ...]) -> Instance:
        """An array that has a `[data]` key of its own."""
        if nodes and not self.nodes:
            self.nodes = Nodes([list(nodes)], "the nodes of the data")
        declared = self.inputs.arrays.get(name)
        return self.array(value, name, name, declared.node_axes if declared else None)

    def array(self, value: Any, name: str, key: str, axes: int | None) -> Instance:
        """One array from a table of its own. Without `axes`, the table's shape says whether it is by site or pair."""
        if is_tntp(value):
            from spokewise_plugins.readers._tables.tntp import read_trips

            entries: Entries | None = read_trips(value)
            self.sheets.append(entries.sheet)  # type: ignore[union-attr]
        else:
            sheet = self.sheet(value, key)
            entries = self._pairs(sheet, name, axes == 2) if axes != 1 else None
            if entries is None:
                self.listings[sheet] = site_listing(sheet, self.finder, self.decimal, [name])
                entries = self.listings[sheet].entries(name)
        assert entries
        return self._arranged(entries, name)

    def sheet(self, value: Any, key: str) -> Sheet:
        """The sheet for a `[data]` key. Of several in a workbook, the one whose name fits."""
        if not isinstance(value, DataFile):
            from spokewise_plugins.readers._tables.frames import read_memory

            sheets = [read_memory(value, key)]
        else:
            if not is_workbook(value) and len(value.content) > 4 * _PEEK:
                self._peek(value, key)
            sheets = self._book(value)
            if len(sheets) > 1:
                fitting = self._fitting(sheets, _ROLES.get(key, key))
                if len(fitting) != 1:
                    names = [sheet.name for sheet in fitting or sheets]
                    cause = f"the {key} may be on any of the sheets {listing(names, 12)}"
                    raise value.error(f'{cause}; name one, as in "{value.name}#{names[0]}"')
                sheets = fitting
                sheets[0].note(f"this sheet is taken for the {key}")
        if not sheets[0].filled(1):
            raise sheets[0].error("is empty")
        self.sheets.append(sheets[0])
        return sheets[0]

    def finish(self, instance: Instance) -> Instance:
        """Add the notes, and refuse a column that the recipe names in vain."""
        for role, heading in self.finder.named.items():
            if heading and loose(" ".join(heading.split())) not in map(loose, self.finder.seen):
                hint = suggest(heading, filter(None, self.finder.seen))
                raise InputError(f'no table has a column "{heading}"; {hint}', place=f"data.columns.{role}")
        for table in self.listings.values():
            table.note_unused()
        notes = [note for sheet in dict.fromkeys(self.sheets) for note in sheet.notes]
        for (path, part), sheets in self.books.items():
            read = {sheet.name for sheet in self.sheets if sheet.file == path}
            if part is None and (unread := [sheet.name for sheet in sheets if sheet.name not in read]):
                notes.append(f"{sheets[0].title.partition('#')[0]}: sheets not read: {listing(unread, 12)}.")
        aliases = tuple(map(tuple, self.nodes.sets[1:])) if self.nodes else ()
        return attrs.evolve(instance, notes=(*instance.notes, *notes), aliases=aliases or instance.aliases)

    def _peek(self, file: DataFile, key: str) -> None:
        """Refuse a long table at once if its start already has too many nodes."""
        start = DataFile(file.path, file.text[:_PEEK].rpartition("\n")[0].encode())
        try:
            listed = site_listing if key == "sites" else pair_listing
            listed(read_text(start, None), Headings(self.finder.named), self.decimal, ())
        except Refusal:
            raise
        except InputError:
            return  # the whole table will show whether that is a fault

    def _book(self, file: DataFile) -> list[Sheet]:
        if (key := (file.path, file.part)) not in self.books:
            if is_workbook(file):
                from spokewise_plugins.readers._tables.workbook import read_workbook

                self.books[key] = read_workbook(file)
            else:
                self.books[key] = [read_text(file, self.encoding)]
        return self.books[key]

    def _fitting(self, sheets: list[Sheet], role: str) -> list[Sheet]:
        """The sheets whose name fits a role best, or else those whose headings do."""
        others = [other for other in _ROLES.values() if other != role and (role == "site" or other != "site")]
        scores = {s: likeness(s.name, role) for s in sheets}
        scores = {s: score * all(likeness(s.name, o) < score for o in others) for s, score in scores.items()}
        if best := max(scores.values()):
            return [sheet for sheet in sheets if scores[sheet] == best]
        pairs = ["origin", "destination", role]
        wanted = [["latitude", "longitude"], ["x", "y"]] if role == "site" else [pairs]
        return [
            sheet
            for sheet in sheets
            if any(
                all(self.finder.candidates(sheet.labels(row)[:200], one) for one in roles)
                for row in sheet.filled(10)
                for roles in wanted
            )
        ]

    def _pairs(self, sheet: Sheet, name: str, required: bool) -> Entries | None:
        known = {label for labels in self.nodes.sets for label in labels} if self.nodes else set()
        table = self.listings.get(sheet) or pair_listing(sheet, self.finder, self.decimal, known)
        if not table and (entries := read_matrix(sheet, self.decimal, known)):
            return entries
        if table := table or (bare_pairs(sheet, self.finder, self.decimal, known) if required else None):
            self.listings[sheet] = table
            return table.entries(name)
        if required:
            row = max(sheet.filled(10), key=lambda row: sum(map(bool, sheet.labels(row))))
            raise sheet.error(
                f"has {listing(sheet.labels(row))}, where the {name} needs columns for origin and destination, or a "
                f"matrix with the sites' names above and beside it; if a heading is unusual, {advice('origin')}",
                row,
            )
        return None

    def _arranged(self, entries: Entries, name: str) -> Instance:
        self.nodes = self.nodes or Nodes.of(entries)
        sheet = entries.sheet
        layers = [f"with a {role} axis from its {role} column" for role in entries.layers if role != "scenario"]
        origin = ", ".join(["#".join(filter(None, [sheet.file, sheet.name])), *layers])
        return attrs.evolve(arrange(entries, name, self.nodes), origins={name: origin})

    def _by_site(self) -> list[str]:
        """The arrays that a sites table may hold, unless the recipe gives them otherwise."""
        declared = [name for name, array in self.inputs.arrays.items() if array.node_axes == 1]
        return [name for name in declared if name not in self.inputs.recipe.data and name not in COORDINATES]

    def _sites(self, sheet: Sheet) -> Listing:
        table = self.listings[sheet] = site_listing(sheet, self.finder, self.decimal, self._by_site())
        if not self.nodes:
            sets = [list(dict.fromkeys(labels)) for labels in table.nodes[0].sets]
            check_nodes(len(sets[0]), sheet.file, sheet.name)
            self.nodes = Nodes([labels for labels in sets if len(labels) == len(sets[0])], sheet.title)
        return table

    def _site_arrays(self, table: Listing, needed: bool) -> Instance:
        assert self.nodes
        sheet, instance = table.sheet, Instance(self.nodes.sets[0], {})
        found = table.find([*COORDINATES, *self._by_site()])
        for name in [name for name in found if not self.inputs.wants(name)]:
            table.used.add(found.pop(name))
            self.inputs.unread[name] = "#".join(filter(None, [sheet.file, sheet.name]))
        for one, other in ("xy", "yx", COORDINATES[:2], COORDINATES[1::-1]):
            if one in found and other not in found:
                if needed and not ({"x", "y"} <= found.keys() or {"latitude", "longitude"} <= found.keys()):
                    raise sheet.error(f"has a column for {one}, but none for {other}; {advice(other)}", table.header)
                del found[one]
        columns = {name: table.entries(name, column) for name, column in found.items()}
        if table.header is None:
            columns = {name: table.entries(name) for name in self._by_site() if likeness(sheet.name, name)}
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
    return attrs.evolve(instance, names=more.names, arrays=arrays, scenarios=scenarios, origins=origins, axes=axes)
