"""The pieces that every chart is made of. Text and attribute values are always escaped."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape
from itertools import cycle
from zoneinfo import ZoneInfo

INK, MUTED, GRID, ALARM, DOWN = "#1f2933", "#616e7c", "#dde2e7", "#c62828", "#9aa5b1"
LEAST_WIDTH, MOST_WIDTH = 1000, 6000
"""Of a chart that grows with what it shows."""
PALETTE = ("#2f6fb0", "#d9822b", "#2e8b6a", "#8e5ea8", "#a3762a", "#c05587", "#3d97b3", "#6b7a2e")

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
_DAYS = (1, 2, 7, 14, 28, 56, 91, 182, 364)


class Markup(str):
    """SVG or HTML that is ready for a page. Any other string is text."""

    __slots__ = ()


def element(name: str, /, *children: str | Iterable[str], **attributes: str | float | None) -> Markup:
    """An element. `stroke_width=2` gives `stroke-width="2"`, `class_` gives `class`, and None leaves one out."""
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escape(_spell(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    inside = "".join(part if isinstance(part, Markup) else _escape(part) for part in parts)
    return Markup(f"<{name}{spelt}>{inside}</{name}>")


def text(x: float, y: float, words: str, anchor: str = "start", **attributes: str | float | None) -> Markup:
    return element("text", words, x=x, y=y, text_anchor=anchor, **attributes)


def line(x1: float, y1: float, x2: float, y2: float, stroke: str = GRID, **attributes: str | float | None) -> Markup:
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, **attributes)


def rect(x: float, y: float, width: float, height: float, tip: str = "", **attributes: str | float | None) -> Markup:
    """A rectangle, which shows `tip` under the pointer."""
    return element("rect", element("title", tip) if tip else (), x=x, y=y, width=width, height=height, **attributes)


def points(pairs: Iterable[tuple[float, float]]) -> str:
    """The `points` of a polyline or polygon."""
    return " ".join(f"{_spell(x)},{_spell(y)}" for x, y in pairs)


def drawing(width: float, height: float, title: str, *children: str | Iterable[str]) -> Markup:
    """A whole SVG, for a file of its own or for a page."""
    return element(
        "svg",
        element("title", title),
        rect(0, 0, width, height, fill="white"),
        *children,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {_spell(width)} {_spell(height)}",
        width=width,
        height=height,
        role="img",
        font_family="system-ui, sans-serif",
        font_size=11,
        fill=INK,
    )


@dataclass(frozen=True, slots=True)
class Scale:
    """Maps values from `low` to `high` on to pixels from `left` to `right`."""

    low: float
    high: float
    left: float
    right: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high != self.low else 0.5
        return self.left + share * (self.right - self.left)

    def clipped(self, value: float) -> float:
        return self(min(max(value, self.low), self.high))


def padded(values: Sequence[float], share: float) -> tuple[float, float]:
    """The values' range, with a share of it to spare on each side."""
    margin = share * (max(values) - min(values)) or share * abs(max(values)) or 1.0
    return min(values) - margin, max(values) + margin


def number_ticks(low: float, high: float, most: int = 8) -> list[float]:
    """Round numbers from `low` to `high`."""
    if high <= low:
        return [low]
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * most >= high - low)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def time_ticks(since: float, until: float, zone: ZoneInfo, most: int = 12) -> list[tuple[float, str]]:
    """Round times on the plant's clock between two Unix times, with their labels."""
    least = timedelta(seconds=(until - since) / most)
    steps = [*(timedelta(minutes=count) for count in _MINUTES), *(timedelta(days=count) for count in _DAYS)]
    step = next((step for step in steps if step >= least), timedelta(weeks=least.days // 7 + 1))
    moment = datetime.fromtimestamp(since, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    if step.days >= 7:
        moment -= timedelta(days=moment.weekday())
    day = "%d %b %Y" if step.days >= 28 else "%a %d %b"
    ticks = {}
    while moment.timestamp() <= until:
        if moment.timestamp() >= since:
            ticks[moment.timestamp()] = moment.strftime("%H:%M" if moment.hour or moment.minute else day)
        moment += step
    return list(ticks.items())


def _spell(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.2f}".rstrip("0").rstrip(".")


def _escape(words: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", words))


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """A colour of the palette for each name, in the order in which they first come."""
    return dict(zip(dict.fromkeys(names), cycle(PALETTE)))
