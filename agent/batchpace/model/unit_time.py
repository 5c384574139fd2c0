"""How a unit's time is split, for a plan and for the past alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from batchpace.model.calendars import Span, downtime, open_spans
from batchpace.model.plant import Plant


@dataclass(slots=True)
class Activity:
    """What is known of a unit, in Unix times. Where spans overlap, the first of these fields counts."""

    stopped: list[Span] = field(default_factory=list)
    """Its PLC has held, stopped or aborted it."""
    running: list[Span] = field(default_factory=list)
    full: list[Span] = field(default_factory=list)
    cleaning: list[Span] = field(default_factory=list)
    out_of_service: list[Span] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class UnitTime:
    """The first five lengths add up to the period."""

    unit: str
    running_s: float
    held_s: float
    """With a batch in it, and no step running."""
    cleaning_s: float
    down_s: float
    idle_s: float
    closed_s: float
    """The part of `idle_s` that lies outside the unit's calendar."""
    occupancy: float
    """The share of its available time, which is inside its calendar and not down, in which it has a batch."""
    load: float
    """The share of that time in which it runs or is cleaned."""


def unit_times(plant: Plant, unit: str, activity: Activity, edges: Sequence[float]) -> list[UnitTime]:
    """The split of each period between two of the rising `edges`."""
    spec, since, until = plant.units.get(unit), edges[0], edges[-1]
    opened = open_spans(plant, [spec.works_in] if spec and spec.works_in else [], since, until)
    out = [*activity.out_of_service, *(downtime(plant, unit) if spec else ())]
    kinds = [activity.stopped, activity.running, activity.full, activity.cleaning, out]
    changes = [at for spans in (*kinds, opened) for span in spans for at in span]
    cuts = np.unique(np.clip([*edges, *changes], since, until))
    starts, lengths = cuts[:-1], np.diff(cuts)
    running, held, cleaning, down, idle = range(5)
    kind = np.select([_covers(spans, starts) for spans in kinds], [down, running, held, cleaning, down], idle)
    seconds = np.zeros((len(edges) - 1, 2, 5))
    period, is_open = np.searchsorted(edges, starts, "right") - 1, _covers(opened, starts).astype(int)
    np.add.at(seconds, (period, is_open, kind), lengths)
    found = []
    for outside, inside in seconds.tolist():
        available_s = sum(inside) - inside[down] or np.inf
        shares = [(inside[running] + inside[other]) / available_s for other in (held, cleaning)]
        found.append(UnitTime(unit, *[*np.add(outside, inside).tolist(), outside[idle], *shares]))
    return found


def _covers(spans: Sequence[Span], moments: NDArray[np.float64]) -> NDArray[np.bool_]:
    real = np.array([span for span in spans if span[0] < span[1]]).reshape(-1, 2)
    begun, ended = (np.searchsorted(np.sort(times), moments, "right") for times in real.T)
    return np.greater(begun, ended)
