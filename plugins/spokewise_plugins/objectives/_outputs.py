"""A front for people: as a table, a CSV file and a plot."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spokewise import InputError, Table, show
from spokewise.files import check_writable, replacing
from spokewise_plugins.objectives.epsilon_constraint import EpsilonConstraint

if TYPE_CHECKING:
    from spokewise import Result, Study

SUFFIXES = (".csv", ".png", ".svg", ".pdf")


def front_table(fields: Mapping[str, Any]) -> Table:
    """One row for each point. With two objectives, it has the change in the second since the point before."""
    names, front = [axis["name"] for axis in fields["axes"]], fields["front"]
    columns: dict[str, list[Any]] = {"point": list(range(1, len(front) + 1))}
    columns |= {name: [point["objectives"][name] for point in front] for name in names}
    if len(names) == 2 and len(front) > 1:
        spent, got = columns[names[0]], columns[names[1]]
        columns["change"] = [None, *(after - before for before, after in itertools.pairwise(got))]
        if any(after - before != 1 for before, after in itertools.pairwise(spent)):  # else the change says it all
            columns[f"{names[0]} per 1%"] = [None, *(_price(spent, got, k) for k in range(1, len(front)))]
    columns["proven"] = [point["status"] == "optimal" for point in front]
    if all("hubs" in point for point in front):
        columns["hubs"] = [_listed(point["hubs"]) for point in front]
    note = "" if fields["status"] == "optimal" else "The front is not proven complete: points may be missing."
    return Table("Front", list(columns), list(zip(*columns.values(), strict=True)), note)


def _price(spent: list[float], got: list[float], k: int) -> float | None:
    """What the step to point k spends for each percent of the largest value of the other objective."""
    percent = 100 * abs(got[k] - got[k - 1]) / (max(map(abs, got)) or 1)
    return abs(spent[k] - spent[k - 1]) / percent if percent else None


def _listed(hubs: list[Any]) -> str:
    if hubs and isinstance(hubs[0], list):
        return _listed(hubs[0]) if all(row == hubs[0] for row in hubs) else "; ".join(map(_listed, hubs))
    return ", ".join(hubs)


def check_path(path: str) -> None:
    """Refuse a file that the front cannot be written to."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}", path, "--front")
    check_writable(path)


def check_study(path: str, study: Study) -> None:
    """Refuse a study that gives no front, and a file that holds its data."""
    if not isinstance(study.objectives, EpsilonConstraint):
        raise InputError('there is a front only with objectives.use = "epsilon-constraint"', place="--front")
    if any(Path(source.path).resolve() == Path(path).resolve() for source in study.instance.sources.values()):
        raise InputError("is one of the inputs, which the front would replace", path)


def write_front(path: str, result: Result) -> None:
    """Write the result's front, if it has one, in the format that the file's name asks for."""
    if not result.get("front"):
        return
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        front_table(result).write_csv(path)
        return
    with replacing(path) as draft:
        _plot(result, draft, suffix[1:])


def _plot(result: Result, path: Path, kind: str) -> None:
    """The staircase of the first two axes. Each step bears its price for each percent, where there is room."""
    from matplotlib.figure import Figure

    front, names = result["front"], [axis["name"] for axis in result["axes"]]
    values = [[point["objectives"][name] for point in front] for name in names]
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    if len(names) == 2:
        where = "post" if result["axes"][0]["sense"] == "min" else "pre"
        axes.step(values[0], values[1], where=where, color="0.7", zorder=1)  # type: ignore[arg-type]
    for proven, label, marker in ((True, "proven", "o"), (False, "not proven", "x")):
        if picked := [k for k, point in enumerate(front) if (point["status"] == "optimal") == proven]:
            x, y, *more = ([row[k] for k in picked] for row in values)
            shade: dict[str, Any] = {"c": more[0], "vmin": min(values[2]), "vmax": max(values[2])} if more else {}
            dots = axes.scatter(x, y, marker=marker, label=label, zorder=2, **shade)
    if len(names) > 2:
        figure.colorbar(dots).set_label(show(names[2]), parse_math=False)
    else:
        spans, last = [max(row) - min(row) or 1 for row in values], None
        for k in range(1, len(front)):
            at = values[0][k] / spans[0], values[1][k] / spans[1]
            price = _price(values[0], values[1], k)
            if price is not None and (not last or abs(at[0] - last[0]) > 0.08 or abs(at[1] - last[1]) > 0.04):
                text, last = f"{price:,.0f}" if price >= 100 else f"{price:.3g}", at
                axes.annotate(text, (values[0][k], values[1][k]), (5, -11), textcoords="offset points", fontsize=8)
        note = f"Beside a point: the {names[0]} of each further percent of {names[1]}, from the point before"
        figure.supxlabel(show(note.replace("_", " ")), fontsize=8, parse_math=False)
    axes.set_xlabel(show(names[0].replace("_", " ")), parse_math=False)
    axes.set_ylabel(show(names[1].replace("_", " ")), parse_math=False)
    axes.set_title(f"Front of {len(front)} points" + ("" if result["status"] == "optimal" else ", cut short"))
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    axes.margins(0.08)
    axes.legend()
    figure.savefig(path, format=kind, dpi=150)
