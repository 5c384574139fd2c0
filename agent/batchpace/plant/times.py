"""Durations and times as people write and read them."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

_SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}
_PART = re.compile(r"(\d+\.?\d*|\.\d+)\s*(d|h|min|ms|s)\s*")


def parse_duration(text: str) -> float:
    """Seconds in a text such as `4h30min`."""
    if not re.fullmatch(f"(?:{_PART.pattern})+", text.strip()):
        raise ValueError(f"{text!r} is not a duration; write it with a unit, like 90s, 30min, 4h30min or 7d")
    return sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(text))


def parse_time(text: str, zone: ZoneInfo) -> datetime:
    """An ISO 8601 time, in `zone` unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} is not a time; write it like 2027-03-01 08:00") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def spell_duration(seconds: float) -> str:
    """A duration for people to read, in its two largest units: `1 h 40 min`."""
    size = abs(seconds)
    if round(size) < 60:
        return f"{size:.0f} s"
    if round(size / 60) < 48 * 60:
        parts = zip(divmod(round(size / 60), 60), ("h", "min"), strict=True)
    else:
        parts = zip(divmod(round(size / 3600), 24), ("d", "h"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def spell_time(unix_s: float, zone: ZoneInfo) -> str:
    """An instant for people to read, on the plant's clock: `Mon 01 Mar 08:00`."""
    return datetime.fromtimestamp(unix_s, zone).strftime("%a %d %b %H:%M")
