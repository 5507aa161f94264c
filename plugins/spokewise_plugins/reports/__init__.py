"""Reports. Each public module here is one plugin."""

import importlib
from collections.abc import Callable
from typing import Any

from spokewise import Flag, hookimpl, modules_of


@hookimpl
def spokewise_reports() -> dict[str, str]:
    return modules_of(__name__)


@hookimpl
def spokewise_flags() -> list[Flag]:
    def flag(name: str, metavar: str, help: str, commands: tuple[str, ...], order: int) -> Flag:
        check, after = _late(f"_{name}", "check"), _late(f"_{name}", "after")
        return Flag(
            f"--{name}", metavar, help, commands, check=check, after=after, order=order, writes=name == "report"
        )

    both = ("solve", "evaluate")
    today = "Compare with these hubs, such as today's, or with a FILE that lists each site's hub."
    return [
        flag("baseline", "A,B,C", today, (*both, "report", "export"), 10),
        flag("alternatives", "K", "List the K best sets of hubs.", ("solve",), 20),
        flag("report", "FILE.html", "Write a page to show, or any other file that export writes.", both, 30),
    ]


def _late(module: str, function: str) -> Callable[..., Any]:
    return lambda *arguments: getattr(importlib.import_module(f"{__name__}.{module}"), function)(*arguments)
