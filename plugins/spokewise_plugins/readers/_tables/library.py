"""The files of one recipe, each read once, and which sheet of a workbook serves for what."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs

from spokewise import DataFile, InputError, Refusal
from spokewise_plugins.readers._tables.headings import Headings, likeness
from spokewise_plugins.readers._tables.pairs import pair_listing
from spokewise_plugins.readers._tables.sheet import Sheet, listing
from spokewise_plugins.readers._tables.sites import site_listing
from spokewise_plugins.readers._tables.text import read_text
from spokewise_plugins.readers.tables import is_workbook

ROLE_OF = {"flows": "flow", "sites": "site", "distances": "distance"}
_PEEK = 500_000


@attrs.define
class Library:
    """Hands out sheets, and gathers their notes.

    Attributes:
        books: the sheets of each file, by its path and the sheet that was asked for.
        taken: the sheets that have been handed out.
    """

    finder: Headings
    decimal: str | None
    encoding: str | None
    books: dict[tuple[str, str | None], list[Sheet]] = attrs.field(factory=dict)
    taken: list[Sheet] = attrs.field(factory=list)

    def sheet(self, value: Any, key: str, whole: bool = True) -> Sheet:
        """The sheet for a `[data]` key. Of several in a workbook, the one whose name fits.

        `whole` says that every site in it will be a node, so that it can be refused early if it has too many.
        """
        if not isinstance(value, DataFile):
            from spokewise_plugins.readers._tables.frames import read_memory

            sheets = [read_memory(value, key)]
        else:
            if whole and not is_workbook(value) and len(value.content) > 4 * _PEEK:
                self._peek(value, key)
            sheets = self.book(value)
            if len(sheets) > 1:
                fitting = self.fitting(sheets, ROLE_OF.get(key, key))
                if len(fitting) != 1:
                    names = [sheet.name for sheet in fitting or sheets]
                    cause = f"the {key} may be on any of the sheets {listing(names, 12)}"
                    raise value.error(f'{cause}; name one, as in "{value.name}#{names[0]}"')
                sheets = fitting
                sheets[0].note(f"this sheet is taken for the {key}")
        if not sheets[0].filled(1):
            raise sheets[0].error("is empty")
        self.taken.append(sheets[0])
        return sheets[0]

    def notes(self) -> Iterator[str]:
        """The notes of the sheets that were read, and the names of those that were not."""
        yield from (note for sheet in dict.fromkeys(self.taken) for note in sheet.notes)
        for (path, part), sheets in self.books.items():
            read = {sheet.name for sheet in self.taken if sheet.file == path}
            if part is None and (unread := [sheet.name for sheet in sheets if sheet.name not in read]):
                yield f"{sheets[0].title.partition('#')[0]}: sheets not read: {listing(unread, 12)}."

    def book(self, file: DataFile) -> list[Sheet]:
        """The sheets of a file. A text file has one."""
        if known := [sheet for sheet in self.books.get((file.path, None), ()) if sheet.name == file.part]:
            return known
        if (key := (file.path, file.part)) not in self.books:
            if is_workbook(file):
                from spokewise_plugins.readers._tables.workbook import read_workbook

                self.books[key] = read_workbook(file)
            else:
                self.books[key] = [read_text(file, self.encoding)]
        return self.books[key]

    def fitting(self, sheets: list[Sheet], role: str) -> list[Sheet]:
        """The sheets whose name fits a role best, or else those whose headings do."""
        others = [other for other in ROLE_OF.values() if other != role and (role == "site" or other != "site")]
        scores = {s: likeness(s.name, role) for s in sheets}
        scores = {s: score * all(likeness(s.name, o) < score for o in others) for s, score in scores.items()}
        if role == "site" and not any(scores.values()):
            scores = {s: likeness(s.name, "coordinates") for s in sheets}
        if best := max(scores.values()):
            return [sheet for sheet in sheets if scores[sheet] == best]
        pairs = ["origin", "destination", role]
        wanted = [["latitude", "longitude"], ["x", "y"]] if role == "site" else [pairs]
        return [
            sheet
            for sheet in sheets
            if any(
                all(self.finder.candidates(headings[:200], one) for one in roles)
                for headings in _possible_headings(sheet, role)
                for roles in wanted
            )
        ]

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


def _possible_headings(sheet: Sheet, role: str) -> list[list[str]]:
    rows = [sheet.labels(row) for row in sheet.filled(10)]
    return rows + [[next(filter(None, cells)) for cells in rows]] * (role == "site")
