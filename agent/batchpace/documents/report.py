"""A period's report for people to read, with its charts."""

from collections.abc import Iterator
from functools import partial
from zoneinfo import ZoneInfo

from batchpace.analysis.report.advice import AdviceKept
from batchpace.analysis.report.report import PeriodReport
from batchpace.charts import svg
from batchpace.charts.svg import Markup
from batchpace.charts.time_chart import Bar, TimeChart
from batchpace.documents.document import Document, Passage, Rows
from batchpace.model.times import spell_duration, spell_moment

_MOST_ORDERS = 200
_STATES = {
    "Running": svg.PALETTE[0],
    "Holding a batch": svg.PALETTE[1],
    "Cleaning": svg.PALETTE[2],
    "Down": svg.ALARM,
    "Idle": svg.GRID,
    "Outside its calendar": svg.DOWN,
}


def report_document(report: PeriodReport) -> Document:
    def details() -> Iterator[Passage]:
        load = "The share of available time spent running or being cleaned. The highest has a frame."
        yield Passage("The bottleneck, and how it moved", lines=[load], figure=partial(load_chart, report))
        yield Passage("Advice", lines=[_advice(report.advice), *report.advice.assumptions])
        cut = f"The {_MOST_ORDERS} latest against their due dates, of {len(report.orders):,}. The JSON has them all."
        yield Passage(
            "Orders", _order_rows(report), [cut] * (len(report.orders) > _MOST_ORDERS), if_empty="None ended."
        )

    steps = "Steps: planned against actual, and predictions"
    sections = [
        Passage("Made, packaged and lost", _product_rows(report), if_empty="Nothing."),
        Passage("Dates given and kept", _date_rows(report)),
        Passage("What each unit did", _unit_rows(report), figure=partial(unit_chart, report)),
        Passage(steps, _step_rows(report), if_empty="No step ran from start to end."),
        Passage("Hold breaches", _breach_rows(report), if_empty="None."),
        Passage("What the journal could not tell", lines=report.notes),
    ]
    return Document(f"{report.plant}, {_period(report)}", sections, list(_findings(report)), details=details)


def _period(report: PeriodReport) -> str:
    length = spell_duration(report.end.timestamp() - report.start.timestamp())
    return f"{report.start:%a %d %b %Y %H:%M} to {report.end:%a %d %b %Y %H:%M} ({length}, {report.start.tzinfo})"


def _findings(report: PeriodReport) -> Iterator[str]:
    dated = [order.late_s for order in report.orders if order.late_s is not None]
    ended = f"Orders finished: {sum(order.end_s is not None for order in report.orders)}."
    yield f"{ended} On time: {dated.count(0)} of {len(dated)} ({report.on_time:.0%})." if dated else ended
    if report.dates:
        yield f"Dates given: {len(report.dates)}. Kept: {sum(each.kept for each in report.dates)}."
    neck = report.bottleneck
    busiest = f" ({neck.unit} most)" if neck.unit != neck.kind else ""
    yield f"Bottleneck: {neck.kind}{busiest}, at a load of {neck.load:.0%}." if neck.unit else "Bottleneck: none."
    yield f"Hold breaches: {len(report.breaches) or 'none'}."
    if count := sum(step.predictions for step in report.steps):
        error_s = sum(step.predictions * (step.error_s or 0.0) for step in report.steps) / count
        covered = sum(step.predictions * (step.coverage or 0.0) for step in report.steps) / count
        scores = f"off by {spell_duration(error_s)} on average, {covered:.0%} in their 90% interval"
        worst = max(report.steps, key=lambda step: step.error_s or 0.0)
        most = f" Furthest off: {worst.step}, by {spell_duration(worst.error_s)}." if worst.error_s else ""
        yield f"Ends predicted half-way: {count}, {scores}.{most}"
    elif report.steps:
        yield "The journal kept no predictions of these steps. `batchpace replay` works them out again."
    yield _advice(report.advice)


def _advice(advice: AdviceKept) -> str:
    if not advice.starts:
        return "No start in this period had been advised."
    others = [
        f"{count} {how}"
        for count, how in ((advice.late, "late"), (advice.early, "early"), (advice.elsewhere, "on another unit"))
        if count
    ]
    kept = (
        f"Advice was followed for {advice.followed} of {advice.starts} starts ({advice.followed / advice.starts:.0%})"
    )
    gain = f"{_hours(advice.gain_s)} of order time ({_hours(advice.low_s)} to {_hours(advice.high_s)})"
    return f"{'; '.join([kept, *others])}. Gain from starting when advised: {gain if advice.high_s >= 1 else 'none'}."


def _product_rows(report: PeriodReport) -> Rows:
    packages = sorted({name for each in report.products for name in each.packaged})
    rows: Rows = [("Product", "Batches", "Made", *(f"Packaged: {name}" for name in packages), "Lost")]
    for each in report.products:
        quantities = each.made, *(each.packaged.get(name, 0.0) for name in packages), each.lost
        rows.append((each.recipe, str(each.batches), *(f"{round(q, 3):,.10g}" if q else "" for q in quantities)))
    return rows


def _date_rows(report: PeriodReport) -> Rows:
    rows: Rows = [("Order", "Date given", "Moved to", "End", "Kept")]
    for each in report.dates:
        given, moved_to, end = (spell_moment(report.start, s) for s in (each.given_s, each.moved_to_s, each.end_s))
        rows.append((each.order, given, moved_to, end or "not finished", "yes" if each.kept else "no"))
    return rows


def _unit_rows(report: PeriodReport) -> Rows:
    rows: Rows = [("Unit", "Full", "Running", "Holding", "Cleaning", "Down", "Idle", "Of that, closed")]
    for t in report.units:
        lengths = t.running_s, t.held_s, t.cleaning_s, t.down_s, t.idle_s, t.closed_s
        rows.append((t.unit, f"{t.occupancy:.0%}", *(spell_duration(s) if s >= 0.5 else "" for s in lengths)))
    return rows


def _step_rows(report: PeriodReport) -> Rows:
    rows: Rows = [("Step", "Runs", "Recipe", "Took", "Started", "Prediction error", "In 90%")]
    for step in report.steps:
        lengths = map(spell_duration, (step.recipe_s, step.actual_s))
        scores = ("", "") if step.error_s is None else (spell_duration(step.error_s), f"{step.coverage:.0%}")
        rows.append((step.step, str(step.runs), *lengths, _off(step.start_slip_s), *scores))
    return rows


def _breach_rows(report: PeriodReport) -> Rows:
    heading: Rows = [("Order", "Step", "Limit", "Ran out", "Passed by")]
    return heading + [
        (b.order, b.step, b.rule, spell_moment(report.start, b.at_s), spell_duration(b.by_s) + " (assumed)" * b.assumed)
        for b in report.breaches
    ]


def _order_rows(report: PeriodReport) -> Rows:
    rows: Rows = [("Order", "Recipe", "Due", "Planned end", "End", "Against the plan", "Late by")]
    orders = report.orders
    for o in orders if len(orders) <= _MOST_ORDERS else sorted(orders, key=lambda o: -(o.late_s or 0))[:_MOST_ORDERS]:
        slip_s = None if o.end_s is None or o.planned_end_s is None else o.end_s - o.planned_end_s
        due, planned, end = (spell_moment(report.start, s) for s in (o.due_s, o.planned_end_s, o.end_s))
        late = spell_duration(o.late_s) if o.late_s else ""
        rows.append((o.order, o.recipe, due, planned, end or "not finished", _off(slip_s), late))
    return rows


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h" if seconds >= 3600 else spell_duration(seconds)


def _off(by_s: float | None) -> str:
    if by_s is None or abs(by_s) < 1:
        return "" if by_s is None else "as planned"
    return f"{spell_duration(by_s)} {'later' if by_s > 0 else 'sooner'}"


def unit_chart(report: PeriodReport) -> Markup:
    chart = TimeChart((t.unit for t in report.units), 0.0, report.bottleneck.end_s)
    for t in report.units:
        lengths, at_s = (t.running_s, t.held_s, t.cleaning_s, t.down_s, t.idle_s - t.closed_s, t.closed_s), 0.0
        for (state, colour), length_s in zip(_STATES.items(), lengths, strict=True):
            tip, share = f"{t.unit}, {state}: {spell_duration(length_s)}", f"{length_s / chart.until:.0%}"
            chart.add(t.unit, state, Bar(at_s, at_s + length_s, colour, tip, share))
            at_s += length_s
    return chart.draw("Each unit's time")


def load_chart(report: PeriodReport) -> Markup:
    origin, zone = report.start.timestamp(), ZoneInfo(str(report.start.tzinfo))
    chart = TimeChart(report.bottleneck.loads, origin, report.end.timestamp(), zone)
    for part in report.bottlenecks:
        for kind, load in part.loads.items():
            share, frame = f"{load:.0%}", svg.INK if kind == part.kind else None
            times = origin + part.start_s, origin + part.end_s
            chart.add(kind, "", Bar(*times, svg.PALETTE[0], share, share, opacity=0.05 + load / 2, outline=frame))
    return chart.draw("The load of each kind of unit through the period")
