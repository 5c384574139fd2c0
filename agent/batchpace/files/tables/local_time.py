"""From the plant's wall clock to Unix time, across changes of the clocks."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from batchpace.files.tables.cells import CellError
from batchpace.files.tables.options import TableOptions
from batchpace.model.arrays import Floats

_STEP_S = 900  # Clocks change on the quarter hour.
_STEPS_A_DAY = 96


class AmbiguousHour(CellError):
    """A time in the hour that repeats, with nothing to show which pass is meant."""


def to_unix(wall_s: Floats, zone: ZoneInfo, options: TableOptions, series: Sequence[str] | None = None) -> Floats:
    """Wall-clock seconds since 1970 (NaN for none) as Unix times.

    `series` gives each row's batch, when the rows of a batch are in order of time. That order can show which of the
    two passes through a repeated hour a row belongs to.
    """
    rows = np.flatnonzero(~np.isnan(wall_s))
    days, steps = np.divmod(np.floor(wall_s[rows] / _STEP_S).astype(np.int64), _STEPS_A_DAY)
    distinct = np.unique(days[np.diff(days, prepend=days[:1] - 1) != 0])
    offsets_s = np.array([_offsets_s(day, zone) for day in distinct.tolist()]).reshape(-1, 2)
    first, second, places = wall_s.copy(), wall_s.copy(), np.searchsorted(distinct, days) * _STEPS_A_DAY + steps
    first[rows] -= offsets_s[places, 0]
    second[rows] -= offsets_s[places, 1]
    for row in np.flatnonzero(first > second)[:1].tolist():
        cause = f"does not exist in {zone.key}, where the clocks went forward; if the file keeps another time,"
        raise CellError(row, f"{cause} say which, like {options.hint('timezone', 'UTC')}")
    unsettled = set(np.flatnonzero(first < second).tolist())
    for run, later in _runs_in_order(wall_s, unsettled, series) if series is not None and unsettled else ():
        first[later] = second[later]
        unsettled.difference_update(run)
    if unsettled and options.repeated_hour is None:
        cause = f"happens twice in {zone.key}, where the clocks went back; give it an offset,"
        choices = (options.hint("repeated-hour", which) for which in ("first", "second"))
        raise AmbiguousHour(min(unsettled), f"{cause} or say {' or '.join(choices)}")
    if options.repeated_hour == "second":
        first[list(unsettled)] = second[list(unsettled)]
    return first


@lru_cache(maxsize=8000)
def _offsets_s(day: int, zone: ZoneInfo) -> Floats:
    """The zone's offset in each quarter of an hour of a day, on the first pass and on the second."""
    walls_s = [(day * _STEPS_A_DAY + step) * _STEP_S for step in range(_STEPS_A_DAY)]
    ends = {_offset_s(wall_s, zone, fold) for wall_s in (walls_s[0], walls_s[-1]) for fold in (0, 1)}
    if len(ends) == 1:
        return np.full((_STEPS_A_DAY, 2), ends.pop())
    return np.array([[_offset_s(wall_s, zone, fold) for fold in (0, 1)] for wall_s in walls_s])


def _offset_s(wall_s: float, zone: ZoneInfo, fold: int) -> float:
    offset = datetime.fromtimestamp(wall_s, UTC).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _runs_in_order(wall_s: Floats, doubtful: set[int], series: Sequence[str]) -> list[tuple[list[int], list[int]]]:
    """Each batch's rows in a repeated hour in which its clock steps back just once, with those after the step."""
    runs: dict[tuple[str, float], list[int]] = {}
    for row in sorted(doubtful):
        runs.setdefault((series[row], (wall_s[row] + 43200) // 86400), []).append(row)
    settled = []
    for run in runs.values():
        # The rows on either side show whether the log runs forwards or newest first.
        around = [row for row in range(max(run[0] - 500, 0), min(run[-1] + 500, len(series))) if wall_s[row] >= 0]
        around = [row for row in around if series[row] == series[run[0]]]
        if wall_s[around[0]] > wall_s[around[-1]]:
            run.reverse()
        moves = np.diff(wall_s[run])
        back = np.flatnonzero(moves < 0)
        if moves.tolist() == [0]:  # An hourly log shows the same time twice.
            back = np.array([0])
        if len(back) == 1:
            settled.append((run, run[back[0] + 1 :]))
    return settled
