"""The compiled entry point. The live agent, `predict` and `fit` all go through it."""

import math

import numpy as np

from batchpace.estimation.filter import ekf, end_times, intake, updates
from batchpace.estimation.filter.records import MAX_TRACKS, RATE, Record, Records, compiled, inner
from batchpace.model.arrays import Floats

# A row of `actions` is (slot, time, value, action).
READ, READ_LAB, REPORT = 0.0, 1.0, 2.0
# A row of `reports` is these columns, then the end at each level.
FAULT, USED, STALLED, FINISHED_AT, VALUE, SPEED, ENDS = range(7)


@compiled
def perform(steps: Records, tracks: Records, actions: Floats, levels: Floats, reports: Floats) -> None:
    """Takes readings and writes reports, in the order of `actions`. Each report fills the next row of `reports`."""
    terms = np.empty((MAX_TRACKS, end_times.TERMS))
    written = 0
    for i in range(len(actions)):
        step, at = steps[int(actions[i, 0])], actions[i, 1]
        if actions[i, 3] == REPORT:
            intake.drop_future(step, at)
            intake.catch_up(step, tracks)
            _report(step, tracks, at, levels, terms, reports[written])
            written += 1
        else:
            intake.receive(step, tracks, at, actions[i, 2], actions[i, 3] == READ_LAB)


@inner
def _report(step: Record, tracks: Records, now: float, levels: Floats, terms: Floats, report: Floats) -> None:
    finished = step.finished_at < math.inf
    report[FAULT] = 0 if finished else end_times.sensor_fault(step, now)
    report[USED], report[FINISHED_AT] = step.used, step.finished_at
    report[STALLED] = 0 if finished or report[FAULT] else step.stalled
    report[VALUE], report[SPEED] = math.nan, 1.0
    if step.used:
        track = updates.likeliest(step, tracks)
        report[VALUE], report[SPEED] = ekf.filtered(step, track)[0], track.pace * (1 + track.x[RATE])
    if finished:
        for i in range(len(levels)):
            report[ENDS + i] = now
    else:
        end_times.write_quantiles(step, tracks, now, levels, terms, report[ENDS:])
