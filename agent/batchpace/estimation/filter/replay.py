"""Runs a past batch through the filter, as if it were live."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.records import Records
from batchpace.model.arrays import Floats

LEVELS = np.array([0.05, 0.5, 0.95])


@dataclass(frozen=True)
class BatchLog:
    """One batch's readings on the model's scale, in order of arrival. NaN is no reading."""

    name: str
    at_s: Floats
    """Counted from the batch's start."""
    values: Floats
    others: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """The times and values of further signals."""
    unit: str = ""
    quantity: float | None = None
    started: float | None = None
    """The Unix time of its start, if the log has dates."""
    before_s: float | None = None
    """How long the last few batches before it took."""
    ended_s: float | None = None
    """When the step ended, if something other than the signal shows that."""


def replay(fresh: tuple[Records, Records], batch: BatchLog, moments_s: Floats | None = None) -> Floats:
    """The kernel's reports, with the 5%, 50% and 95% ends: one after each row, or one at each of the rising moments.

    `fresh` comes from `make_records`. A report knows only the rows before it. Once the step has finished, its ends
    are the time at which it did.
    """
    latest_s = clock_after(batch.at_s, fresh[0]["duration_s"].item())
    if moments_s is None:
        moments_s, after = np.maximum(latest_s, batch.at_s), np.arange(1, len(latest_s) + 1)
    else:
        after = np.searchsorted(latest_s, moments_s, side="right")
    rows = int(after[-1])
    actions = np.zeros((rows + len(after), 4))
    is_report = np.zeros(len(actions), bool)
    is_report[after + np.arange(len(after))] = True
    actions[is_report, 1], actions[is_report, 3] = moments_s, kernel.REPORT
    actions[~is_report, 1], actions[~is_report, 2] = batch.at_s[:rows], batch.values[:rows]
    reports = np.empty((len(after), kernel.ENDS + len(LEVELS)))
    kernel.perform(fresh[0].copy(), fresh[1].copy(), actions, LEVELS, reports)
    finished = np.isfinite(reports[:, kernel.FINISHED_AT])
    reports[finished, kernel.ENDS :] = reports[finished, kernel.FINISHED_AT, None]
    return reports


def clock_after(at_s: Floats, duration_s: float) -> Floats:
    """The clock after each row. A row that leaps a whole duration ahead, only for the next to return, is misdated."""
    at_s = np.maximum(at_s, 0)
    is_misdated = np.zeros(len(at_s), bool)
    is_misdated[1:-1] = at_s[1:-1] > np.maximum(at_s[:-2], at_s[2:]) + duration_s
    return np.maximum.accumulate(np.where(is_misdated, 0, at_s))
