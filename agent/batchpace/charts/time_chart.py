"""Rows of bars along one axis of time, with a legend. Every chart of what units do is one of these."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from batchpace.charts import svg
from batchpace.charts.svg import INK, LEAST_WIDTH, MOST_WIDTH, MUTED, Markup, Scale

ROW, BAR = 28, 18
_TOP, _LETTER = 30, 6.4


@dataclass(frozen=True, slots=True)
class Bar:
    since: float
    until: float
    fill: str
    tip: str
    label: str = ""
    height: float = BAR
    opacity: float | None = None
    outline: str | None = None


class TimeChart:
    """With a `zone`, its times are Unix times and the axis shows that clock."""

    def __init__(
        self, rows: Iterable[str], since: float, until: float, zone: ZoneInfo | None = None, width_per_label: float = 36
    ) -> None:
        self.rows: dict[str, list[Bar]] = {row: [] for row in rows}
        self.since, self.until = since, until if until > since else since + 3600
        self._legend: dict[str, Bar] = {}
        self._zone, self._width_per_label = zone, width_per_label

    def add(self, row: str, meaning: str, bar: Bar) -> None:
        """Leaves out a bar that cannot be seen. `meaning`, if there is one, goes into the legend."""
        if bar.until > max(bar.since, self.since) and bar.since < self.until:
            self.rows[row].append(bar)
            if meaning:
                self._legend.setdefault(meaning, bar)

    @property
    def scale(self) -> Scale:
        """The chart is wider the more labels its busiest row has."""
        busiest = max((sum(bool(bar.label) for bar in bars) for bars in self.rows.values()), default=0)
        left = 20 + _LETTER * 1.15 * max(map(len, self.rows), default=0)
        width = min(max(LEAST_WIDTH, busiest * self._width_per_label), MOST_WIDTH)
        return Scale(self.since, self.until, left, left + width)

    def top(self, row: str | None = None) -> float:
        """Of the row, or by default of what lies below the last."""
        return _TOP + ROW * [*self.rows, None].index(row)

    def rule(self, at: float) -> Markup:
        """A dashed line through all rows."""
        return svg.line(self.scale(at), _TOP - 6, self.scale(at), self.top(), INK, stroke_dasharray="4 3")

    def draw(self, title: str, marks: Iterable[Markup] = (), margin: int = 36, numbered: bool = False) -> Markup:
        """`marks` go on top of the bars, and may reach into the `margin` on the right."""
        x, bottom, parts = self.scale, self.top(), []
        most, ticks = int(x.right - x.left) // 80, list[tuple[float, str]]()
        if self._zone:
            ticks = svg.time_ticks(self.since, self.until, self._zone, most)
        elif numbered:
            ticks = [(at, f"{at:,.10g}") for at in svg.number_ticks(self.since, self.until, most)]
        for at, label in ticks:
            parts += [svg.line(x(at), _TOP - 6, x(at), bottom), svg.text(x(at), _TOP - 11, label, "middle", fill=MUTED)]
        for row, bars in self.rows.items():
            middle = self.top(row) + ROW / 2
            parts.append(svg.text(x.left - 8, middle + 4, row, "end"))
            parts += [_drawn(bar, x.clipped(bar.since), x.clipped(bar.until), middle) for bar in bars]
            parts.append(svg.line(x.left, middle + ROW / 2, x.right, middle + ROW / 2))
        legend = list(self._keys(x.left, bottom + 24))
        height = (legend[-1][0] if legend else bottom) + 20
        return svg.drawing(x.right + margin, height, title, parts, marks, (key for _, key in legend))

    def _keys(self, left: float, middle: float) -> Iterator[tuple[float, Markup]]:
        """Bars with labels first, then the other marks, in as many lines as they need."""
        x = left
        for meaning, bar in sorted(self._legend.items(), key=lambda item: (not item[1].label, item[0])):
            width = 46 + _LETTER * len(meaning)
            if x > left and x + width > left + LEAST_WIDTH:
                x, middle = left, middle + 20
            swatch = _drawn(replace(bar, tip="", label="", height=min(bar.height, 12)), x, x + 20, middle)
            yield middle, svg.element("g", swatch, svg.text(x + 26, middle + 4, meaning.removeprefix("recipe ")))
            x += width


def _drawn(bar: Bar, left: float, right: float, middle: float) -> Markup:
    width = max(right - left, 1.0)
    outline = bar.outline or ("white" if bar.label and width > 4 else None)
    style = {
        "fill": bar.fill,
        "fill_opacity": bar.opacity,
        "stroke": outline,
        "stroke_width": 1.5 if bar.outline else 0.5,
    }
    shape = svg.rect(left, middle - bar.height / 2, width, bar.height, bar.tip, **style)
    if not bar.label or width < _LETTER * len(bar.label) + 2:
        return shape
    ink = INK if bar.opacity or bar.fill in (svg.GRID, svg.DOWN) else "white"
    label = svg.text(left + width / 2, middle + 3.5, bar.label, "middle", fill=ink, font_size=10, pointer_events="none")
    return svg.element("g", shape, label)
