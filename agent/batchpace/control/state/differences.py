"""What differs between two plant files, for the audit trail."""

from collections.abc import Iterator
from typing import Any

from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration

_DURATIONS = {"duration", "per_quantity", "time", "transfer", "min_wait", "max_wait", "within", "fill_within"}
_DURATIONS |= {"valid_for", "shelf_life", "every", "stale_after", "fresh_for", "sample_every", "for"}
_UNSPELT = ("connections", "webhooks", "model")
"""Their values are long, or may be secret."""


def differences(old: Plant, new: Plant) -> list[str]:
    """As in `recipes.pale.steps.mash.uses.malt from 19 to 20`."""
    return list(_between(old.model_dump(by_alias=True), new.model_dump(by_alias=True), ()))


def _between(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[str]:
    if old == new:
        return
    name = ".".join(path)
    if path[-1:] == ("steps",):
        if sorted(names := [step["name"] for step in old]) == sorted(others := [step["name"] for step in new]):
            yield from [f"{name} are in another order"] * (names != others)
        old, new = ({step["name"]: step for step in steps} for steps in (old, new))
    if isinstance(old, dict) and isinstance(new, dict) and path[-1:] != ("model",):
        for key in {**old, **new}:
            if key in old and key in new:
                yield from _between(old[key], new[key], (*path, key))
            else:
                yield f"{'.'.join((*path, key))} was {'added' if key in new else 'removed'}"
    elif any(key in _UNSPELT for key in path) or any(isinstance(each, dict | tuple | list) for each in (old, new)):
        yield f"{name} was changed"
    else:
        yield f"{name} from {_spell(path, old)} to {_spell(path, new)}"


def _spell(path: tuple[str, ...], value: object) -> str:
    if not isinstance(value, float):
        return "none" if value is None else str(value)
    is_time = path[-1] in _DURATIONS or path[-2:] == ("during", "at") or path[:3:2] == ("changeovers", "matrix")
    return spell_duration(value) if is_time and value < float("inf") else f"{value:g}"
