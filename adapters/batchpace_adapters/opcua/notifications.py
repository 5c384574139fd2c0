"""Decodes the answer to a Publish request.

The library builds several objects for each sample, in one go for the whole message. At 10,000 samples a second that
is a third of a core, and stalls the agent's ticks. So plain numbers are decoded here, lazily, and the rest there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from struct import Struct

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary, variant_from_binary

from batchpace_adapters.links.errors import LinkError

Sample = tuple[int, object, int, float | None]
"""Client handle, value, status code, and the source's Unix time."""

# Built-in type → struct format, and the parts of a DataValue after its value (OPC UA part 6, 5.2.2.17).
_NUMBERS = {type_: Struct("<" + code) for type_, code in enumerate("?bBhHiIqQfd", start=1)}
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME = 0x01, 0x02, 0x04
_TAIL = ((_HAS_STATUS, "I"), (_HAS_SOURCE_TIME, "q"), (0x10, "2x"), (0x08, "8x"), (0x20, "2x"))
_HEAD, _MESSAGE = Struct("<IB"), Struct("<?I8x")
_DATA_CHANGE = ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary
_STATUS_CHANGE = ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary


@dataclass(frozen=True, slots=True)
class NotificationMessage:
    """One notification message. Without `bodies` it is a keep-alive."""

    sequence: int
    more: bool
    """The server had more samples than fitted."""
    sent_at: float | None
    """By the server's clock."""
    bodies: tuple[bytes, ...]

    def samples(self) -> Iterator[Sample]:
        for body in self.bodies:
            yield from _samples(body)


def decode(data: Buffer) -> NotificationMessage:
    nodeid_from_binary(data)
    header = struct_from_binary(ua.ResponseHeader, data)
    header.ServiceResult.check()
    # Not the message's own PublishTime, which node-opcua leaves empty.
    sent_at = header.Timestamp.timestamp() if header.Timestamp.year > 1601 else None
    data.skip(4)  # The subscription: there is only one.
    data.skip(4 * max(Primitives.Int32.unpack(data), 0))
    more, sequence = _MESSAGE.unpack(data.read(_MESSAGE.size))
    bodies = []
    for _ in range(Primitives.Int32.unpack(data)):
        kind = nodeid_from_binary(data).Identifier
        body = data.read(Primitives.Int32.unpack(data)) if Primitives.Byte.unpack(data) else b""
        if kind == _STATUS_CHANGE:
            raise LinkError("the server ended the subscription")
        if kind == _DATA_CHANGE:
            bodies.append(bytes(body))
    return NotificationMessage(sequence, more, sent_at, tuple(bodies))


def value_of(variant: ua.Variant) -> object:
    """In OPC UA a null String is an empty one. A Null variant is no value at all."""
    return "" if variant.Value is None and variant.VariantType == ua.VariantType.String else variant.Value


def _samples(body: bytes) -> Iterator[Sample]:
    at = 4
    for _ in range(int.from_bytes(body[:4], "little", signed=True)):
        handle, mask = _HEAD.unpack_from(body, at)
        at += _HEAD.size
        value = None
        if mask & _HAS_VALUE:
            if layout := _NUMBERS.get(body[at]):
                (value,) = layout.unpack_from(body, at + 1)
                at += 1 + layout.size
            else:
                rest = Buffer(body, at)
                value = value_of(variant_from_binary(rest))
                at = len(body) - len(rest)
        tail = _tail(mask)
        parts = tail.unpack_from(body, at)
        at += tail.size
        yield (
            handle,
            value,
            parts[0] if mask & _HAS_STATUS else 0,
            _unix(parts[-1]) if mask & _HAS_SOURCE_TIME else None,
        )


@cache
def _tail(mask: int) -> Struct:
    return Struct("<" + "".join(code for bit, code in _TAIL if mask & bit))


def _unix(ticks_since_1601: int) -> float:
    return (ticks_since_1601 - 116_444_736_000_000_000) / 10_000_000
