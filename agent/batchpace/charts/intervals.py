"""Estimates with their intervals, one to a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

from batchpace.charts import svg
from batchpace.charts.time_chart import ROW, TimeChart

_ABOVE = 26


@dataclass(frozen=True, slots=True)
class Estimate:
    name: str
    value: float | None = None
    low: float | None = None
    high: float | None = None
    limit: float | None = None
    """Marked beside it, as a due time is."""


def interval_chart(title: str, panels: Mapping[str, Sequence[Estimate]], start: datetime | None = None) -> svg.Markup:
    """A panel for each heading. With a `start`, the values are seconds from it."""
    parts, top, width = list[svg.Markup](), 0.0, 0.0
    for heading, estimates in panels.items():
        chart, marks = _panel(estimates, start)
        drawn = svg.element("g", chart.draw(heading, marks, numbered=True), transform=f"translate(0 {top + _ABOVE})")
        parts += [svg.text(chart.scale.left, top + 20, heading, font_weight="bold"), drawn]
        top, width = top + _ABOVE + chart.top() + 20, max(width, chart.scale.right + 36)
    return svg.drawing(width, top, title, parts)


def _panel(estimates: Sequence[Estimate], start: datetime | None) -> tuple[TimeChart, list[svg.Markup]]:
    origin, zone = (start.timestamp(), ZoneInfo(str(start.tzinfo))) if start else (0.0, None)
    values = [0.0, *(x for each in estimates for x in (each.value, each.low, each.high, each.limit) if x is not None)]
    low, high = svg.padded(values, 0.04)
    chart = TimeChart((each.name for each in estimates), origin + low, origin + high, zone)
    x, marks = replace(chart.scale, low=low, high=high), [chart.rule(origin)]
    for each in estimates:
        y = chart.top(each.name) + ROW / 2
        if each.low is not None and each.high is not None:
            marks.append(svg.line(x(each.low), y, x(each.high), y, svg.PALETTE[0], stroke_width=3))
        if each.value is not None:
            marks.append(svg.element("circle", cx=x(each.value), cy=y, r=4.5, fill=svg.PALETTE[0]))
        if each.limit is not None:
            marks.append(svg.line(x(each.limit), y - 8, x(each.limit), y + 8, svg.ALARM, stroke_width=2))
    return chart, marks
