"""A result in Python: its tables by name, and its page in a notebook."""

from __future__ import annotations

import html
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from spokewise.base.registry import Registry, installed
from spokewise.run.reporting import Subject, write_report

if TYPE_CHECKING:
    from spokewise.base.table import Table
    from spokewise.data.result import Result


def tables_of(result: Result, *, point: int | None = None, registry: Registry | None = None) -> dict[str, Table]:
    """Every table of a result, or of a point of its front: those that the reports export, and those of the summary.

    A table of the summary is named by its title, as in "against_the_baseline". If an export has that name, with
    "_summary" after it.
    """
    subject = Subject(result, registry or installed(), point)
    tables: dict[str, Table] = {}
    for cls in subject.registry.all("reports").values():
        tables |= cls.tables(subject)
    for table in result.tables if point is None else subject.summary(subject.fields):
        name = "_".join(re.findall(r"\w+", table.title.lower()))
        while name in tables:
            name += "_summary"
        tables[name] = table
    return tables


def notebook_page(result: Result) -> str:
    """The page in a frame of its own, so that its styles and the notebook's leave each other alone."""
    with tempfile.TemporaryDirectory() as folder:
        page = write_report(result, Path(folder, "page.html"))[0].read_text("utf-8")
    style = "width:100%;height:960px;border:0;background:#fff"
    return f'<iframe title="Result" sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
