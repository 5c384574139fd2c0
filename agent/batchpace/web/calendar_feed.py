"""The starts that need a person, as an iCalendar feed (RFC 5545)."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode

MEDIA = "text/calendar"
_SHOWN_FOR_S = 900.0
_LINE_BYTES = 74


def feed(plant: Plant, view: View) -> bytes:
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//Batchpace//Tasks//EN", f"X-WR-CALNAME:{_text(plant.name)}"]
    lines += ["REFRESH-INTERVAL;VALUE=DURATION:PT5M", "X-PUBLISHED-TTL:PT5M", *_events(plant, view), "END:VCALENDAR"]
    return b"".join(map(_folded, lines))


def _events(plant: Plant, view: View) -> Iterator[str]:
    advised = {(task.order, task.step): task.at for task in view.tasks if task.advice == "wait"}
    for step in view.plan:
        key, by_hand = (step.order, step.step), not plant.is_commanded(step.units)
        modes = {view.units[unit].mode for unit in step.units}
        if key in view.runs or not (by_hand or modes != {Mode.AUTO}):
            continue
        verb, start = "Start" if by_hand or Mode.SHADOW in modes else "Approve", advised.get(key) or step.start
        place = view.orders[step.order].order.maintains or "+".join(step.units)
        yield from _event(plant, view, key, start, f"{verb} {step.order} {step.step}", place)
    counts = Counter[tuple[str, str]]()
    for each in view.cleanings:
        if each.state == "planned" and each.by_hand:
            counts[gap := (each.unit, each.before)] += 1
            yield from _event(
                plant, view, (*gap, counts[gap]), each.start, f"Clean {each.unit} for {each.before}", each.unit
            )


def _event(plant: Plant, view: View, key: object, start: float, summary: str, place: str) -> Iterator[str]:
    name = hashlib.sha256(repr((plant.name, key)).encode(errors="replace")).hexdigest()[:24]
    yield from ("BEGIN:VEVENT", f"UID:{name}@batchpace", f"DTSTAMP:{_time(view.now)}", f"DTSTART:{_time(start)}")
    yield f"DTEND:{_time(start + _SHOWN_FOR_S)}"
    yield f"SUMMARY:{_text(summary)}"
    yield f"LOCATION:{_text(place)}"
    yield from ("DESCRIPTION:The plan moves as batches do. Check the console first.", "END:VEVENT")


def _time(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y%m%dT%H%M%SZ}"


def _text(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", re.sub(r"([\\;,])", r"\\\1", text))


def _folded(line: str) -> bytes:
    """No fold falls inside a letter."""
    parts = [b""]
    for letter in (each.encode(errors="replace") for each in line):
        if len(parts[-1]) + len(letter) > _LINE_BYTES:
            parts.append(b"")
        parts[-1] += letter
    return b"\r\n ".join(parts) + b"\r\n"
