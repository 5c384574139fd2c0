"""Dataclass rows as numpy record arrays, on which compiled code runs."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import fields
from functools import cache
from itertools import starmap
from operator import attrgetter
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np

_FIELD_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


def records(kind: type, rows: Sequence[object]) -> Any:
    """A kernel reads `array[i].field`, and Python `array["field"]`."""
    dtype, values = layout(kind)
    return np.array([values(row) for row in rows], dtype=dtype)


def blank(kind: type, count: int) -> Any:
    """Rows of zeros."""
    return np.zeros(count, layout(kind)[0])


def repeated(row: object, count: int) -> Any:
    """Rows that are all like this one."""
    one = records(type(row), [row])
    return np.frombuffer(bytearray(one.tobytes() * count), one.dtype)


def stacked(kind: type, arrays: Iterable[Any]) -> Any:
    """A new array of all their rows. numpy's own copying goes field by field, and is many times slower."""
    return np.frombuffer(bytearray().join([array.view(np.uint8).data for array in arrays]), layout(kind)[0])


def ranges(firsts: Any, counts: Any) -> Any:
    """The numbers of so many rows from each of `firsts` on."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def unpacked(kind: type, array: Any) -> list[Any]:
    return list(starmap(kind, array.tolist()))


@cache
def layout(kind: type) -> tuple[np.dtype[Any], Callable[[object], Any]]:
    """The record type, and the function that gives a row's values."""
    columns = [(field.name, _FIELD_TYPES[cast(type, field.type)]) for field in fields(kind)]
    values = attrgetter(*(name for name, _ in columns))
    return np.dtype(columns, align=True), values if len(columns) > 1 else lambda row: (values(row),)


@cache
def members(kind: type) -> dict[str, tuple[type, bool]]:
    """For each field of a dataclass of tables: its type of row, and whether it is a list of them or a single one."""
    return {f.name: (cast(type, (*get_args(f.type), f.type)[0]), bool(get_args(f.type))) for f in fields(kind)}


class _RowsOnDemand:
    """Stands in for a large table of which few rows are used."""

    def __init__(self, kind: type, array: Any) -> None:
        self._kind, self._array, self._made = kind, array, dict[int, Any]()

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, at: int | slice) -> Any:
        if isinstance(at, slice):
            return [self[index] for index in range(*at.indices(len(self)))]
        if at not in self._made:
            self._made[at] = self._kind(*self._array[at].tolist())
        return self._made[at]


class Packed:
    """A dataclass of tables, with a record array for each field. A compiled function takes it in its place."""

    def __init__(self, kind: type, **arrays: Any) -> None:
        self.kind, self._arrays = kind, {name: arrays[name] for name in members(kind)}
        self._addresses = np.array([array.ctypes.data for array in self._arrays.values()], np.uint64)
        self.address = self._addresses.ctypes.data
        self.__dict__ |= self._arrays

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def unpack(self, on_demand: Collection[str] = ()) -> Any:
        """A copy that plain Python can work on. The rows of the tables `on_demand` are made as they are read."""
        tables = (
            ((_RowsOnDemand if name in on_demand else unpacked)(row, self._arrays[name]), is_list)
            for name, (row, is_list) in members(self.kind).items()
        )
        return self.kind(*(rows if is_list else rows[0] for rows, is_list in tables))

    def update(self, tables: object) -> None:
        """Takes the values of such a copy."""
        for name, (row, is_list) in members(self.kind).items():
            self._arrays[name][:] = records(row, getattr(tables, name) if is_list else [getattr(tables, name)])
