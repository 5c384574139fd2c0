"""The tables that the journal keeps, and the changes to them that it has still to be told."""

import hashlib
from collections.abc import ItemsView, Iterable, Iterator, Mapping, ValuesView
from dataclasses import replace
from typing import Any, Generic, TypeVar, get_args

from batchpace.control import records
from batchpace.control.effects import NOTIFIED, Store
from batchpace.control.facts import StoredFact
from batchpace.control.state.stored import Row, from_json, to_json
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.refits import Refit, StepName
from batchpace.ports import ADVISED, ARCHIVE, OLD_CLEANINGS, OLD_FACTS, OLD_FORECASTS
from batchpace.scheduling.plan import Key

K = TypeVar("K")
V = TypeVar("V")
_NEW_UNIT, _NO_OVERRIDE = records.UnitRecord(), records.StepOverride()


class StoredTable(Mapping[K, V], Generic[K, V]):
    """A mapping that lists each change in `changes`."""

    def __init__(self, name: str, changes: list[Store]) -> None:
        self._name, self._changes = name, changes
        self.rows: dict[K, V] = {}
        self.get = self.rows.get  # type: ignore[method-assign]  # Mapping's own raises and catches a KeyError.

    def __getitem__(self, key: K) -> V:
        return self.rows[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: object) -> bool:
        return key in self.rows

    def values(self) -> ValuesView[V]:
        return self.rows.values()

    def items(self) -> ItemsView[K, V]:
        return self.rows.items()

    def put(self, key: K, value: V) -> None:
        if self.rows.get(key) != value:
            self.rows[key] = value
            self._changes.append(Store(self._name, key, value))

    def drop(self, key: K) -> None:
        if self.rows.pop(key, None) is not None:
            self._changes.append(Store(self._name, key, None))


class Memory:
    """The tables, filled from a journal's rows. Their names and types here are the journal's format."""

    plant: StoredTable[str, records.PlantIdentity]
    orders: StoredTable[str, records.OrderRecord]
    facts: StoredTable[tuple[str, int], StoredFact]
    recipes: StoredTable[str, str]
    """Those with which orders have begun, as JSON."""
    layouts: StoredTable[str, str]
    """The headings of an order file that was imported → the options that it was read by."""
    counters: StoredTable[str, int]
    runs: StoredTable[Key, records.StepRun]
    """As the facts show them. They are kept so that no edit of the plant file changes the past."""
    sensors: StoredTable[tuple[str, str], records.SensorUse]
    """By the unit that the plant file has it on, and its signal."""
    overrides: StoredTable[Key, records.StepOverride]
    due: StoredTable[Key, tuple[str, ...]]
    """The starts that have been advised and not made yet → their units."""
    units: StoredTable[str, records.UnitRecord]
    commands: StoredTable[str, records.PendingCommand]
    filters: StoredTable[Key, dict[str, Any]]
    samples: StoredTable[Key, tuple[records.SampleRecord, ...]]
    cleanings: StoredTable[str, tuple[records.CleaningRun, ...]]
    stock: StoredTable[str, records.StockRecord]
    alarms: StoredTable[tuple[Any, str, str], float]
    past_trends: StoredTable[Key, records.TrendRecord]
    trends: StoredTable[Key, records.TrendRecord]
    forecasts: StoredTable[Key, tuple[float, float, float]]
    """The 5%, 50% and 95% ends that were predicted half-way through each recent step."""
    refits: StoredTable[StepName, Refit]
    plans: StoredTable[str, tuple[records.PlannedStep, ...]]
    archived: StoredTable[str, int]
    """State → how many orders in it are in the archive."""
    losses: StoredTable[str, str]
    """How the journal has found itself cut short, until a person has looked."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._changes = list[Store]()
        for name in Memory.__annotations__:
            setattr(self, name, StoredTable(name, self._changes))
        for table, key, value in rows:
            if value is not None and table not in _JOURNAL_ONLY:
                keys, values = TABLES[table]
                getattr(self, table).rows[from_json(keys, key)] = from_json(values, value)

    def copy(self) -> "Memory":
        """One whose changes go nowhere."""
        other = Memory()
        for name in Memory.__annotations__:
            getattr(other, name).rows.update(getattr(self, name).rows)
        return other

    def take_changes(self) -> list[Store]:
        changes = self._changes.copy()
        self._changes.clear()
        return changes

    def shift(self, by_s: float) -> None:
        """Moves cleanings, stock and what was to last for a while along with a clock that was set."""

        def moved(at: float | None) -> float | None:
            return None if at is None else at + by_s

        for unit, runs in list(self.cleanings.items()):
            self.cleanings.put(unit, tuple(replace(r, started=r.started + by_s, ended=moved(r.ended)) for r in runs))
        for name, stock in list(self.stock.items()):
            lots, counts = (tuple((at + by_s, amount) for at, amount in each) for each in (stock.lots, stock.counts))
            first, since = stock.first + by_s, moved(stock.since)
            self.stock.put(name, replace(stock, lots=lots, first=first, since=since, counts=counts))
        for key, override in list(self.overrides.items()):
            approved_until = override.approved_until and override.approved_until + by_s
            refused_until = moved(override.refused_until)
            self.overrides.put(key, replace(override, approved_until=approved_until, refused_until=refused_until))

    def unit(self, name: str) -> records.UnitRecord:
        return self.units.rows.get(name, _NEW_UNIT)

    def out_of_service(self, now: float) -> dict[str, float | None]:
        """Unit that a person has taken out → until when, if they said."""
        records = ((name, record) for name, record in self.units.items() if record.out_of_service)
        out = {name: record.out_until for name, record in records if (record.out_from or 0.0) <= now}
        return {name: until for name, until in out.items() if until is None or until > now}

    def override(self, key: Key) -> records.StepOverride:
        return self.overrides.rows.get(key, _NO_OVERRIDE)

    def archive(self, order: records.ArchivedOrder, by: int = 1) -> None:
        """Puts an order into the archive, or with -1 takes it out."""
        self._changes.append(Store(ARCHIVE, order.record.order.id, order if by > 0 else None))
        self.archived.put(order.record.state, self.archived.rows.get(order.record.state, 0) + by)

    def put_away(self, table: str, key: object, value: object) -> None:
        """Leaves a row to the journal alone."""
        self._changes.append(Store(table, key, value))

    def claim(self, plant: Plant, is_edit: bool = False) -> None:
        """Refuses another plant's memory, whose orders and command numbers would be acted on as if they were ours.

        An edit of the file that an agent is running with is the same plant, whatever it renames.
        """
        owner, described = None if is_edit else self.plant.get("identity"), {"units", "connections"}
        equipment = hashlib.sha256(plant.model_dump_json(include=described, exclude_defaults=True).encode()).hexdigest()
        if owner and owner.name != plant.name and owner.equipment != equipment:
            raise InputError(
                f"the journal belongs to the plant {owner.name!r}, and this file describes {plant.name!r}. "
                "Give each plant its own journal. If it is the same plant, start once under the old `name`, and then "
                "change the `name` without changing `units` or `connections`"
            )
        if owner and plant.units.keys().isdisjoint(owner.units):
            raise InputError(
                f"the journal belongs to a plant with other units, such as {owner.units[0]}. "
                "Give each plant its own journal"
            )
        for pending in self.commands.values():
            if gone := [unit for unit in pending.command.units if unit not in plant.handshake_units]:
                raise InputError(
                    f"the journal has an unanswered command to {gone[0]}, which is no longer a unit that follows the "
                    "handshake. Run the agent under the old plant file until it is settled"
                )
        self.plant.put("identity", records.PlantIdentity(plant.name, tuple(plant.units), equipment))


_JOURNAL_ONLY = {
    NOTIFIED: (str, float),
    ARCHIVE: (str, records.ArchivedOrder),
    ADVISED: (Key, tuple[tuple[str, ...], float]),
    OLD_CLEANINGS: (tuple[str, float], records.CleaningRun),
    OLD_FACTS: (int, StoredFact),
    OLD_FORECASTS: (Key, tuple[float, float, float]),
}
TABLES: dict[str, Any] = {name: get_args(kind) for name, kind in Memory.__annotations__.items()} | _JOURNAL_ONLY
"""Each table's types of key and value."""


def encode(store: Store) -> Row:
    """A change as the journal keeps it."""
    keys, values = TABLES[store.table]
    return store.table, to_json(keys, store.key), None if store.value is None else to_json(values, store.value)
