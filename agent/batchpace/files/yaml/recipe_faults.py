"""Finds the links, waits and windows of a step that no plan could keep."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, time

from batchpace.files.yaml.shaping import Fault
from batchpace.model.calendars import Span, open_spans, unix
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe, Step
from batchpace.model.times import spell_duration
from batchpace.model.wording import quote, unknown

_WEEK_S = 7 * 86400.0


def graph_faults(plant: Plant, recipe: Recipe, step: Step) -> Iterator[Fault]:
    yield from _link_faults(recipe, step)
    yield from _during_faults(recipe, step)
    yield from _wait_faults(recipe, step)
    yield from _window_faults(plant, step)
    if step.fill_within is not None and step.turn_size is None:
        yield ("fill_within",), "`fill_within` is for a step in turns; give it a `turn_size`"


def _link_faults(recipe: Recipe, step: Step) -> Iterator[Fault]:
    names = list(recipe.before)
    for index, name in enumerate(step.after or ()):
        if name not in names:
            yield ("after", index), unknown("step", name, [other for other in names if other != step.name])
        elif name == step.name:
            yield ("after", index), "a step cannot come after itself"
        elif names.index(name) > names.index(step.name):
            if _least_gap_s(recipe, step.name, name) is not None:
                yield ("after", index), f"{step.name} and {name} each come after the other, in a circle"
            else:
                yield ("after", index), f"{quote(name)} stands below this step; `after` names steps above it"
    if step.transfer == math.inf and step.units and not step.turn_size:
        for other in recipe.steps:
            fills = [name for name, earlier in recipe.before.items() if other.name in earlier] == [step.name]
            if fills and other.turn_size and other.holds:
                yield ("transfer",), f"the turns of {other.name} fill this step's unit one by one; give each a time"


def _during_faults(recipe: Recipe, step: Step) -> Iterator[Fault]:
    if step.during is None:
        return
    names, host = list(recipe.before), step.during.step
    above = names[: names.index(step.name)]
    for key in (key for key in ("after", "units", "same_unit", "turn_size") if getattr(step, key)):
        yield (key,), f"a step with `during` has a `duration` alone, and no `{key}`"
    if host not in above or recipe.named[host].during:
        cause = f"`during` names a step above this one that has no `during` itself, and not {quote(host)}"
        yield ("during", "step"), cause if host in names else unknown("step", host, above)
    elif follower := next((name for name in above if host in recipe.before[name]), None):
        yield ("during",), f"{follower} comes after {host}, and so after this step too; move this step above it"


def _shortest_s(step: Step) -> float:
    return min((choice.duration for choice in step.units.values()), default=step.duration or 0.0)


def _least_gap_s(recipe: Recipe, first: str, last: str) -> float | None:
    """The least time from the end of `first` to the start of `last`, if that comes after it."""
    ends_s = {first: 0.0}
    waits_s = {step.name: step.min_wait for step in recipe.steps}
    for step in recipe.steps:
        gaps_s = [ends_s[name] + waits_s[name] for name in recipe.before[step.name] if name in ends_s]
        if gaps_s and step.name == last:
            return max(gaps_s)
        if gaps_s and step.name != first:
            ends_s[step.name] = max(gaps_s) + _shortest_s(step)
    return None


def _wait_faults(recipe: Recipe, step: Step) -> Iterator[Fault]:
    if step.max_wait is None:
        return
    limit = spell_duration(step.max_wait)
    if step.min_wait > step.max_wait:
        yield ("min_wait",), f"{spell_duration(step.min_wait)} is longer than the step's max_wait of {limit}"
        return
    for name, earlier in recipe.before.items():
        if step.name in earlier and len(earlier) > 1:
            gap_s = _least_gap_s(recipe, step.name, name) or 0.0
            if gap_s > step.max_wait:
                cause = f"{name} must start within {limit} of this step's end"
                yield ("max_wait",), f"{cause}, but the steps and waits between them take {spell_duration(gap_s)}"


def usual_fortnight(plant: Plant, calendars: Iterable[str]) -> Span:
    """The calendars' `dates`, and two weeks after their last holiday, which show every window that there is."""
    windows = [window for name in calendars for window in plant.calendars[name]]
    dates = [day for window in windows for day in window.dates]
    year = max((day.year for window in windows for day in (*window.closed_on, *window.dates)), default=2026)
    usual = datetime(min(year + 1, 2200), 1, 5, tzinfo=UTC).timestamp()
    firsts = [unix(plant, datetime.combine(day, time())) for day in dates]
    return min([usual, *firsts]), usual + 2 * _WEEK_S


def _window_faults(plant: Plant, step: Step) -> Iterator[Fault]:
    names = {key: name for key in ("starts_in", "fits_in", "works_in") if (name := getattr(step, key))}
    if (not step.fits_in and len(names) < 2) or not plant.calendars.keys() >= set(names.values()):
        return
    since, until = usual_fortnight(plant, names.values())
    if not open_spans(plant, set(names.values()), since, until):
        yield (list(names)[-1],), f"the calendars {' and '.join(dict.fromkeys(names.values()))} are never open together"
    elif step.fits_in:
        longest_s = max(b - a for a, b in open_spans(plant, [step.fits_in], since, until))
        if _shortest_s(step) > longest_s < _WEEK_S:
            lengths = f"{spell_duration(_shortest_s(step))}, and the longest window of {step.fits_in}"
            yield ("fits_in",), f"the step takes at least {lengths} is {spell_duration(longest_s)}"
