"""A printed table, and its rows solved again."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import attrs

import spokewise
from spokewise import Context, Instance, Recipe, Refusal, Result, Study

Row = Mapping[str, Any]
Solve = Callable[[Recipe], Result]

FIGURES: dict[str, Callable[[Result], Any]] = {
    **dict.fromkeys(("cost", "profit", "flow", "regret"), lambda result: result.get("objective")),
    "bound": lambda result: result.get("bound"),
    "hubs": lambda result: " ".join(result["hubs"]) or "none" if result.found else None,
    "rounds": lambda result: result["counts"].get("rounds"),
    "seconds": lambda result: result["seconds"],
}
"""Our figure for the column "printed NAME"."""


@attrs.frozen
class Solved:
    """A row and its result. `printed` is the row's first printed figure, and `ours` the same figure of the result."""

    row: Row
    recipe: Recipe
    result: Result
    printed: Any
    ours: Any
    solve: Solve


@attrs.frozen
class Printed:
    """One table of a paper.

    Attributes:
        name: that of its file in `printed`.
        recipe: makes a row's recipe from the data folder and, as keywords, the row's settings.
        remark: a word on the difference between the printed row and ours.
        note: what holds for all rows.
        figures: ours, beyond or in place of `FIGURES`.
        limit: the seconds for each solve, unless the user gives others.
    """

    name: str
    title: str
    recipe: Callable[..., Recipe]
    remark: Callable[[Solved], str]
    note: str
    figures: Mapping[str, Callable[[Result], Any]] = attrs.field(factory=dict)
    limit: float = 60

    def rows(self) -> list[Row]:
        with open(Path(__file__).with_name("printed") / f"{self.name}.csv", newline="", encoding="utf-8") as file:
            return [{key: _cell(key, text) for key, text in row.items()} for row in csv.DictReader(file)]

    def columns(self) -> list[str]:
        """The settings, each printed figure with ours after it, and our further figures."""
        columns = []
        for key in self.rows()[0]:
            name = key.removeprefix("printed ")
            columns += [key, f"our {name}"] if name != key and name in {**FIGURES, **self.figures} else [key]
        more = [f"our {name}" for name in (*self.figures, "seconds") if f"our {name}" not in columns]
        return [*columns, *more, "status", "difference"]

    def solved(self, rows: list[Row], data: Path, limit: float | None = None, **options: Any) -> Iterator[list[Any]]:
        """The cells of each row, under `columns`. The options are those of `spokewise.solve`."""
        solve: Solve = partial(_solve, {"time_limit": self.limit if limit is None else limit, **options})
        columns = self.columns()
        first, figures = next(key for key in columns if key.startswith("printed ")), {**FIGURES, **self.figures}
        for row in rows:
            recipe = self.recipe(data, **settings(row))
            try:
                result = solve(recipe)
            except Refusal as refusal:
                cells = {"status": "refused", "difference": refusal.cause.splitlines()[0]}
            else:
                cells = {key: figures[key[4:]](result) for key in columns if key.startswith("our ")}
                ours = cells.get(first.replace("printed", "our"))
                cells["status"] = result["status"] + f" ({result['reason']})" * bool(result["reason"])
                solved = Solved(row, recipe, result, row[first], ours, solve)
                cells["difference"] = self.remark(solved) if result.found else "no design was found"
            yield [row[key] if key in row else cells.get(key) for key in columns]


def settings(row: Row) -> dict[str, Any]:
    return {key: value for key, value in row.items() if not key.startswith("printed ")}


def read(**data: Any) -> Instance:
    """The arrays that a recipe's `[data]` table gives."""
    return Study.read(Recipe(data, "hub-median"), Context())


def same_data(tolerance: float, sign: int = 1) -> Callable[[Solved], str]:
    """The remark where the paper's data is ours. `sign` is -1 if more is better."""

    def remark(solved: Solved) -> str:
        excess, bound = sign * (solved.printed - solved.ours), solved.result.get("bound")
        share = f"{abs(excess) / max(abs(solved.ours), tolerance):.3%}"
        if abs(excess) <= tolerance:
            return "agrees"
        if excess > 0:
            return f"the printed value is {share} worse, so not optimal"
        if bound is not None and sign * (bound - solved.printed) > tolerance:
            return f"the printed value is {share} better, beyond the proven bound"
        return f"the printed value is {share} better than our unproven one"

    return remark


def other_data(cause: str) -> Callable[[Solved], str]:
    """The remark where the paper's data is not published."""

    def remark(solved: Solved) -> str:
        if not solved.printed or solved.ours is None:
            return cause
        return f"ours is {solved.ours / solved.printed:.3g} times the printed value: {cause}"

    return remark


def times(solved: Solved) -> str:
    """The remark where a table has only counts and times."""
    ratio = solved.row["printed seconds"] / solved.result["seconds"]
    return "cut short" if solved.result["reason"] else f"the printed time is {ratio:.3g} times ours"


def _solve(options: Mapping[str, Any], recipe: Recipe) -> Result:
    result = spokewise.solve(recipe, **options)
    if result["reason"] == "interrupted":
        raise KeyboardInterrupt
    return result


def _cell(key: str, text: str) -> Any:
    if key != "printed hubs":
        for number in (int, float):
            try:
                return number(text)
            except ValueError:
                continue
    return text or None
