"""Finds the columns of a record that say when its steps ran, by their headings' words and by what they hold."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from batchpace.files.tables import log_columns
from batchpace.files.tables.dates import readings_of, split_clock
from batchpace.files.tables.header import Header, unit_in, words_in
from batchpace.files.tables.numbers import is_number
from batchpace.files.tables.options import Column
from batchpace.model.times import unit_seconds

Place = tuple[int, ...]
"""Two positions where a date and a time of day stand apart."""

_TIME_UNITS = "s|secs?|mins?|minutes|seconds|h|hrs?|hours|days|ms"
_LENGTHS = {
    "held": r"held|hold(?= time| duration)|down ?time|(?:pause|paused|interruption)s?",
    "duration": rf"duration|dauer|elapsed|took|(?:run|cycle|total) ?time|(?:{_TIME_UNITS})$",
}
_INSTANTS = (
    ("left", r"left|emptied|vacated|unit released|unit free"),
    ("start", r"start|started|begin|began|beginn|startzeit|anfang"),
    ("end", r"end|ended|finish|finished|stop|completed?|completion|done|ende|ende?zeit"),
    ("start", r"from|in|on"),
    ("end", r"to|until|out|off"),
    ("time", r"^"),
)
_FILLER = r"date|time|datetime|timestamp|stamp|dt|ts|tm|utc|local|at|of|on|total|duration|datum|zeit|uhrzeit"
_ACTUAL, _OF_STEP, _OF_BATCH = "actual|act|real", "step|phase|operation|op", "batch|order|lot|shift|campaign"
_NOT_WORK = (
    r"plan(?:ned)?|sched(?:uled)?|target|due|expected|estimated|standard|std|nominal|basic|earliest|latest|soll"
    r"|created|updated|modified|changed|entered|posted|exported|signed|approved|best before|expiry|expiration"
)


class Timing(NamedTuple):
    rank: int
    """Of several columns that say the same, the lowest counts. An actual start goes before a start."""
    step: str
    """Empty if it is of the row's own step."""
    part: str
    """`start`, `end`, `duration`, `held`, `left`, `unit`, `time` for an instant that does not say, or `plan`."""
    place: Place


def has_word(pattern: str, heading: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words_in(heading)))


def timings_in(header: Header) -> list[Timing]:
    """The best first. What the user has named goes before all."""
    found = []
    for name in header.options.columns.keys() - {"time"}:
        if (said := _timing(header, name, header.places(Column(name))[0], is_said=True)) and said.part != "time":
            found.append(said._replace(rank=-9))
    named_time = [
        index for place in header.places(log_columns.TIME) for index in place if "time" in header.options.columns
    ]
    taken = {index for name in header.options.columns for place in header.places(Column(name)) for index in place}
    for place, name in _places(header, [index for index in header.spare({}) if index not in taken] + named_time):
        if timing := _timing(header, name, place):
            found.append(timing._replace(rank=timing.rank - (place[-1] in named_time)))
    return sorted(found, key=lambda each: (each.rank, each.place[-1]))


def _places(header: Header, indices: list[int]) -> Iterator[tuple[Place, str]]:
    """Each column with its name. A time of day comes with its date, and a repeated heading with the one above it."""
    lengths = {index for index in indices if _length_in(header.headings[index])}
    pairs = {at for index in indices for at in header.with_clock(index) if at[1:] and lengths.isdisjoint(at)}
    dates, clocks = header.dates_and_clocks
    if len(dates) == 1 and not pairs:  # The one date serves every time of day, whatever it is called.
        pairs = {(*dates, clock) for clock in clocks if clock in indices and clock not in lengths}
    for place in [*pairs, *((index,) for index in indices if all(index not in pair for pair in pairs))]:
        name = header.headings[place[-1]]
        if place[1:] and not _without(_FILLER, words_in(name)):
            name = header.headings[place[0]]
        elif header.headings.count(name) > 1:
            name = f"{next(filter(None, reversed(header.above[: place[-1] + 1])), '')} {name}"
        yield place, name


def _timing(header: Header, name: str, place: Place, is_said: bool = False) -> Timing | None:
    words, cells = words_in(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)), list(filter(None, header.cells(place[-1])))
    rank = has_word(_OF_BATCH, words) * 4 - has_word(_OF_STEP, words) - has_word(_ACTUAL, words)

    def timing(part: str, marks: str) -> Timing:
        step = _without(f"{marks}|{_FILLER}|{_ACTUAL}|{_OF_STEP}|{_OF_BATCH}|{_LENGTHS['duration']}", words)
        return Timing(rank, step, part, place)

    if has_word(_NOT_WORK, words) and not is_said:
        return Timing(rank, "", "plan", place)
    has_unit = bool(unit_seconds(unit_in(name)))
    has_numbers = is_said or not cells or any(re.match(r"(PT?)?[.,]?\d", cell) for cell in cells)
    # A long number is a time only under a heading that says so.
    is_titled = any(has_word(marks, words) for marks in (_FILLER, *(marks for _, marks in _INSTANTS[:3])))
    count = sum(is_titled and bool(re.match(r"\d{5}", c)) if is_number(c) else _is_instant(c) for c in cells)
    has_instants = is_said or 2 * count > len(cells)
    is_elapsed = has_numbers and bool(has_unit or header.options.time_unit or not cells)
    for part, marks in _INSTANTS[:3] if has_instants or is_elapsed else ():
        if has_word(marks, words):
            return timing(part, marks)
    if has_numbers and (length := _length_in(name)):
        return timing(length, _LENGTHS[length])
    if has_word("unit|tank|vessel", words):
        return timing("unit", "unit|tank|vessel")
    fitting = (timing(part, marks) for part, marks in _INSTANTS[3:] if part == "time" or has_word(marks, words))
    return next(fitting) if has_instants else None


def _is_instant(cell: str) -> bool:
    """Whether it has a date or a time of day."""
    return bool((parts := split_clock(cell)) and (parts[0] != cell or readings_of(cell)))


def _length_in(heading: str) -> str | None:
    """`held` or `duration`, if the heading says that it is a length of time."""
    kinds = (kind for kind, marks in _LENGTHS.items() if has_word(marks, heading))
    return None if any(has_word(marks, heading) for _, marks in _INSTANTS[:3]) else next(kinds, None)


def _without(pattern: str, words: str) -> str:
    return " ".join(re.sub(rf"\b(?:{pattern})\b", "", words).split())
