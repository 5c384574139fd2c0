"""Durations and times as people write and read them."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, available_timezones

from batchpace.model.errors import InputError
from batchpace.model.wording import nearest, quote

MAX_DURATION_S = 3653 * 86400.0
_UNITS = {
    604800.0: "w week weeks",
    86400.0: "d day days",
    3600.0: "h hr hrs hour hours",
    60.0: "min mins minute minutes",
    1.0: "s sec secs second seconds",
    0.001: "ms",
}
_SECONDS = {word: seconds for seconds, words in _UNITS.items() for word in words.split()}
DURATION_PATTERN = rf"^(\s*(\d+(\.\d*)?|\.\d+)\s*({'|'.join(_SECONDS)}))+\s*$"
_PART = re.compile(r"(\d++\.?\d*+|\.\d++)\s*+([a-z]++)\s*+")


def unit_seconds(unit: str) -> float | None:
    """The length of a unit of time such as `h` or `Minutes`."""
    return _SECONDS.get(unit.lower())


def duration_in(text: str) -> float | None:
    """Seconds in a text such as `4h30min`, however many, or None if it is no duration."""
    plain = text.strip().lower()
    parts = _PART.findall(plain) if re.fullmatch(f"(?:{_PART.pattern})+", plain) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        return None
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)


def parse_duration(text: str) -> float:
    """Seconds in a text such as `4h30min`."""
    if (seconds := duration_in(text)) is None:
        raise ValueError(f"{quote(text)} is not a duration; write it with a unit, like 90s, 30min, 4h30min or 7d")
    if seconds > MAX_DURATION_S:
        raise ValueError(f"{quote(text)} is longer than the limit of 10 years")
    return seconds


def parse_time(text: str, zone: ZoneInfo) -> datetime:
    """An ISO 8601 time, in `zone` unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{quote(text)} is not a time; write it like 2027-03-01 08:00") from None
    if not 1970 <= moment.year <= 2199:
        raise ValueError(f"{quote(text)} is not between 1970 and 2199")
    if moment.tzinfo:
        return moment
    first, second = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
    if first.timestamp() > second.timestamp():
        raise ValueError(f"{quote(text)} does not exist in {zone.key}, where the clocks go forward")
    if first.timestamp() < second.timestamp():
        choices = f"{first.isoformat()} or {second.isoformat()}"
        raise ValueError(f"{quote(text)} happens twice in {zone.key}, where the clocks go back; write {choices}")
    return first


def parse_zone(name: str) -> ZoneInfo:
    """The time zone with an IANA name such as `Europe/Amsterdam`."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        cities = {zone.rpartition("/")[2]: zone for zone in zones}
        close = nearest(name, zones, cutoff=0.8) or cities.get(nearest(name, cities, cutoff=0.8) or "")
        hint = f"did you mean {quote(close)}?" if close else "write an IANA name such as Europe/Amsterdam or UTC"
        raise InputError(f"unknown time zone {quote(name)}; {hint}") from None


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


def instant(time: datetime | str | None, zone: ZoneInfo, name: str = "--start") -> datetime:
    """A user's time on the plant's clock. By default, this minute."""
    if not time:
        return datetime.now(UTC).astimezone(zone).replace(second=0, microsecond=0)
    try:
        return parse_time(time if isinstance(time, str) else time.isoformat(), zone).astimezone(zone)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def moment(start: datetime, after_s: float | None, digits: int = 3) -> datetime | None:
    """Elapsed time, which a change of the clocks must not stretch."""
    if after_s is None or after_s == float("inf"):
        return None
    return datetime.fromtimestamp(round(start.timestamp() + after_s, digits), start.tzinfo)


def spell_moment(start: datetime, after_s: float | None) -> str:
    """As `spell_time`, and empty for a time that is not known."""
    return f"{at:%a %d %b %H:%M}" if (at := moment(start, after_s)) else ""
