"""The page to show."""

from __future__ import annotations

from pathlib import Path
from typing import ClassVar

import attrs

from spokewise import Report, Subject, option
from spokewise.files import replacing


@attrs.frozen
class Html(Report):
    """One page with the map, the charts and the summary, which needs no network."""

    name: ClassVar[str] = "html"
    suffixes: ClassVar[tuple[str, ...]] = (".html", ".htm")
    needs = "result"

    title: str | None = option(None, help="The page's heading.")

    def write(self, subject: Subject, path: Path) -> None:
        from spokewise_plugins.reports.html.page import render

        page = render(subject, self.title)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
