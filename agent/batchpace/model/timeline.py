"""What a unit does over time, in a plan or in the past. The charts, the console and the report all start from this."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.model.calendars import Span, downtime, open_spans
from batchpace.model.loads import Load, Visit, loads_in
from batchpace.model.plant import Plant

Kind = Literal["stopped", "filling", "running", "pause", "held", "changeover", "cleaning", "downtime"]
"""A `changeover` is what the plant file asks for, and a `cleaning` one that is planned or reported as work of its own.
A unit is `stopped` while its PLC has held, stopped or aborted it."""


class UnitStep(NamedTuple):
    """A step in a unit, in Unix times. Turns may fill the unit before the step starts."""

    order: str
    recipe: str
    step: str
    enters: float
    starts: float
    ends: float
    leaves: float
    pauses_outside: Sequence[str] = ()
    """The calendars in which it works."""
    label: str = ""
    trouble: str = ""
    """What a chart writes on it, and why it frames it in red."""

    @classmethod
    def of(cls, slot: Any, recipe: str, origin: float) -> "UnitStep":
        """Of a plan's `Slot`, whose seconds count from the Unix time `origin`."""
        times_s = slot.start_s if slot.enters_s is None else slot.enters_s, slot.start_s, slot.end_s, slot.leaves_s
        return cls(slot.order, recipe, slot.step, *(origin + at_s for at_s in times_s))


class Period(NamedTuple):
    kind: Kind
    since: float
    until: float
    stay: UnitStep | None = None
    text: str = ""


def timeline(
    plant: Plant, unit: str, stays: Sequence[UnitStep], count: tuple[float, int] = (-math.inf, 0)
) -> list[Period]:
    """The stays' periods, and the changeovers and downtime that the plant file adds to them.

    `count` is a time, and how many batches had entered the unit by then since its last major cleaning.
    """
    periods = [Period("downtime", *span) for span in downtime(plant, unit)] if unit in plant.units else []
    for stay in stays:
        periods += [Period("filling", stay.enters, stay.starts, stay), Period("held", stay.ends, stay.leaves, stay)]
        periods.append(Period("running", stay.starts, stay.ends, stay))
        working = open_spans(plant, stay.pauses_outside, stay.starts, stay.ends)
        periods += [Period("pause", stops, resumes, stay) for (_, stops), (resumes, _) in pairwise(working)]
    if unit in plant.units and not plant.cleaning_table(unit):
        periods += _changeovers(plant, unit, [Visit(s.starts, s.leaves, s.order, s.recipe) for s in stays], *count)
    return [period for period in periods if period.until > period.since]


def _changeovers(plant: Plant, unit: str, visits: list[Visit], at: float, batches: int) -> Iterator[Period]:
    """Each begins as the load before it has left. No major cleaning is shown before `at`, where no count is known."""
    begun = loads_in(plant, unit, (visit for visit in visits if visit.enters <= at))
    ahead, latest = (visit for visit in visits if visit.enters > at), Load(begun[-1].visits if begun else [], batches)
    loads = [*(Load(load.visits, 0) for load in begun[:-1]), *loads_in(plant, unit, ahead, latest)]
    for load, then in pairwise(load for load in loads if load.visits):
        ends = load.leaves + plant.changeover(unit, load.recipes, then.recipes, load.batches).time
        text = f"from {'+'.join(load.recipes)} to {'+'.join(then.recipes)}"
        yield Period("changeover", load.leaves, min(ends, then.visits[0].enters), text=text)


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


def unit_times(plant: Plant, unit: str, periods: Sequence[Period], edges: Sequence[float]) -> list[UnitTime]:
    """The split of the time between two of the rising `edges`. Where kinds overlap, the first below counts."""
    spec, since, until = plant.units.get(unit), edges[0], edges[-1]
    opened = open_spans(plant, [spec.works_in] if spec and spec.works_in else [], since, until)
    groups = ("stopped",), ("running",), ("filling", "held"), ("changeover", "cleaning"), ("downtime",)
    kinds = [[(each.since, each.until) for each in periods if each.kind in group] for group in groups]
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
