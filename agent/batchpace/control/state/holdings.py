"""What each unit holds, and has held."""

from collections.abc import Iterable, Iterator

from batchpace.control.records import Stay


class Holdings:
    def __init__(self) -> None:
        self._stays: dict[str, dict[str, list[Stay]]] = {}
        self._inside: dict[str, list[Stay]] = {}
        self._last: dict[str, Stay | None] = {}
        self.versions: dict[str, int] = {}
        """Unit → a number that rises whenever one of its stays changes."""

    def replace(self, order: str, old: Iterable[Stay], new: Iterable[Stay]) -> None:
        stays: dict[str, list[Stay]] = {stay.unit: [] for stay in old}
        for stay in new:
            stays.setdefault(stay.unit, []).append(stay)
        for unit, own in stays.items():
            self.versions[unit] = self.versions.get(unit, 0) + 1
            by_order = self._stays.setdefault(unit, {})
            by_order.update({order: own}) if own else by_order.pop(order, None)
            others = [stay for stay in self._inside.get(unit, ()) if stay.order != order]
            self._inside[unit] = sorted([*others, *(stay for stay in own if stay.left is None)], key=_by_entry)
            last, latest = self._last.get(unit), _latest(own)
            if last and latest and _by_leaving(latest) >= _by_leaving(last):
                self._last[unit] = latest
            elif last is None or last.order == order:
                self._last.pop(unit, None)

    def inside(self, unit: str) -> list[Stay]:
        """The stays that are not known to be over, oldest first."""
        return self._inside.get(unit, [])

    def last(self, unit: str) -> Stay | None:
        """The latest stay that is over."""
        if unit not in self._last:
            self._last[unit] = _latest(self.all_in(unit))
        return self._last[unit]

    def with_last(self, unit: str) -> list[Stay]:
        """The stays that were over after the latest had begun."""
        last = self.last(unit)
        return [stay for stay in self.all_in(unit) if last and (stay.left or 0.0) > last.entered]

    def all_in(self, unit: str) -> Iterator[Stay]:
        return (stay for stays in self._stays.get(unit, {}).values() for stay in stays)


def _latest(stays: Iterable[Stay]) -> Stay | None:
    return max((stay for stay in stays if stay.left is not None), key=_by_leaving, default=None)


def _by_entry(stay: Stay) -> float:
    return stay.entered


def _by_leaving(stay: Stay) -> tuple[float, float]:
    return stay.left or 0.0, stay.entered
