"""A given allocation: the hub that each listed site uses, always matched by name.

It may come as a mapping, a Series, a table with a column of sites and one of hubs, or a labelled matrix of 0 and 1
with a row for each site. A list of these has one for each period. A hub serves itself, whether it is listed or not.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import attrs
import numpy as np

from spokewise import Design, InputError, Instance, Model, Refusal
from spokewise.reading import positions

if TYPE_CHECKING:
    from spokewise.reading import Cells

PLACE = "given.allocation"
Allocation: TypeAlias = dict[str, str]
Reading: TypeAlias = "Callable[[str, Any], Cells]"
M = TypeVar("M", bound=Model)


def settle(model: M, instance: Instance, given: Mapping[str, Any], read: Reading) -> tuple[M, Mapping[str, Any]]:
    """The model and the `[given]` table, with the allocation as plain names.

    A whole allocation leaves every site one hub and so decides the hubs. It is priced under single allocation,
    whichever the model has.
    """
    if "allocation" not in given or by_position(given["allocation"], instance.n):
        return model, given
    periods = read_allocation(instance, given["allocation"], read, PLACE)
    if all(len(one) == instance.n for one in periods):
        model = with_one_hub_each(model, PLACE)
        counts = {len(hubs_of(one)) for one in periods}
        if getattr(model, "hubs", 0) is None and len(counts) == 1:
            model = attrs.evolve(model, hubs=counts.pop())  # type: ignore[misc]
    return model, {**given, "allocation": periods if periods[1:] else periods[0]}


def with_one_hub_each(model: M, place: str) -> M:
    """The model under single allocation."""
    if not hasattr(model, "allocation"):
        raise Refusal(f"{model.name} routes each pair freely, so it takes no allocation; give the hubs", place=place)
    return attrs.evolve(model, allocation="single")  # type: ignore[misc]


def fix_allocation(model: Model, instance: Instance, design: Design, value: Any) -> Design:
    """Fix the family "allocation" for the listed sites, and open their hubs."""
    periods = read_allocation(instance, value, None, PLACE)
    if "allocation" not in design.groups:
        with_one_hub_each(model, PLACE)
        missing = [name for name in instance.names if any(name not in one for one in periods)]
        left = f'leaves out "{missing[0]}"' + f" and {len(missing) - 1} more" * (len(missing) > 1) if missing else ""
        cause = 'needs model.allocation = "single", as a site may use any hub under multiple allocation'
        raise Refusal(f"{left}; list every site, or else it {cause}" if left else cause, place=PLACE)
    n, names = instance.n, instance.names
    columns = design["allocation"].reshape(-1, n, n)
    if len(periods) not in (1, len(columns)):
        raise InputError(f"has {len(periods)} periods, where the model has {len(columns)}", place=PLACE)
    for t, (x, one) in enumerate(zip(columns, periods * (len(columns) // len(periods)), strict=True)):
        sites, hubs = instance.nodes(one, PLACE), instance.nodes(one.values(), PLACE)
        when = f" in period {instance.labels('period', len(columns))[t]}" * (len(columns) > 1)
        for i, k in sorted(zip(sites, hubs, strict=True), key=lambda pair: pair[0] == pair[1]):
            if obstacle := _obstacle(design, x, i, k, names):
                raise InputError(obstacle + when, place=PLACE)
        _check_count(model, t, len(set(hubs)), n - len(sites))
        design = design.fix(x[sites].ravel(), np.eye(n)[hubs].ravel())
    return design


def _obstacle(design: Design, x: np.ndarray, i: int, k: int, names: Sequence[str]) -> str | None:
    """Why site i cannot use hub k, given the bounds on one period's allocation `x`."""
    if design.upper[x[k, k]] < 0.5:
        why = "is not among the given hubs, or may not be a hub"
        return f'"{names[k]}" {why}' if i == k else f'"{names[i]}" is allocated to "{names[k]}", which {why}'
    if i != k and design.lower[x[i, i]] > 0.5:
        return f'"{names[i]}" is allocated to "{names[k]}", but must be a hub and so serve itself'
    return None


def _check_count(model: Model, period: int, hubs: int, unlisted: int) -> None:
    count = getattr(model, "hubs", None)
    count = count[period] if isinstance(count, tuple) else count
    if isinstance(count, int) and not hubs <= count <= hubs + unlisted:
        cause = f"has {hubs} hub{'s' * (hubs != 1)}, but model.hubs is {count}; change it with --set"
        raise InputError(cause, place=PLACE)


def hubs_of(allocation: Allocation) -> list[str]:
    """The hubs that an allocation names."""
    return [site for site, hub in allocation.items() if site == hub]


def by_position(value: Any, n: int) -> bool:
    """Whether a value is the bare numbers of the design's variables, with no name to match."""
    axes = (getattr(value, name, None) for name in ("index", "columns"))
    if hasattr(value, "to_numpy") and any(type(axis).__name__ != "RangeIndex" for axis in axes):
        return False
    try:
        values = np.asarray(value)
    except ValueError:
        return False
    return values.dtype.kind in "biuf" and values.shape[-1:] in ((), (n,)) and bool(np.isin(values, (0, 1)).all())


def read_allocation(instance: Instance, value: Any, read: Reading | None, place: str) -> list[Allocation]:
    """The hub of each listed site and of each hub, in the order of the nodes, for all periods or for each."""
    if isinstance(value, list | tuple) and value and all(map(_is_one_period, value)):
        return [one for item in value for one in read_allocation(instance, item, read, place)]
    if _is_series(value) or (isinstance(value, Mapping) and not _has_columns(value)):
        periods = [[_Entry(site, hub, lambda cause: InputError(cause, place=place)) for site, hub in value.items()]]
    elif read is None:
        raise InputError('must give each site\'s hub by name, such as {Alder = "Fir"}', place=place)
    else:
        periods = _entries_in(read(place, value), instance)
    if not all(found := [_checked(instance, entries) for entries in periods]) or not found:
        raise InputError("gives no site a hub", place=place)
    return found


def _is_series(value: Any) -> bool:
    return hasattr(value, "to_frame") and hasattr(value, "items")


def _has_columns(value: Mapping[Any, Any]) -> bool:
    """Whether a mapping is a record or a table by column, and not from sites to hubs."""
    return "hub" in value


def _is_one_period(item: Any) -> bool:
    return hasattr(item, "to_numpy") or (isinstance(item, Mapping) and not _has_columns(item))


@attrs.frozen
class _Entry:
    """One site with its hub, as they were written, and the way to point at them."""

    site: Any
    hub: Any
    error: Callable[[str], InputError]


def _text(cell: Any) -> str:
    """A cell as a name. A workbook's 7.0 is "7", and a missing value is blank."""
    if cell is None or str(cell) in ("<NA>", "nan"):
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _node(instance: Instance, cell: Any) -> str:
    return instance.names[instance.nodes([_text(cell)], PLACE)[0]]


def _is_node(instance: Instance, cell: Any) -> bool:
    try:
        return bool(_text(cell) and _node(instance, cell))
    except InputError:
        return False


def _checked(instance: Instance, entries: list[_Entry]) -> Allocation:
    found: Allocation = {}
    where: dict[str, _Entry] = {}
    for entry in entries:
        for cell in filter(_text, entry.hub if isinstance(entry.hub, list | tuple) else [entry.hub]):
            if not _text(entry.site):
                raise entry.error(f'has the hub "{_text(cell)}", but no site')
            try:
                site, hub = _node(instance, entry.site), _node(instance, cell)
            except InputError as error:
                raise entry.error(error.cause) from None
            if found.setdefault(site, hub) != hub:
                raise entry.error(f'"{site}" is allocated to both "{found[site]}" and "{hub}"; a site has one hub')
            where[site] = entry
    for site, hub in list(found.items()):
        if found.setdefault(hub, hub) != hub:
            cause = f'"{site}" is allocated to "{hub}", which is no hub: it is itself allocated to "{found[hub]}"'
            raise where[site].error(cause)
    return {name: found[name] for name in instance.names if name in found}


def _entries_in(cells: Cells, instance: Instance) -> list[list[_Entry]]:
    """The entries of a table for each period, which a column headed "period" tells apart."""
    rows = {r: texts for r, row in enumerate(cells.rows) if any(texts := [_text(cell) for cell in row])}
    for r, row in list(rows.items())[:-1]:
        if sum(map(bool, row)) > 1 or _is_node(instance, max(row)):
            break
        del rows[r]  # a title
    used = sorted({c for row in rows.values() for c, text in enumerate(row) if text})
    if len(used) < 2:
        raise cells.error("needs a column of sites and a column of their hubs")
    rows = {r: row + [""] * (used[-1] + 1 - len(row)) for r, row in rows.items()}
    top, *below = rows

    def entry(row: int, site: str, hub: str) -> _Entry:
        return _Entry(site, hub, lambda cause: cells.error(cause, row))

    head, first = rows[top], used[0]
    if not _is_node(instance, head[first]) and _is_node(instance, head[used[1]]) and _marks(rows, below, used[1:]):
        return [[entry(r, rows[r][first], head[c]) for r in below for c in used[1:] if _MARKS[rows[r][c].lower()]]]
    if any(_is_node(instance, head[c]) for c in used[:2]):
        if len(used) > 2:
            raise cells.error('has more than two columns, so it needs the headings "site" and "hub"', top)
        return [[entry(r, row[first], row[used[1]]) for r, row in rows.items()]]
    site, hub, period = _columns(cells, instance, rows, used)
    periods: dict[str, list[_Entry]] = {}
    for r in below:
        periods.setdefault("" if period is None else rows[r][period], []).append(entry(r, rows[r][site], rows[r][hub]))
    return [periods[label] for label in _in_order(list(periods), instance, cells)]


_MARKS = {"": False, "0": False, "0.0": False, "false": False, "1": True, "1.0": True, "true": True, "x": True}


def _marks(rows: Mapping[int, list[str]], below: list[int], columns: list[int]) -> bool:
    return bool(below) and all(rows[r][c].lower() in _MARKS for r in below for c in columns)


def _columns(
    cells: Cells, instance: Instance, rows: Mapping[int, list[str]], used: list[int]
) -> tuple[int, int, int | None]:
    """The columns of the sites, the hubs and the periods. Of two columns with other headings, the sites come first."""
    top, *below = rows
    words = {c: re.findall(r"[^\W_]+", rows[top][c].casefold()) for c in used}
    period = next((c for c in used if words[c] in (["period"], ["year"])), None)
    rest = [c for c in used if c != period]
    hubs = [c for c in rest if words[c] == ["hub"]] or [c for c in rest if "hub" in words[c]]
    if len(hubs) != 1 and len(rest) != 2:
        raise cells.error('needs exactly one column headed "hub"', top)
    hub = hubs[0] if len(hubs) == 1 else rest[1]
    others = [c for c in rest if c != hub]
    if not others:
        raise cells.error("needs a column of sites beside the hubs", top)
    known = {c: sum(_is_node(instance, rows[r][c]) for r in below[:20]) for c in others}
    return max(others, key=lambda c: (words[c] == ["site"], known[c])), hub, period


def _in_order(labels: list[str], instance: Instance, cells: Cells) -> list[str]:
    """The periods of a table, in the order of the data's. Where the data names none, they must be rising numbers."""
    if not labels[1:]:
        return labels
    known = next((kinds["period"] for kinds in instance.axes.values() if "period" in kinds), None)
    if known is None:
        try:
            return sorted(labels, key=float)
        except ValueError:
            raise cells.error(f"the periods must be numbers, such as years, not {', '.join(labels[:5])}") from None
    if sorted(found := positions(labels, known).tolist()) != list(range(len(known))):
        raise cells.error(f"has the periods {', '.join(labels[:12])}, where the data has {', '.join(known[:12])}")
    return [labels[found.index(t)] for t in range(len(known))]
