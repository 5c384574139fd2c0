"""Sparkplug B's payload, which is a Protocol Buffers message."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from time import time
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from batchpace_adapters.links.values import shortest

MOST_BYTES = 16 * 2**20
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN = 11
_GOOD = 192
_MOST_DEPTH = 8
# The fields that are read, by their numbers in the specification. Text is taken as bytes, as it may not be UTF-8.
_SCHEMA = {
    "Payload": "1 timestamp uint64, 2 metrics Metric*, 3 seq uint64, 4 uuid bytes, 5 body bytes",
    "Metric": "1 name bytes, 2 alias uint64, 3 timestamp uint64, 4 datatype uint32, 5 is_historical bool, "
    "7 is_null bool, 9 properties PropertySet, 10 int_value uint32, 11 long_value uint64, 12 float_value float, "
    "13 double_value double, 14 boolean_value bool, 15 string_value bytes, 18 template_value Template",
    "Template": "2 metrics Metric*, 5 is_definition bool",
    "PropertySet": "1 keys bytes*, 2 values PropertyValue*",
    "PropertyValue": "3 int_value uint32",
}
_VALUES = ("float_value", "double_value", "int_value", "long_value", "boolean_value", "string_value")


def _payload_class() -> Any:
    file, kinds = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto"), descriptor_pb2.FieldDescriptorProto
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, name, type_ in map(str.split, fields.split(",")):
            label, type_ = kinds.LABEL_REPEATED if "*" in type_ else kinds.LABEL_OPTIONAL, type_.rstrip("*")
            kind = {"type_name": type_} if type_ in _SCHEMA else {"type": f"TYPE_{type_.upper()}"}
            described.field.add(name=name, number=int(number), label=label, **kind)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


@dataclass(slots=True)
class Metric:
    """Outside a birth it may have only its alias, and no `datatype`."""

    name: str
    alias: int | None
    datatype: int
    raw: object
    """None if it is null, or of a kind that no tag can be."""
    at: float | None
    good: bool
    historical: bool

    def value(self, datatype: int) -> object:
        """A negative number travels as an unsigned one, of its own width or a greater one. Raises `ValueError`."""
        if not isinstance(self.raw, int):
            return self.raw
        if bits := _SIGNED_BITS.get(datatype):
            return (self.raw + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        if not datatype and self.raw.bit_length() in _SIGNED_BITS.values():
            raise ValueError("it may be a negative number, which only its birth can tell")
        return self.raw


def decode(data: bytes) -> tuple[int | None, list[Metric]]:
    """The `seq` and the metrics. Raises `ValueError`. A template's members become metrics named `TEMPLATE/MEMBER`."""
    try:
        payload = Payload.FromString(data)
        if payload.uuid == _COMPRESSED:
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # DEFLATE or GZIP, by its header.
            payload = Payload.FromString(inflater.decompress(payload.body, MOST_BYTES))
            if not inflater.eof:
                raise DecodeError
    except (DecodeError, zlib.error):
        raise ValueError("the payload is not Sparkplug B") from None
    return payload.seq if payload.HasField("seq") else None, list(_metrics(payload, payload.timestamp, "", 0))


def rebirth_request() -> bytes:
    metric = {"name": b"Node Control/Rebirth", "datatype": _BOOLEAN, "boolean_value": True}
    return bytes(Payload(timestamp=round(1000 * time()), metrics=[metric]).SerializeToString())


def _metrics(owner: Any, sent_ms: int, prefix: str, depth: int) -> Iterator[Metric]:
    for one in owner.metrics:
        name, at_ms = one.name.decode(errors="replace"), one.timestamp or sent_ms
        alias = one.alias if one.HasField("alias") and not depth else None
        yield Metric(
            prefix + name, alias, one.datatype, _raw(one), at_ms / 1000 or None, _is_good(one), one.is_historical
        )
        if one.HasField("template_value") and depth < _MOST_DEPTH and not one.template_value.is_definition:
            # Until its birth has named it, a template that came by alias goes by that.
            yield from _metrics(one.template_value, at_ms, f"{prefix}{name or f'#{alias}'}/", depth + 1)


def _raw(metric: Any) -> object:
    if metric.is_null or not (field := next(filter(metric.HasField, _VALUES), None)):
        return None
    if isinstance(value := getattr(metric, field), bytes):
        return value.decode(errors="replace")
    return shortest(value) if field == "float_value" else value


def _is_good(metric: Any) -> bool:
    if not metric.HasField("properties"):
        return True
    quality = dict(zip(metric.properties.keys, metric.properties.values, strict=False)).get(b"Quality")
    return quality is None or not quality.HasField("int_value") or quality.int_value == _GOOD
