"""The charts of a period's report."""

from datetime import datetime

from batchpace.analysis.report.report import PeriodReport
from batchpace.charts import svg
from batchpace.charts.svg import Markup
from batchpace.charts.timeline import Bar, TimeChart
from batchpace.model.times import spell_duration

_WIDTH, _ROW, _LEFT = 900, 22, 130
_STATES = {
    "Running": svg.PALETTE[0],
    "Holding a batch": svg.PALETTE[1],
    "Cleaning": svg.PALETTE[2],
    "Down": svg.ALARM,
    "Idle": svg.GRID,
    "Outside its calendar": svg.DOWN,
}


def unit_chart(report: PeriodReport) -> Markup:
    chart = TimeChart((t.unit for t in report.units), 0.0, report.bottleneck.end_s)
    for t in report.units:
        lengths, at_s = (t.running_s, t.held_s, t.cleaning_s, t.down_s, t.idle_s - t.closed_s, t.closed_s), 0.0
        for (state, colour), length_s in zip(_STATES.items(), lengths, strict=True):
            tip, share = f"{t.unit}, {state}: {spell_duration(length_s)}", f"{length_s / chart.until_s:.0%}"
            chart.add(t.unit, state, Bar(at_s, at_s + length_s, colour, tip, share))
            at_s += length_s
    return chart.draw("Each unit's time", ())


def load_chart(report: PeriodReport) -> Markup:
    kinds, width = list(report.bottleneck.loads), (_WIDTH - 10 - _LEFT) / max(1, len(report.bottlenecks))
    marks = [svg.text(_LEFT - 8, 45 + row * _ROW, _short(kind), "end") for row, kind in enumerate(kinds)]
    for column, part in enumerate(report.bottlenecks):
        x, moment = _LEFT + column * width, moment_in(report, part.start_s)
        marks.append(svg.text(x + width / 2, 12, f"{moment:%d %b}", "middle"))
        marks.append(svg.text(x + width / 2, 25, f"{moment:%H:%M}", "middle", fill=svg.MUTED))
        for row, kind in enumerate(kinds):
            y, load, top = 31 + row * _ROW, part.loads[kind], kind == part.kind
            frame = svg.INK if top else None
            marks += [
                svg.rect(
                    x + 1, y, width - 2, _ROW - 2, fill=svg.PALETTE[0], fill_opacity=0.05 + load / 2, stroke=frame
                ),
                svg.text(x + width / 2, y + 14, f"{load:.0%}", "middle", font_weight="bold" if top else None),
            ]
    return svg.drawing(_WIDTH, 35 + len(kinds) * _ROW, "The load of each kind of unit through the period", marks)


def _short(name: str) -> str:
    return name if len(name) <= 18 else f"{name[:8]}…{name[-9:]}"


def moment_in(report: PeriodReport, at_s: float) -> datetime:
    return datetime.fromtimestamp(report.start.timestamp() + at_s, report.start.tzinfo)
