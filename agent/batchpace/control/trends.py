"""The signal of a step that has a model: its readings, its estimates and its forecast."""

from collections.abc import Iterable

from batchpace.control.published import ChartPoint, Point, Published
from batchpace.control.records import TrendRecord
from batchpace.control.state.book import Book
from batchpace.control.state.predictor import Predictor, RunningStep
from batchpace.model.corrections import BAND_POINTS
from batchpace.model.operations import model_of
from batchpace.model.process_models import Model
from batchpace.model.scales import convert
from batchpace.scheduling.plan import Key


class SampleView(Point):
    number: int
    used: bool
    """False if the filter has set it aside."""


class Spread(ChartPoint):
    p05: float
    p50: float
    p95: float


class BandPoint(ChartPoint):
    low: float
    high: float


class UsualBandView(Published):
    """Where a signal lay in past batches. Each point holds until the next."""

    signal: str
    outside: bool
    points: list[BandPoint]
    readings: list[Point]
    """Empty for the model's own signal."""


class Trend(Published):
    """The signal of a running step, on its model's scale."""

    order: str
    step: str
    signal: str
    done_at: float
    scale: str | None
    lowest: float | None = None
    highest: float | None = None
    """The range of a lab sample, while the step runs."""
    readings: list[Point]
    samples: list[SampleView]
    estimates: list[Point]
    forecast: list[Spread]
    bands: list[UsualBandView]


def trend_of(predictor: Predictor, key: Key, now: float) -> Trend | None:
    step = predictor.running.get(key)
    if step is None or step.model is None:
        return None
    level = predictor.estimator.end_level(key)
    lowest, highest = (float(f"{value:.4g}") for value in predictor.possible_values(key))
    return _trend(
        key,
        step.model,
        step.shown,
        done_at=step.model.done_at if level is None else level,
        lowest=lowest,
        highest=highest,
        samples=predictor.samples(key),
        estimates=step.estimates,
        forecast=predictor.forecast(key, now),
        bands=[_band(step, signal, now) for signal in step.watches],
    )


def past_trend_of(book: Book, key: Key) -> Trend | None:
    order, run = book.order(key[0]), book.runs(key[0]).get(key[1])
    if not (order and run and run.ended and (model := model_of(book.plant, order, run.step, run.units))):
        return None
    past, samples = book.memory.past_trends.get(key, TrendRecord((), ())), book.memory.samples.get(key, ())
    kept = [each for each in samples if not each.withdrawn and each.at >= run.started]
    return _trend(key, model, past.readings, samples=kept, estimates=past.estimates, bands=[], forecast=[])


def _trend(key: Key, model: Model, readings: Iterable[tuple[float, float]], **rest: object) -> Trend:
    scaled = [(at, convert(value, model.sensor_scale, model.scale)) for at, value in readings]
    return Trend.of(model, order=key[0], step=key[1], readings=scaled, **rest)


def _band(step: RunningStep, signal: str, now: float) -> UsualBandView:
    band, outside = step.watches[signal].band, signal in step.unusual(now)
    times = (step.dated + max(n - 0.5, 0) / BAND_POINTS * step.nominal_s for n in range(len(band.low)))
    points = zip(map(step.clock.instant, times), band.low, band.high, strict=True)
    return UsualBandView.of(None, signal=signal, outside=outside, points=points, readings=step.others.get(signal, ()))
