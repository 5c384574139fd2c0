"""Plots of predicted ends: a log replayed, and a fit with its errors."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from batchpace.charts import svg
from batchpace.charts.svg import ALARM, GRID, INK, MUTED, PALETTE, Markup, Scale
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.accuracy import STAGES
from batchpace.estimation.fitting.fitted import evenly
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.estimation.fitting.validation import Validation
from batchpace.estimation.models import curves
from batchpace.estimation.models.curves import CELLS
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model

MOST_PANELS = 12
_MOST_POINTS = 400
_WIDTH, _ROW, _TOP = 1000, 230, 56
_BLUE, _ORANGE, _GREEN = PALETTE[:3]


class _Panel:
    """One plot in a grid that is two wide."""

    def __init__(self, row: int, column: int, width: float, low: float, high: float) -> None:
        left, top = 64 + column * _WIDTH / 2, _TOP + row * _ROW + 24
        self.x = Scale(0, width or 1.0, left, left + _WIDTH / 2 - 90)
        self.y = Scale(*svg.padded([low, high], 0.05), top + _ROW - 70, top)

    def frame(self, title: str, across: str) -> Iterator[Markup]:
        x, y = self.x, self.y
        yield svg.text(x.left, y.right - 8, title[:70], font_weight="bold")
        for tick in svg.number_ticks(y.low, y.high, 6):
            yield svg.line(x.left, y(tick), x.right, y(tick), GRID)
            yield svg.text(x.left - 6, y(tick) + 4, f"{tick:g}", "end", fill=MUTED)
        for tick in svg.number_ticks(x.low, x.high):
            yield svg.text(x(tick), y.left + 15, f"{tick:g}", "middle", fill=MUTED)
        yield svg.line(x.left, y.left, x.right, y.left, MUTED)
        yield svg.text(x.right, y.left + 29, across, "end", fill=MUTED)

    def curve(self, xs: Floats, ys: Floats, colour: str, width: float = 1.5, opacity: float = 1) -> Markup:
        points = svg.points(self._pixels(xs, ys))
        return svg.element("polyline", points=points, fill="none", stroke=colour, stroke_width=width, opacity=opacity)

    def band(self, xs: Floats, low: Floats, high: Floats) -> Markup:
        outline = svg.points([*self._pixels(xs, low), *reversed(self._pixels(xs, high))])
        return svg.element("polygon", points=outline, fill=_BLUE, opacity=0.2)

    def dots(self, xs: Floats, ys: Floats, colour: str, radius: float) -> Markup:
        return svg.element(
            "g", (svg.element("circle", cx=x, cy=y, r=radius) for x, y in self._pixels(xs, ys)), fill=colour
        )

    def level(self, value: float, label: str) -> Iterator[Markup]:
        y = self.y.clipped(value)
        yield svg.line(self.x.left, y, self.x.right, y, INK, stroke_dasharray="4 3")
        yield svg.text(self.x.left + 4, y - 4, label)

    def _pixels(self, xs: Floats, ys: Floats) -> list[tuple[float, float]]:
        known = np.isfinite(ys)
        return [(self.x.clipped(x), self.y.clipped(y)) for x, y in zip(xs[known], ys[known], strict=True)]


def draw_replay(
    name: str, model: Model, duration_s: float, replays: Iterable[tuple[BatchLog, Floats]], count: int
) -> str:
    """For each of the first batches: its signal, and its predicted end as time went by."""
    rows = [list(_batch_row(row, model, duration_s, *pair)) for row, pair in enumerate(islice(replays, MOST_PANELS))]
    title = f"{name}: predicted ends" + (f", first {len(rows)} of {count:,} batches" if count > len(rows) else "")
    key = [
        ("readings", MUTED),
        ("filtered signal; median end and 90% interval", _BLUE),
        ("stall or sensor fault", ALARM),
    ]
    return svg.drawing(_WIDTH, _TOP + _ROW * len(rows), title, _heading(title, key), *rows)


def draw_fit(name: str, model: Model, duration_s: float, ended: Sequence[EndedBatch], validation: Validation) -> str:
    """The past batches about the fitted curve, and the held-out error beside that of predicting without a sensor."""
    size_s, unit = _time_unit(duration_s)
    shown = [past.averaged(past.end_s, 80) for past in evenly(ended, 100)]
    model = curves.with_end_point(model, duration_s)
    nominal = curves.tabulate(model)
    assert nominal is not None
    levels = np.concatenate([nominal[: CELLS + 1], *(values for _, values, _ in shown)])
    left = _Panel(0, 0, max(past.end_s for past in ended) / size_s, levels.min(), levels.max())
    scores = {_BLUE: validation.model, _ORANGE: validation.recipe, _GREEN: validation.past}
    errors = {colour: score.errors_s.mean(axis=0) / size_s for colour, score in scores.items()}
    right = _Panel(0, 1, 100, 0, max(error.max() for error in errors.values()))
    title = f"{name}: a {model.kind} model, from {len(ended):,} batches"
    key = [("past batches", MUTED), ("model", _BLUE), ("recipe time", _ORANGE), ("past durations", _GREEN)]
    return svg.drawing(
        _WIDTH,
        _TOP + _ROW,
        title,
        _heading(title, key),
        left.frame(model.signal, f"{unit} since the start"),
        (left.curve(at_s / size_s, values, MUTED, 1, 0.4) for at_s, values, _ in shown),
        left.curve(curves.GRID[: CELLS + 1] * duration_s / size_s, nominal[: CELLS + 1], _BLUE, 3),
        left.level(model.done_at, "done"),
        right.frame(f"Mean error of the end on batches held out, in {unit}", "% of the batch's time run"),
        (right.curve(100 * STAGES, error, colour, 2) for colour, error in errors.items()),
        (right.dots(100 * STAGES, error, colour, 3) for colour, error in errors.items()),
    )


def _batch_row(row: int, model: Model, duration_s: float, batch: BatchLog, reports: Floats) -> Iterator[Markup]:
    size_s, unit = _time_unit(duration_s)
    chosen = np.unique(np.linspace(0, len(reports) - 1, _MOST_POINTS).round().astype(int))
    at, now = batch.at_s[chosen] / size_s, np.maximum.accumulate(batch.at_s)[chosen] / size_s
    values, reports = batch.values[chosen], reports[chosen]
    filtered = reports[:, kernel.VALUE]
    # Error values would flatten the plot, so the filtered signal sets the range and they sit on its edge.
    levels = np.append(filtered if np.isfinite(filtered).any() else values, model.done_at)
    levels = levels[np.isfinite(levels)]
    signal = _Panel(row, 0, now[-1], levels.min(), levels.max())
    yield from signal.frame(f"Batch {batch.name}: {model.signal}", f"{unit} since the start")
    yield signal.dots(at, values, MUTED, 1.3 if len(at) > 40 else 2.5)
    yield signal.curve(now, filtered, _BLUE)
    yield from signal.level(model.done_at, "done")

    low, middle, high = reports[:, kernel.ENDS : kernel.ENDS + 3].T / size_s
    nominal = duration_s / size_s
    ends = _Panel(row, 1, now[-1], min(low.min(), nominal), max(min(high.max(), 2 * middle.max()), nominal))
    yield from ends.frame(f"Predicted end, in {unit}", f"{unit} since the start")
    yield ends.band(now, low, high)
    yield ends.curve(now, middle, _BLUE)
    alarmed = (reports[:, kernel.FAULT] > 0) | (reports[:, kernel.STALLED] > 0)
    yield ends.dots(now[alarmed], middle[alarmed], ALARM, 2)
    yield from ends.level(nominal, "recipe time")


def _heading(title: str, key: Sequence[tuple[str, str]]) -> Iterator[Markup]:
    yield svg.text(16, 24, title, font_size=15, font_weight="bold")
    x = 16.0
    for label, colour in key:
        yield svg.rect(x, 35, 10, 10, fill=colour)
        yield svg.text(x + 15, 44, label)
        x += 40 + 5.8 * len(label)


def _time_unit(duration_s: float) -> tuple[float, str]:
    units = ((86400.0, "days"), (3600.0, "hours"), (60.0, "minutes"))
    return next(((size_s, name) for size_s, name in units if duration_s >= 3 * size_s), (1.0, "seconds"))
