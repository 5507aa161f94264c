"""Multi-objective methods. Each public module here is one plugin."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spokewise import Flag, hookimpl, modules_of

if TYPE_CHECKING:
    from spokewise import Context, Result, Study


@hookimpl
def spokewise_objectives() -> dict[str, str]:
    return modules_of(__name__)


@hookimpl
def spokewise_flags() -> list[Flag]:
    text = "Find the front, and write it as a table (.csv) or a plot (.png, .svg, .pdf)."
    implies = {"objectives.use": "epsilon-constraint"}
    return [
        Flag("--front", "FILE", text, implies=implies, before=_check, check=_check_study, after=_write, writes=True)
    ]


def _check(path: str) -> None:
    from spokewise_plugins.objectives._outputs import check_path

    check_path(path)


def _check_study(path: str, study: Study, context: Context) -> None:
    from spokewise_plugins.objectives._outputs import check_study

    check_study(path, study)


def _write(path: str, result: Result, context: Context) -> None:
    from spokewise_plugins.objectives._outputs import write_front

    write_front(path, result)
