"""The map as a picture."""

from __future__ import annotations

from pathlib import Path
from typing import ClassVar

import attrs

from spokewise import InputError, Report, Subject, option
from spokewise.files import replacing
from spokewise_plugins.reports._networks import networks_to_draw

MOST_PANELS = 24


@attrs.frozen
class Figure(Report):
    """The network on its map as PNG, SVG or PDF, with a panel for each period."""

    name: ClassVar[str] = "figure"
    suffixes: ClassVar[tuple[str, ...]] = (".png", ".svg", ".pdf")

    period: int | None = option(None, help="Draw just this period, counted from 1.", minimum=1)
    dpi: int = option(180, help="Pixels to the inch of a PNG. A panel is ten inches wide.", minimum=20, maximum=600)

    def write(self, subject: Subject, path: Path) -> None:
        from spokewise_plugins.reports._maps.layout import Layout
        from spokewise_plugins.reports._maps.picture import save_picture

        networks = networks_to_draw(subject)
        if (self.period or 0) > len(networks) or (self.period is None and len(networks) > MOST_PANELS):
            raise InputError(f"must be from 1 to {len(networks)}", place="figure.period")
        shown = networks if self.period is None else [networks[self.period - 1]]
        layout, kind = Layout.of(subject.study.instance), path.suffix.lower()
        with replacing(path) as draft:
            save_picture(layout, shown, draft, kind[1:] if kind in self.suffixes else "png", self.dpi)
