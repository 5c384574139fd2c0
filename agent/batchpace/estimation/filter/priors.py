"""Turns a step's model into the records that its filter starts from."""

import math

import numpy as np

from batchpace.estimation.filter.records import STEP, TRACK, WANDER, Record, Records
from batchpace.estimation.models.curves import CELLS, GRID, tabulate, tabulate_profile, with_end_point
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Drift, Model

_ROUGH_ONSETS = (0.001, 0.02, 0.15)
_ROUGH_LAG = (0.15, 1.3)
_QUIET_LAGS = ((0.1, 1.5), (0.2, 1.8), (0.3, 1.4))
"""The share of the duration in which nothing happens, and the shape of the Weibull curve that follows."""
_ROUGH_DIFFUSION, _QUIET_DIFFUSION = 0.1, 0.15
_ROUGH_TRUST = 0.25
"""None of the guessed curves is the true one, so dense readings must not settle on one as fast as if it were."""
_ROUGH_WANDER_PULL = 8.0
_STEADY_DOUBT = 0.025
"""Noise decides just when a flat tail is called steady."""
_FOAMS = (
    *((0.0, span, 100.0) for span in (0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.32, 0.36, 0.4, 0.5)),
    *((start, span, 100.0) for start in (0.1, 0.2) for span in (0.1, 0.2, 0.3, 0.4)),
    *((-1.0, span, 0.0) for span in (0.05, 0.1, 0.2)),
    *((start, span, start + span) for start in (0.0, 0.08, 0.16, 0.24) for span in (0.1, 0.2)),
    *((start, span, start + span) for start in (0.02, 0.05, 0.11, 0.14, 0.19) for span in (0.07, 0.12)),
    *((start, 0.08, start + 0.08) for start in (0.0, 0.08, 0.16)),
    *((0.0, span, 0.5) for span in (0.25, 0.4)),
)
"""When foam may begin to build up on a hydrometer, how long that takes and when it begins to go, in durations."""
_FOAM_SD, _FOAM_CHANCE = 0.1, 0.15


def make_records(model: Model | None, duration_s: float, spread: float = 0.0) -> tuple[Records, Records]:
    """An array of one step, started at time 0, and an array of its tracks. A step without a curve has no tracks."""
    steps = np.zeros(1, STEP)
    step = steps[0]
    step["duration_s"], step["factor"], step["knots"], step["noise_ratio"] = duration_s, 1.0, 1, 1.0
    step["last_at"], step["last_value"] = -math.inf, math.nan
    step["resolution"] = step["finished_at"] = step["crossed_at"] = step["barred_from"] = math.inf
    spreads = model.end_spreads if model else (0.0, 0.0)
    model = model and with_end_point(model, duration_s)
    curve = tabulate(model) if model else None
    if model is None or curve is None:
        spread = spread or (model.rate_spread if model else 0.0)
        step["log_sd"] = math.sqrt(math.log1p(spread**2))
        return steps, np.zeros(0, TRACK)
    tracks = _make_tracks(model, curve, duration_s, spreads)
    _describe_sensor(step, model, curve)
    step["steepest"] = (np.abs(np.diff(tracks["curve"])).max(axis=1) * tracks["pace"]).max() * CELLS
    step["count"] = len(tracks)
    step["tracks"][: len(tracks)] = np.arange(len(tracks))
    return steps, tracks


def start_at(step: Record, started_at: float) -> None:
    """Moves a fresh step's start."""
    step["started_at"] = step["used_at"] = step["knot_at"][0] = started_at


def valid_range(model: Model, curve: Floats) -> tuple[float, float]:
    """The least and greatest reading that is no error value."""
    if model.valid:
        return model.valid.min, model.valid.max
    reached = np.append(curve[: CELLS + 1], model.final if model.has_ends else model.done_at)
    return float(reached.min() - np.ptp(reached)), float(reached.max() + np.ptp(reached))


def _describe_sensor(step: Record, model: Model, curve: Floats) -> None:
    way = model.done_at - curve[0]
    step["done_at"], step["nominal_done_at"], step["direction"] = model.done_at, model.done_at, np.sign(way)
    step["widen"], step["end_spread"] = model.widen, model.end_spread
    if rule := model.done_when:
        step["drop"], step["drop_zero"] = rule.drop or 0.0, model.is_sg(curve[0])
        step["end_spread"] = max(model.end_spread, _STEADY_DOUBT if rule.steady else 0.0)
        step["steady"], step["steady_s"] = rule.steady or 0.0, rule.for_s or 0.0
    step["is_hydrometer"] = model.is_gravity
    step["initial"], step["final"] = curve[0], model.final if model.has_ends else model.done_at
    step["has_ends"] = model.has_ends
    step["noise"], step["sample_every_s"] = model.noise or 0.01 * abs(way), model.sample_every
    step["low"], step["high"] = valid_range(model, curve)
    step["temper"] = model.examples.trust if model.examples else _ROUGH_TRUST if _is_guess(model) else 1.0


def _make_tracks(model: Model, curve: Floats, duration_s: float, end_spreads: tuple[float, float]) -> Records:
    """The model's own curve, and one track for each past batch that a profile keeps."""
    past = model.examples.batches if model.examples else ()
    tracks = np.zeros(1 + len(past), TRACK)
    tracks["curve"] = [curve, *(tabulate_profile(batch.curve) for batch in past)]
    tracks["pace"] = [1.0, *(1 / batch.took for batch in past)]
    tracks["prior_sd"] = [model.lag_spread, model.rate_spread, *end_spreads, 0.0]
    if model.examples:
        tracks["prior_sd"][1:, 1] = model.examples.spread
    if model.drift:
        tracks["pull"] = _pull(model.drift, duration_s)
        tracks["prior_diffusion"] = 2 * model.drift.sd**2 * tracks["pull"]
    if model.wander:
        tracks["prior_sd"][:, WANDER], tracks["wander_pull"] = model.wander.sd, _pull(model.wander, duration_s)
    if _is_guess(model):
        tracks = np.concatenate([tracks, _rough_tracks(model, tracks)], dtype=TRACK)
    if model.is_gravity and model.has_ends:
        tracks = np.concatenate([tracks, _foam_tracks(model, tracks[:1])], dtype=TRACK)
    tracks["diffusion"], tracks["log_weight"] = tracks["prior_diffusion"], tracks["prior_log_weight"]
    tracks["cov"] = tracks["prior_sd"][:, :, None] ** 2 * np.eye(tracks["cov"].shape[1])
    return tracks


def _is_guess(model: Model) -> bool:
    return model.kind in ("logistic", "yeast") and not model.model_fields_set & {"onset", "yeast"}


def _rough_tracks(model: Model, stated: Records) -> Records:
    """A default S-curve is only a guess. These have other lags, looser ends and a restless rate and sensor, and they
    take over if the readings bear them out. Some have a quiet sensor, or a clean lag would pass for a slow batch."""
    assert model.initial is not None
    span = abs(model.initial - model.final)
    curves = [tabulate(model.model_copy(update={"kind": "logistic", "onset": x})) for x in _ROUGH_ONSETS]
    curves += [_lagging(model, *lag) for lag in (_ROUGH_LAG, *_QUIET_LAGS)]
    tracks = np.repeat(stated, len(curves))
    tracks["curve"] = curves
    rough, quiet = np.split(tracks, [-len(_QUIET_LAGS)])
    for part, least_sd, diffusion in (
        (rough, [0.05, 0.0, 0.1 * span, 0.5 * abs(model.done_at - model.final), 0.02 * span], _ROUGH_DIFFUSION),
        (quiet, [0.05, 0.0, 0.02 * span, 0.25 * abs(model.done_at - model.final), 0.005 * span], _QUIET_DIFFUSION),
    ):
        part["prior_sd"] = np.maximum(part["prior_sd"], least_sd)
        part["prior_diffusion"] = np.maximum(part["prior_diffusion"], diffusion)
    tracks["prior_log_weight"] = -math.log(len(tracks))
    if not model.wander:
        tracks["wander_pull"] = _ROUGH_WANDER_PULL
    return tracks


def _foam_tracks(model: Model, stated: Records) -> Records:
    """The stated curve, read through an offset of unknown size that builds up early in the step."""
    assert model.initial is not None
    tracks = np.repeat(stated, len(_FOAMS))
    tracks["foam_from"], tracks["foam_span"], tracks["foam_until"] = np.transpose(_FOAMS)
    tracks["prior_sd"][:, WANDER], tracks["wander_pull"] = _FOAM_SD * abs(model.initial - model.final), 0.0
    tracks["prior_log_weight"] = math.log(_FOAM_CHANCE)
    return tracks


def _lagging(model: Model, lag: float, shape: float) -> Floats:
    assert model.initial is not None
    span = model.initial - model.final
    moved = np.maximum(GRID - lag, 0) / (1 - lag)
    curve: Floats = model.final + span * np.power((model.done_at - model.final) / span, moved**shape)
    return curve


def _pull(process: Drift, duration_s: float) -> float:
    return duration_s / process.time_constant
