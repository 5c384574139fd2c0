"""How records and inputs are written in the journal. The names here are the format: classes may change theirs."""

import json
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from batchpace import messages
from batchpace.control import effects, facts, records, requests
from batchpace.model.errors import InputError
from batchpace.model.refits import Refit, StepName
from batchpace.ports import ADVISED, ARCHIVE, LOSSES, OLD_CLEANINGS, OLD_FACTS, OLD_FORECASTS
from batchpace.scheduling.plan import Key

Row = tuple[str, str, str | None]
"""Table, key and value, the last two as JSON."""

TABLES: dict[str, tuple[Any, Any]] = {
    "plant": (str, records.PlantIdentity),
    "orders": (str, records.OrderRecord),
    "runs": (Key, records.StepRun),
    "facts": (tuple[str, int], facts.StoredFact),
    "recipes": (str, str),
    "layouts": (str, str),
    "counters": (str, int),
    "sensors": (tuple[str, str], records.SensorUse),
    "overrides": (Key, records.StepOverride),
    "units": (str, records.UnitRecord),
    "commands": (str, records.PendingCommand),
    "filters": (Key, dict[str, Any]),
    "samples": (Key, tuple[records.SampleRecord, ...]),
    "cleanings": (str, tuple[records.CleaningRun, ...]),
    "stock": (str, records.StockRecord),
    "trends": (Key, records.TrendRecord),
    "past_trends": (Key, records.TrendRecord),
    "alarms": (tuple[str, str, str], float),
    "forecasts": (Key, tuple[float, float, float]),
    "refits": (StepName, Refit),
    "plans": (str, tuple[records.PlannedStep, ...]),
    "archived": (str, int),
    LOSSES: (str, str),
    effects.NOTIFIED: (str, float),
    ARCHIVE: (str, records.ArchivedOrder),
    ADVISED: (Key, tuple[tuple[str, ...], float]),
    OLD_CLEANINGS: (tuple[str, float], records.CleaningRun),
    OLD_FACTS: (int, facts.StoredFact),
    OLD_FORECASTS: (Key, tuple[float, float, float]),
}
INPUTS: dict[str, type] = {
    "status": messages.UnitStatus,
    "reading": messages.Reading,
    "observation": facts.Observation,
    "down": effects.UnitDown,
    "steered": effects.Steered,
    "clock": effects.ClockJumped,
    **requests.KINDS,
}
INPUT_NAMES = {kind: name for name, kind in INPUTS.items()}


def encode(store: effects.Store) -> Row:
    """A change as the journal keeps it."""
    keys, values = TABLES[store.table]
    return store.table, to_json(keys, store.key), None if store.value is None else to_json(values, store.value)


def to_json(kind: Any, value: object) -> str:
    try:
        return _adapter(kind).dump_json(value).decode()
    except ValueError:
        # Half of a surrogate pair, which JSON from outside can hold, has no UTF-8 form.
        return json.dumps(_adapter(kind).dump_python(value), ensure_ascii=False).encode(errors="replace").decode()


def from_json(kind: Any, text: str) -> Any:
    try:
        return _adapter(kind).validate_json(text)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].lower()
        raise InputError(f"the journal holds a record that cannot be read ({cause}): {text[:100]}") from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A bare dataclass takes no config, and by default an infinity is written as a null that cannot be read back.
    return TypeAdapter(kind | None, config=ConfigDict(ser_json_inf_nan="constants"))
