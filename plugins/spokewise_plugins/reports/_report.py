"""The flag `--report`."""

from __future__ import annotations

from spokewise import Context, Result, Study, write_report
from spokewise.running import check_free, report_for


def check(path: str, study: Study, context: Context) -> None:
    """Refuse a file that could not be written after the solve."""
    report_for(path, context.registry)
    check_free(path, [source.path for source in study.instance.sources.values()])


def after(path: str, result: Result, context: Context) -> None:
    """Write the file, unless it needs a solution and there is none."""
    if result.found or report_for(path, context.registry).needs != "solution":
        write_report(result, path, registry=context.registry)
    else:
        context.emit("warning", text=f"{path} is not written, as there is no solution.")
