"""Looks at every node of a connection, for `check --connect`."""

import asyncio
from dataclasses import replace
from time import monotonic, time

from asyncua import ua

from batchpace.model.tags import Tag, TagMap
from batchpace_adapters.links.findings import Finding, is_simulated
from batchpace_adapters.opcua.session import Session, plain
from batchpace_adapters.opcua.variants import TimeNode, fit, read_time_node, read_types

_MAY_WRITE = 1 << ua.AccessLevel.CurrentWrite
_MUST_HOLD: dict[str, str | int] = {"STRING": "text", "DINT": 2**31 - 1, "INT": 9, "REAL": 1}
_NO_VALUE_YET = "BadWaitingForInitialData"


async def inspect_nodes(session: Session, tags: TagMap, heartbeat_timeout_s: float) -> list[Finding]:
    values = await _first_values(session, tags, heartbeat_timeout_s)
    types = await read_types(session, tags.used, values)
    rights = await session.read(tags.used, ua.AttributeIds.UserAccessLevel)
    found: dict[Tag | str, Finding] = {}
    for tag, right in zip(tags.used, rights, strict=True):
        found[tag if tag.unit else tag.name] = await _finding(session, tags, tag, types[tag], values[tag], plain(right))

    async def beat_now() -> object:
        return plain((await session.read([tags.tags["", "heartbeat"]]))[0])

    if "heartbeat" in found and not is_simulated(tags, found.values()):
        found["heartbeat"] = await found["heartbeat"].once_moved(beat_now, heartbeat_timeout_s)
    return list(found.values())


async def _first_values(session: Session, tags: TagMap, timeout_s: float) -> dict[Tag, ua.DataValue]:
    """A gateway has none until it has polled its PLC. A sensor may take much longer, and is not waited for."""
    sensors, awaited, began = list(tags.signals), [tag for tag in tags.used if not tag.signal], monotonic()
    values: dict[Tag, ua.DataValue] = {}
    while awaited:
        values |= zip(awaited, await session.read(awaited), strict=True)
        awaited = [tag for tag in awaited if _quality(values[tag]) == _NO_VALUE_YET and monotonic() - began < timeout_s]
        await asyncio.sleep(0.2 if awaited else 0)
    read = await session.read_patiently([session.nodes[tag] for tag in sensors])
    return values | {tag: session.member_of(tag, value) for tag, value in zip(sensors, read, strict=True)}


def _quality(read: ua.DataValue) -> str:
    return str(read.StatusCode.name) if read.StatusCode else "Good"


async def _finding(
    session: Session, tags: TagMap, tag: Tag, type_: ua.VariantType | str, read: ua.DataValue, rights: int | None
) -> Finding:
    if isinstance(type_, str):
        return Finding(tag, note="optional, and not there") if tag.optional else Finding(tag, fault=type_)
    stamp = read.SourceTimestamp
    age_s = time() - stamp.timestamp() if stamp and stamp.year > 2000 else None
    finding = Finding(tag, plain(read), type_.name, _quality(read), age_s)
    if finding.quality == _NO_VALUE_YET and tag.signal:
        return replace(finding, note="no value yet")
    if fault := session.fault(tag, read.StatusCode):
        return replace(finding, fault=f"its quality is {fault}" if fault == finding.quality else fault)
    try:
        if tag.written and rights is not None and not rights & _MAY_WRITE:
            raise ValueError("this user may not write it")
        if tag.type == "DT":
            return _time_finding(finding, await read_time_node(session, tag, type_))
        _check(tags, finding, type_)
    except ValueError as error:
        return replace(finding, fault=str(error))
    return finding.judged(tags)


def _time_finding(finding: Finding, node: TimeNode) -> Finding:
    node.fit(time())
    return replace(finding, note=node.form and f"gets {node.form}")


def _check(tags: TagMap, finding: Finding, type_: ua.VariantType) -> None:
    tag = finding.tag
    if tag.signal and finding.quality == "GoodLocalOverride":
        raise ValueError("someone has forced its value, so it counts as a bad reading")
    if tag in tags.steered and type_ not in (ua.VariantType.Float, ua.VariantType.Double):
        raise ValueError(
            f"steering moves it by fractions, which {type_.name} cannot hold; make it a REAL or drop `steer`"
        )
    if tag.written or (tag.name == "heartbeat" and tags.units):
        fit(_MUST_HOLD[tag.type], type_)
