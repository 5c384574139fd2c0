"""The charts of a period's report."""

from zoneinfo import ZoneInfo

from batchpace.analysis.report.report import PeriodReport
from batchpace.charts import svg
from batchpace.charts.svg import Markup
from batchpace.charts.timeline import Bar, TimeChart
from batchpace.model.times import spell_duration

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
    chart = TimeChart(report.bottleneck.loads, 0.0, report.bottleneck.end_s)
    for part in report.bottlenecks:
        for kind, load in part.loads.items():
            share, frame = f"{load:.0%}", svg.INK if kind == part.kind else None
            cell = Bar(part.start_s, part.end_s, svg.PALETTE[0], share, share, opacity=0.05 + load / 2, outline=frame)
            chart.add(kind, "", cell)
    ticks = chart.clock_ticks(report.start.timestamp(), ZoneInfo(str(report.start.tzinfo)))
    return chart.draw("The load of each kind of unit through the period", ticks)
