"""The last part of the page: how the result was solved, and from what."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from spokewise import Result, Table
from spokewise_plugins.reports.html.charts import brief
from spokewise_plugins.reports.html.decision import VERDICTS


def solving(result: Result, goal: str) -> Table:
    """The status, the objective and its bound, and the time."""
    given = result.status == "optimal" and result.get("recipe", {}).get("given")
    status = "Optimal, but for what is given" if given else VERDICTS.get(result.status, result.status)
    status += f": {result.get('reason')}" * bool(result.get("reason"))
    front = " at one end of the front" * bool(result.get("front"))
    rows = [["status", status]]
    for name, key in ((f"{goal}{front}", "objective"), ("bound", "bound")):
        rows += [[name, brief(result[key])]] if result.get(key) is not None else []
    rows += [["gap", f"{100 * result['gap']:.4f}%"]] if result.get("gap") is not None else []
    rows += [["time", f"{result.seconds:,.2f} s"], *[["method", result.get("method")]] * bool(result.get("method"))]
    return Table("The solve", ["", ""], rows)


def origin(result: Result) -> Table:
    """The recipe's tables and the files' names and hashes. Folders are left out, as the page is for others."""
    recipe = result.get("recipe", {})
    tables = [(key, recipe.get(key)) for key in ("model", "objectives", "decomposer", "given")]
    tables[1:1] = [("uncertainty", table) for table in recipe.get("uncertainty", ())]
    tables[1:1] = [(f"random.{name}", table) for name, table in recipe.get("random", {}).items()]
    cases = result.get("cases", recipe.get("cases", {}))
    tables += [(f"case {name}", _without_folders(table) or "no change") for name, table in cases.items()]
    inputs = result.get("inputs", {})
    numbers = {key: value for key, value in recipe.get("data", {}).items() if isinstance(value, int | float)}
    rows = [[key, _in_words(table)] for key, table in [("data", numbers), *tables] if table]
    rows += [[key, f"{os.path.basename(s['path'])} (SHA-256 {s['sha256'][:12]})"] for key, s in inputs.items()]
    rows += [["seed", str(result.get("seed"))], ["versions", _in_words(result.get("versions", {}))]]
    return Table("The recipe and the inputs", ["", ""], rows)


def _without_folders(case: Mapping[str, Any]) -> dict[str, Any]:
    data = case.get("data") if isinstance(case.get("data"), Mapping) else None
    files = {key: os.path.basename(value) if isinstance(value, str) else value for key, value in (data or {}).items()}
    return {**case, "data": files} if data else dict(case)


def _in_words(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        items = ((key, item) for key, item in value.items() if item not in (None, [], {}))
        text = ", ".join(f"{key} = {_in_words(item, True)}" for key, item in items)
        text = f"{{{text}}}" if nested else text
    else:
        text = f"[{', '.join(_in_words(item, True) for item in value)}]" if isinstance(value, list) else str(value)
    return text.lower() if isinstance(value, bool) else text if len(text) <= 400 else f"{text[:400]}…"
