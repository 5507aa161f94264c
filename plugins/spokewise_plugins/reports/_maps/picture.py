"""Drawings through matplotlib."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from spokewise_plugins.reports._maps import drawing as ink
from spokewise_plugins.reports._maps.layout import WIDTH, Layout
from spokewise_plugins.reports._networks import Network

INCHES = 10
POINT = 72 * INCHES / WIDTH
"""The points in one unit of a layout."""


def save_picture(layout: Layout, networks: list[Network], path: Path, kind: str, dpi: int) -> None:
    """Draw each network in a panel of its own."""
    across = math.ceil(math.sqrt(len(networks) / 2))
    down = math.ceil(len(networks) / across)
    figure = Figure(figsize=(INCHES * across, INCHES * down * layout.height / WIDTH))
    grid = figure.add_gridspec(down, across, left=0, right=1, bottom=0, top=1, wspace=0.01, hspace=0.01)
    painter, usual = ink.Painter(layout, zooms=(1,)), list(dict.fromkeys(h for one in networks for h in one.hubs))
    for k, network in enumerate(networks):
        axes = figure.add_subplot(grid[divmod(k, across)], facecolor=ink.SEA if layout.geographic else ink.LAND)
        _sheet(axes, layout)
        _network(axes, painter.draw(network, ink.colours_of(network.hubs, usual)))
        if network.period is not None:
            text = ink.legible(network.when[:1].upper() + network.when[1:])
            axes.text(12, 12, text, va="top", size=18 * POINT, weight="bold", color=ink.INK, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, format=kind, dpi=dpi / across)


def _sheet(axes: Axes, layout: Layout) -> None:
    axes.set(xlim=(0, WIDTH), ylim=(layout.height, 0), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    if layout.coasts:
        land = Outline.make_compound_path(*(Outline([*ring, ring[0]], closed=True) for ring in layout.coasts))
        axes.add_artist(PathPatch(land, facecolor=ink.LAND, edgecolor=ink.COAST, linewidth=0.5, zorder=0))
    axes.add_collection(LineCollection(layout.borders, colors=ink.COAST, linewidths=0.5, zorder=1))
    caption = ink.legible(layout.caption)
    axes.text(6, layout.height - 5, caption, size=9 * POINT, color="#5b6775", parse_math=False, clip_on=True)


def _network(axes: Axes, drawing: ink.Drawing) -> None:
    few = len(drawing.dots) <= ink.FEW_SITES
    for lines, alpha, width in ((drawing.further if few else {}, 0.22, 0.6), (drawing.spokes, 0.6, 0.8)):
        for colour, segments in lines.items():
            axes.add_collection(LineCollection(segments, colors=colour, alpha=alpha, linewidths=width, zorder=2))
    for arc in drawing.arcs:
        curve = Outline(arc.points, [Outline.MOVETO, Outline.CURVE3, Outline.CURVE3])
        style: dict[str, Any] = {"linewidth": arc.width * POINT, "linestyle": "--" if arc.direct else "-"}
        axes.add_artist(PathPatch(curve, fill=False, edgecolor=ink.INK, alpha=0.5, zorder=3, **style))
    halo = [withStroke(linewidth=2.2, foreground="white")]
    for dot in drawing.dots:
        edge: dict[str, Any] = {"edgecolor": ink.INK if dot.hub else "white", "linewidth": 1.5 if dot.hub else 0.5}
        axes.add_artist(Circle((dot.x, dot.y), dot.radius, facecolor=dot.colour, zorder=4, **edge))
        if label := dot.label:
            size, weight = (ink.HUB_TEXT, "bold") if dot.hub else (ink.SITE_TEXT, "normal")
            style = {"size": 0.92 * size * POINT, "weight": weight, "color": ink.INK, "path_effects": halo, "zorder": 5}
            at = dot.x + label.dx, dot.y + label.dy
            axes.text(*at, label.text, ha="center", va="center_baseline", parse_math=False, **style)
