"""How large a Parquet file says that it unpacks to. polars does not tell, and finds out by unpacking it."""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO

_ROW_GROUPS, _COLUMNS, _METADATA, _VALUES, _UNPACKED, _PACKED = 4, 1, 3, 5, 6, 7
"""Field numbers in the format's parquet.thrift."""
_BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 3, 7, 8, 9, 10, 12
"""Types in Thrift's compact protocol. Those below `_BYTE` are booleans, and the rest up to `_DOUBLE` are integers."""


def chunk_sizes(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """For each column of each row group: how many values it has, and its bytes unpacked and packed."""
    end = file.seek(-8, io.SEEK_END)
    file.seek(end - int.from_bytes(file.read(4), "little"))
    for group in _value(file, _STRUCT).get(_ROW_GROUPS, ()):
        for column in group[_COLUMNS]:
            yield column[_METADATA][_VALUES], column[_METADATA][_UNPACKED], column[_METADATA][_PACKED]


def _value(file: BinaryIO, kind: int) -> Any:
    if kind == _STRUCT:
        fields, number = {}, 0
        while head := file.read(1)[0]:
            number = number + (head >> 4) if head >> 4 else _varint(file) >> 1
            fields[number] = _value(file, head & 15) if head & 15 >= _BYTE else None  # A boolean is in its head.
        return fields
    if kind in (_LIST, _SET):
        head = file.read(1)[0]
        return [_value(file, head & 15) for _ in range(head >> 4 if head >> 4 < 15 else _varint(file))]
    if kind in (_DOUBLE, _BINARY):
        return file.seek(8 if kind == _DOUBLE else _varint(file), io.SEEK_CUR)
    return file.read(1)[0] if kind <= _BYTE else _varint(file) >> 1


def _varint(file: BinaryIO) -> int:
    found = shift = 0
    while (byte := file.read(1)[0]) > 127:
        found, shift = found | (byte & 127) << shift, shift + 7
    return found | byte << shift
