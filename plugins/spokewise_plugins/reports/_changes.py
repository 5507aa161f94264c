"""What changes from one network to the next: from the baseline or the existing hubs, and from period to period."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import attrs

from spokewise import Table
from spokewise_plugins.reports._networks import Network

if TYPE_CHECKING:
    from spokewise_plugins.reports._choices import Choice


@attrs.frozen
class Changes:
    """The changes that lead to one period's network.

    Attributes:
        since: what it is compared with, in words. It is empty where the network is built from nothing.
        resized: (hub, old size, new size).
        moved: (site, old main hub, new main hub).
    """

    network: Network
    since: str
    opened: list[str]
    closed: list[str]
    resized: list[tuple[str, str, str]]
    moved: list[tuple[str, str | None, str | None]]

    @classmethod
    def between(cls, old: Network, new: Network, since: str) -> Changes:
        """The changes from one network to another."""
        before, now = old.figures.get("size", {}), new.figures.get("size", {})
        resized = [(hub, before[hub], size) for hub, size in now.items() if before.get(hub, size) != size]
        mains = ((site, old.main_hub(site), new.main_hub(site)) for site in new.allocation if site in old.allocation)
        opened, closed = ([hub for hub in a.hubs if hub not in b.hubs] for a, b in ((new, old), (old, new)))
        return cls(new, since, opened, closed, resized, [row for row in mains if row[1] != row[2]])

    def rows(self) -> list[list[Any]]:
        """A row (change, site, from, to) for each."""
        rows: list[list[Any]] = [["opens", hub, None, None] for hub in self.opened]
        rows += [["closes", hub, None, None] for hub in self.closed]
        return rows + [["is resized", *row] for row in self.resized] + [["changes hub", *row] for row in self.moved]


def changes_of(choice: Choice) -> list[Changes]:
    """The changes in each period."""
    if not (networks := choice.networks):
        return []
    first, saved = networks[0], choice.fields.get("changes")
    kept = [hub for hub in first.hubs if hub not in saved[0]["opened"]] + saved[0]["closed"] if saved else []
    old, since = Network(None, kept, {}, [], [], {}), "the existing hubs" if kept else ""
    for network in choice.baseline.networks[:1] if choice.baseline else ():
        if not kept or set(kept) == set(network.hubs):  # only the baseline says which hub each site has today
            old, since = network, "the baseline"
    later = [Changes.between(a, b, a.when) for a, b in itertools.pairwise(networks)]
    return [Changes.between(old, first, since), *later]


def changes_table(changes: list[Changes]) -> Table:
    """Every change, with its period if there are several."""
    dated = changes[0].network.period is not None
    rows = [[*row, *[one.network.period] * dated] for one in changes for row in one.rows()]
    return Table("Changes", ["change", "site", "from", "to", *["period"] * dated], rows)
