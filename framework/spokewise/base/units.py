"""The recipe's `[units]`, and figures as people say them. Units only name the data's numbers, and convert nothing."""

from __future__ import annotations

import math
import re
from typing import Literal, TypeAlias

import attrs

from spokewise.base.errors import InputError
from spokewise.base.options import option

Kind: TypeAlias = Literal["money", "flow", "distance", "time"]
_WORDS: dict[Kind, str] = {
    "money": "cost profit revenue saving",
    "flow": "flow throughput inflow demand capacity load collected sent received served refused",
    "distance": "distance",
    "time": "time promise",
}
_SCALES = (1e12, "tn"), (1e9, "bn"), (1e6, "m")


def kind_of(name: str) -> Kind | None:
    """What an objective, a key or a heading measures, by its last word.

    >>> kind_of("transport_cost"), kind_of("covered flow"), kind_of("hub_count"), kind_of("flow %")
    ('money', 'flow', None, None)
    """
    last = re.split(r"[ _]", name)[-1]
    return next((kind for kind, words in _WORDS.items() if last in words.split()), None)


def rounded(value: float, decimals: int = 0) -> str:
    """Three significant digits from a million up, and below that at least three and at least `decimals`.

    >>> rounded(54_512_345_678), rounded(999_700_000), rounded(84_330.4), rounded(0.8, 2), rounded(0.004321), rounded(3)
    ('54.5 bn', '1.00 bn', '84,330', '0.80', '0.00432', '3')
    """
    size = abs(float(f"{value:.3g}"))
    if not math.isfinite(size) or size >= 1e15 or 0 < size < 1e-4:
        return f"{value:.3g}"
    for unit, word in _SCALES:
        if size >= unit:
            return f"{value / unit:.{2 - int(math.log10(size / unit))}f} {word}"
    if size >= 100 or not size:
        return f"{value + 0:,.0f}"
    whole, _, rest = f"{value:.{max(decimals, 2 - math.floor(math.log10(size)))}f}".partition(".")
    return f"{whole}.{rest.rstrip('0').ljust(decimals, '0')}".rstrip(".")


@attrs.frozen
class Units:
    """What the data's numbers count. Each may be left out.

    >>> units = Units(money="€", flow="parcel", period="year")
    >>> units.total(54.5e9, "money"), units.per_unit(0.8), units.total(1.25e6, "flow", periods=3)
    ('€54.5 bn a year', '€0.80 a parcel', '1.25 m parcels over 3 years')
    """

    money: str = option("", help='A sign or a code, such as "€" or "TRY".')
    flow: str | tuple[str, str] = option("", help='Such as "parcel" or "t", or both forms: ["person", "people"].')
    distance: str = option("", help='Such as "km".')
    time: str = option("", help='Such as "h".')
    period: str = option("", help='The span that the flows and costs are for, such as "year".')

    def __attrs_post_init__(self) -> None:
        for name, value in attrs.asdict(self).items():
            if len(text := "".join(value)) > 40 or not text.isprintable():
                raise InputError("must be a short word or sign", place=name)

    def name(self, kind: Kind | None) -> str:
        """The unit as it stands in a heading, or "" if there is none."""
        return "" if kind is None else _forms(self.flow)[1] if kind == "flow" else getattr(self, kind)

    def heading(self, heading: str, kind: Kind | None = None) -> str:
        """A column's heading with its unit in brackets."""
        unit = self.name(kind or kind_of(heading))
        return f"{heading} ({unit})".lstrip() if unit else heading

    def say(self, value: float, kind: Kind | None) -> str:
        """A rounded figure with its unit."""
        unit, text = self.name(kind), rounded(abs(value), 2 if kind == "money" else 0)
        if kind == "flow" and text == "1":
            unit = _forms(self.flow)[0]
        leading = kind == "money" and not unit[-1:].isalpha()
        return ("−" if value < 0 else "") + (f"{unit}{text}" if leading else f"{text} {unit}".rstrip())

    def span(self, kind: Kind | None, periods: int = 1) -> str:
        """The time that a total of money or flow is for: "a year", "over 3 years", or nothing."""
        if kind not in ("money", "flow"):
            return ""
        if periods > 1:
            return f"over {periods} {_forms(self.period or 'period')[1]}"
        return _each(_forms(self.period)[0]) if self.period else ""

    def total(self, value: float, kind: Kind | None, periods: int = 1) -> str:
        """A figure with its unit and the time that it is for."""
        return f"{self.say(value, kind)} {self.span(kind, periods)}".rstrip()

    @property
    def each(self) -> str:
        """For one unit of flow: "a parcel"."""
        return _each(_forms(self.flow or "unit")[0])

    def per_unit(self, value: float) -> str:
        """An amount of money for one unit of flow."""
        return f"{self.say(value, 'money')} {self.each}"


def _forms(unit: str | tuple[str, str]) -> tuple[str, str]:
    """The singular and the plural of a regular English noun, given in either. Abbreviations have one form.

    >>> _forms("boxes"), _forms("delivery"), _forms("tonnes"), _forms("kg"), _forms("TEU")
    (('box', 'boxes'), ('delivery', 'deliveries'), ('tonne', 'tonnes'), ('kg', 'kg'), ('TEU', 'TEU'))
    """
    if not isinstance(unit, str):
        return unit
    if not _is_word(unit):
        return unit, unit
    one = re.sub(r"(?<=x)es$|(?<=ch|sh|ss)es$|(?<![su])s$", "", re.sub(r"ies$", "y", unit))
    return one, re.sub(r"(?<![aeiou])y$", "ie", one) + ("es" if re.search(r"(x|ch|sh|s)$", one) else "s")


def _is_word(unit: str) -> bool:
    return bool(re.fullmatch(r"([a-z]+ )*[a-z]{3,}", unit)) and unit not in ("pax", "lbs", "kgs", "cbm", "teu", "pcs")


def _each(unit: str) -> str:
    if not _is_word(unit):
        return f"per {unit}"
    return f"{'an' if re.match(r'[aeio]|hour', unit) else 'a'} {unit}"
