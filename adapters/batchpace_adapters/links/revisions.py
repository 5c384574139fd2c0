"""Tells a unit's finished status from one that its PLC is still changing."""

from collections.abc import Mapping
from time import monotonic

_SETTLED_S = 0.5

Values = Mapping[str, object]


class Revisions:
    """Tags that differ under the same revision are half-way through a change.

    If they stay that way they are believed after all: a PLC that forgot to count must not hide a switch to manual.
    """

    def __init__(self) -> None:
        self._believed: dict[str, Values] = {}
        self._doubted: dict[str, tuple[Values, float]] = {}

    def believe(self, unit: str, values: Values) -> bool:
        known = self._believed.get(unit, values)
        if known != values and known.get("revision") == values.get("revision"):
            doubted, since = self._doubted.get(unit, (None, 0.0))
            if doubted != values:
                self._doubted[unit] = values, monotonic()
                return False
            if monotonic() - since < _SETTLED_S:
                return False
        self._doubted.pop(unit, None)
        self._believed[unit] = values
        return True
