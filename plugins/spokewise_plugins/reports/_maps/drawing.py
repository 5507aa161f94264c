"""One network on a layout: its dots, lines and labels."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from spokewise_plugins.reports._maps.layout import WIDTH, Layout
from spokewise_plugins.reports._networks import Network

PALETTE = (
    *("#1f6fb2", "#d9650b", "#1b8f62", "#b8336a", "#7657b5", "#a58300"),
    *("#0e9aa7", "#c8372d", "#6b8e23", "#8a5a3c", "#d46bb5", "#4a5a8a"),
)
INK, UNSERVED, SEA, LAND, COAST = "#1d2733", "#9aa3ad", "#e6eef5", "#fbfaf6", "#c3ccd4"
HUB_TEXT, SITE_TEXT = 15, 11
ZOOMS = 0.33, 0.48, 0.7, 1, 2, 4, 8
"""A name appears at the first of these scales that has room for it. A scale is the pixels for each unit of the sheet:
a third on a phone, a half for two maps side by side, and 1 for one on a desktop before any zooming."""
MOST_DIRECT = 150
"""Of the non-stop links, so many of the heaviest are drawn."""
MOST_LABELS, LONGEST_LABEL, FEW_SITES = 500, 24, 40
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@attrs.frozen
class Label:
    """Text that is centred at (dx, dy) from its site, from the scale `zoom` on."""

    text: str
    dx: float
    dy: float
    zoom: float


@attrs.frozen
class Dot:
    """A site."""

    name: str
    x: float
    y: float
    radius: float
    colour: str
    hub: bool
    label: Label | None
    uses: Sequence[str]


@attrs.frozen
class Arc:
    """A link, as a quadratic curve through `points`, with the flow of both directions."""

    ends: tuple[str, str]
    points: np.ndarray = attrs.field(eq=False)
    flow: float
    width: float
    direct: bool


@attrs.frozen(eq=False)
class Drawing:
    """`spokes` holds, by colour, the two ends of each line from a site to its main hub, and `further` to its others."""

    dots: list[Dot]
    arcs: list[Arc]
    spokes: dict[str, list[np.ndarray]]
    further: dict[str, list[np.ndarray]]


def colours_of(hubs: Sequence[str], usual: Sequence[str] = ()) -> dict[str, str]:
    """A colour for each hub. Those in `usual` keep theirs from one network to the next, as far as the palette goes."""
    kept = {hub: colour for hub, colour in zip(usual, PALETTE, strict=False) if hub in hubs}
    unused = [c for c in (*PALETTE[len(usual) :], *PALETTE[: len(usual)]) if c not in kept.values()]
    spare = itertools.chain(unused, itertools.cycle(PALETTE))
    return {hub: kept.get(hub) or next(spare) for hub in hubs}


@attrs.define
class Painter:
    """Draws networks on one layout."""

    layout: Layout
    zooms: Sequence[float] = ZOOMS
    _labels: dict[frozenset[str], dict[int, Label]] = attrs.field(factory=dict, init=False)

    def draw(self, network: Network, colours: Mapping[str, str]) -> Drawing:
        """The drawing. Dots come in the order in which they are painted, hubs last."""
        layout, hubs = self.layout, frozenset(network.hubs)
        place = dict(zip(layout.names, layout.places, strict=True))
        is_hub = np.array([name in hubs for name in layout.names])
        crowding = float(np.clip((100 / len(place)) ** 0.3, 0.6, 1.2))
        radii = np.where(is_hub, 9.0 if len(hubs) <= 20 else 7.0, crowding * (2.6 + 4.4 * np.sqrt(layout.weights)))
        if hubs not in self._labels:
            self._labels[hubs] = self._place_labels(is_hub, radii)
        dots = []
        for k in np.lexsort((-radii, is_hub)).tolist():
            name, label = layout.names[k], self._labels[hubs].get(k)
            colour, uses = colours.get(network.main_hub(name) or "", UNSERVED), network.allocation.get(name, ())
            dots.append(Dot(name, place[name][0], place[name][1], radii[k], colour, name in hubs, label, uses))
        spokes: dict[str, list[np.ndarray]] = {}
        further: dict[str, list[np.ndarray]] = {}
        for site, used in network.allocation.items():
            for hub in used if site not in hubs else ():
                lines = spokes if hub == used[0] else further
                lines.setdefault(colours[hub], []).append(np.array([place[site], place[hub]]))
        links = [(link, True) for link in network.trunks(True)[-MOST_DIRECT:]] + [(k, False) for k in network.trunks()]
        heaviest = max((flow for (_, _, flow), _ in links), default=0) or 1
        widest = 7.0 if len(links) <= 30 else 4.0
        arcs = [
            Arc((a, b), _bowed(place[a], place[b]), flow, 0.5 + widest * flow / heaviest, direct)
            for (a, b, flow), direct in links
        ]
        return Drawing(dots, arcs, spokes, further)

    def _place_labels(self, is_hub: np.ndarray, radii: np.ndarray) -> dict[int, Label]:
        """Hubs first and then the busiest, each on the side where it covers least. A site's must cover nothing."""
        layout, labels = self.layout, dict[int, Label]()
        order = np.lexsort((-layout.weights, ~is_hub))[: max(MOST_LABELS, int(is_hub.sum()))].tolist()
        sides = np.array([[0, 1], [1, 0], [-1, 0], [0, -1], [0.9, -0.8], [-0.9, -0.8], [0.9, 0.8], [-0.9, 0.8]])
        n = len(radii)
        anchors, offsets = np.concatenate([layout.places, np.zeros((len(order), 2))]), np.zeros((n + len(order), 2))
        halves, harm = np.zeros_like(offsets), np.concatenate([np.where(is_hub, 100, 1), np.full(len(order), 100)])
        for zoom in self.zooms:
            halves[:n] = 0.8 * min(zoom, 1) ** 0.5 * radii[:, None]
            for k in (k for k in order if k not in labels):
                text, count = f"{layout.arrows.get(k, '')}{_shortened(layout.names[k])}", n + len(labels)
                half = _extent(text) * (HUB_TEXT * 1.08 if is_hub[k] else SITE_TEXT) / 2 + 1
                tried, apart = sides * (half + radii[k] + 1.5), layout.places[k] - anchors[:count]
                near = np.flatnonzero((zoom * np.abs(apart) < 2 * (half + halves[:count]) + 25).all(1))
                near = near[near != k]
                covered = _ever_overlap(apart[near], tried[:, None] - offsets[near], half + halves[near], zoom)
                at = zoom * layout.places[k] + tried
                outside = ((at < half) | (at > zoom * np.array([WIDTH, layout.height]) - half)).any(1)
                costs = covered @ harm[near] + 1000 * outside
                if is_hub[k] or not costs.min():
                    anchors[count], offsets[count], halves[count] = layout.places[k], tried[costs.argmin()], half
                    labels[k] = Label(text, *offsets[count].tolist(), zoom)  # type: ignore[call-arg]
        return labels


def _ever_overlap(apart: np.ndarray, offsets: np.ndarray, reach: np.ndarray, least: float) -> np.ndarray:
    """Whether |s · apart + offsets| < reach on both axes at some scale s from `least` on. Zooming keeps the offsets."""
    ends = (np.stack([-reach, reach])[:, None] - offsets) / np.where(apart == 0, 1e-9, apart)
    return np.maximum(ends.min(0).max(-1), least) < ends.max(0).min(-1)


def _bowed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A slight upward bow keeps a long link clear of the hubs that lie on its way."""
    a, b = (a, b) if a[0] <= b[0] else (b, a)
    return np.array([a, (a + b) / 2 + 0.1 * np.array([b[1] - a[1], a[0] - b[0]]), b])


def legible(text: str) -> str:
    """Text with its control characters spelt out, so that a name can neither hide nor reverse what follows it."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _shortened(name: str) -> str:
    text = legible(name)
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def _extent(text: str) -> np.ndarray:
    """About the width and the height of a text, in font sizes."""
    widths = (1.0 if unicodedata.east_asian_width(c) in "WF" else 0.7 if c.isupper() else 0.56 for c in text)
    return np.array([sum(widths), 0.9])
