"""The page's charts, as shapes for the template: convergence, the front, and the spread over scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import Result, Table, Units, kind_of, show

LEFT, RIGHT, TOP, BOTTOM = 64, 20, 26, 42


@attrs.frozen
class Axis:
    """Maps values from `low` to `high` onto the positions from `start` to `end`."""

    title: str
    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, title: str, values: Iterable[float], start: float, end: float, zero: bool = False) -> Axis:
        """An axis with a little room around the values, or beyond them from 0."""
        known = list(values)
        low, high = min(known), max(known)
        room = 0.06 * (high - low) if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1.0
        return cls(title.replace("_", " "), 0.0 if zero else low - room, high + room, start, end)

    def __call__(self, value: float) -> float:
        share = min(1.0, max(0.0, (value - self.low) / (self.high - self.low)))
        return round(self.start + share * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The position and the text of about five round values."""
        rough = (self.high - self.low) / (4 if 200 < self.end - self.start < 400 else 6)
        power = math.floor(math.log10(rough))
        step = next(k * 10.0**power for k in (1, 2, 5, 10) if k * 10.0**power >= rough)
        values = [k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        size = max(abs(self.low), abs(self.high))
        unit, suffix = next(
            pair for pair in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1, "")) if max(size, 1) >= pair[0]
        )
        decimals = max(0, -math.floor(math.log10(step / unit) + 1e-9))
        if size >= 1e15 or decimals > 6:
            return [(self(value), f"{value:.8g}") for value in values]
        return [(self(value), f"{value / unit:,.{decimals}f}{suffix if value else ''}") for value in values]


@attrs.define
class Chart:
    """Each shape's `kind` is its class in the style sheet.

    Attributes:
        lines: (kind, SVG path).
        bars: (x, y, width, height, tooltip).
        dots: (kind, x, y, tooltip, the key of the design that it selects).
        legend: the words for each kind.
    """

    title: str
    caption: str
    size: tuple[int, int]
    x: Axis
    y: Axis
    lines: list[tuple[str, str]] = attrs.field(factory=list)
    bars: list[tuple[float, float, float, float, str]] = attrs.field(factory=list)
    dots: list[tuple[str, float, float, str, str | None]] = attrs.field(factory=list)
    legend: dict[str, str] = attrs.field(factory=dict)

    def steps(self, kind: str, points: Sequence[Sequence[float]], across_first: bool = True) -> None:
        """Add a staircase."""
        at = [(self.x(x), self.y(y)) for x, y in points]
        moves = "".join(f"H{x}V{y}" if across_first else f"V{y}H{x}" for x, y in at[1:])
        self.lines += [(kind, f"M{at[0][0]} {at[0][1]}{moves}")] if at else []


def _chart(
    title: str,
    caption: str,
    x: tuple[str, Iterable[float]],
    y: tuple[str, Iterable[float]],
    size: tuple[int, int] = (400, 240),
    zero: str = "",
) -> Chart:
    across, up = Axis.over(*x, LEFT, size[0] - RIGHT, "x" in zero), Axis.over(*y, size[1] - BOTTOM, TOP, "y" in zero)
    return Chart(title, caption, size, across, up)


def convergence(fields: Mapping[str, Any], name: str) -> Chart | None:
    """The best solution and the bound over time. Early values far from the end are held at the chart's edge."""
    history = fields.get("history") or []
    series: dict[str, list[Any]] = {
        kind: [(row[0], row[k]) for row in history if row[k] is not None] for kind, k in (("bound", 1), ("best", 2))
    }
    series = {kind: [*points, (history[-1][0], points[-1][1])] for kind, points in series.items() if points}
    if not series:
        return None
    last = [points[-1][1] for points in series.values()]
    near = [v for points in series.values() for _, v in points if abs(v - last[-1]) <= 0.25 * abs(last[-1])]
    caption = "The optimum lies between the two lines." if len(last) > 1 else ""
    chart = _chart("Convergence", caption, ("seconds", [0, history[-1][0]]), (name, near + last), zero="x")
    for kind, points in series.items():
        chart.steps(kind, points)
        chart.legend[kind] = {"best": "best solution", "bound": "proven bound"}[kind]
        chart.dots.append((kind, chart.x(points[-1][0]), chart.y(points[-1][1]), show(points[-1][1]), None))
    return chart


def front(fields: Result, selectable: Iterable[str], size: tuple[int, int]) -> Chart | None:
    """The first two objectives of each point, and of the baseline."""
    if not fields.get("front") or len(names := [axis["name"] for axis in fields.get("axes", ())]) < 2:
        return None
    keys, marks = set(selectable), []
    for k, point in enumerate(fields["front"], 1):
        marks.append(("best" if point["status"] == "optimal" else "unproven", f"point-{k}", point["objectives"]))
    if "objectives" in fields.get("baseline", {}):
        marks.append(("baseline", "baseline", fields["baseline"]["objectives"]))
    x, y = ((fields.units.heading(name), [values[name] for *_, values in marks]) for name in names[:2])
    caption = ", and ".join(
        f"{axis['name'].replace('_', ' ')} is better when {'lower' if axis['sense'] == 'min' else 'higher'}"
        for axis in fields["axes"][:2]
    )
    chart = _chart("Trade-offs", f"Each point is a trade-off: {caption}.", x, y, size)
    if len(names) == 2:
        points = [[point["objectives"][name] for name in names] for point in fields["front"]]
        chart.steps("guide", points, fields["axes"][0]["sense"] == "min")
    for kind, key, values in marks:
        figures = ", ".join(
            f"{name.replace('_', ' ')} {fields.units.say(values[name], kind_of(name))}" for name in names
        )
        tip = f"{key.replace('-', ' ').capitalize()}: {figures}"
        chart.dots.append(
            (kind, chart.x(values[names[0]]), chart.y(values[names[1]]), tip, key if key in keys else None)
        )
        chart.legend[kind] = {"best": "proven", "unproven": "not proven", "baseline": "baseline"}[kind]
    return chart


def spread(name: str, chances: Sequence[float], outcomes: Sequence[float], units: Units) -> Chart | None:
    """How likely each range of an objective is. None if it is the same in every scenario."""
    values, weights = np.array(outcomes, float), np.array(chances) / sum(chances)
    if not np.ptp(values) > 1e-9 * np.abs(values).max():
        return None
    shares, edges = np.histogram(values, min(24, 6 + len(values) // 4), weights=100 * weights)
    order, mean, words = values.argsort(), float(weights @ values), name.replace("_", " ")
    low, high = values[order][np.searchsorted(weights[order].cumsum(), [0.05, 0.95 - 1e-12])].tolist()

    def said(value: float) -> str:
        return units.say(value, kind_of(name))

    caption = f"Over {len(values):,} scenarios the least is {said(values.min())} and the most {said(values.max())}."
    caption += f" With a chance of at least 90%, it is from {said(low)} to {said(high)}. The mean is {said(mean)}."
    chart = _chart(
        f"Spread of {words}", caption, (units.heading(name), edges), ("chance, %", [0, shares.max()]), zero="y"
    )
    for share, left, right in zip(shares.tolist(), edges.tolist(), edges[1:].tolist(), strict=False):
        if share:
            height, tip = max(1.0, chart.y.start - chart.y(share)), f"{said(left)} to {said(right)}: {show(share)}%"
            chart.bars.append((chart.x(left), chart.y.start - height, chart.x(right) - chart.x(left) - 1, height, tip))
    chart.lines.append(("bound", f"M{chart.x(mean)} {chart.y.start}V{chart.y.end}"))
    chart.legend["bound"] = "mean"
    return chart


def brief(value: Any) -> str:
    """As `show`, but a large number has no decimals, and text stays as it is.

    >>> brief(1234567.891), brief(12.345678)
    ('1,234,568', '12.35')
    """
    if isinstance(value, str):
        return value
    return show(round(value) if isinstance(value, float) and 1e4 <= abs(value) < 1e15 else value)


def cells(table: Table) -> tuple[list[list[str]], list[bool]]:
    """A table's cells as text, and which columns hold numbers. A column's figures share their decimals where they can.

    >>> cells(Table("", ["a", "b"], [[1234.56, 0.5], [250.0, 12.25]]))
    ([['1,235', '0.50'], ['250', '12.25']], [True, True])
    """
    columns, numeric = [], []
    for column in zip(*table.rows, strict=True):
        sizes = [abs(cell) for cell in column if type(cell) in (int, float) and math.isfinite(cell)]
        least, most = min(filter(None, sizes), default=1), max(sizes, default=0)
        whole = least >= 100 or all(math.isclose(size, round(size)) for size in sizes)
        columns.append([_cell(cell, whole, most >= 1e4, least >= 0.1) for cell in column])
        numeric.append(bool(sizes))
    return [list(row) for row in zip(*columns, strict=True)], numeric


def _cell(cell: Any, whole: bool, large: bool, even: bool) -> str:
    """A cell of a column whose figures are all `whole`, reach `large` sizes, or are `even` enough for two decimals."""
    if type(cell) is not float or not abs(cell) < 1e15:
        return brief(cell)
    if whole or (large and abs(cell) >= 100):
        return f"{round(cell):,}"
    return f"{cell + 0:,.2f}" if even else brief(cell)
