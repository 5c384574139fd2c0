"""Groups registers into requests, and makes values of them. It serves Modbus and S7."""

import struct
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass

from batchpace.model.registers import FORMATS, RegisterAddress
from batchpace_adapters.links.values import shortest
from batchpace_adapters.polling.link import Polled

_MOST_REGISTERS = 120


@dataclass(frozen=True, slots=True)
class RegisterBlock:
    """Neighbouring registers that one request reads. It spans no gap, which many devices would refuse."""

    members: tuple[RegisterAddress, ...]

    @property
    def lead(self) -> RegisterAddress:
        return self.members[0]

    @property
    def count(self) -> int:
        return max(one.number + one.count for one in self.members) - self.lead.number


class ReadError(Exception):
    """Why a block has no values. With `by_address`, some of its members may be readable by themselves."""

    def __init__(self, fault: str, by_address: bool = False) -> None:
        super().__init__(fault)
        self.by_address = by_address


class BlockPoller:
    """A register or a device that fails spoils only its own tags."""

    def __init__(self, addresses: Iterable[RegisterAddress], read: Callable[[RegisterBlock], Awaitable[bytes]]) -> None:
        self._blocks, self._read = blocks_of(addresses), read

    async def poll(self) -> Polled:
        found: Polled = {}
        waiting = list(self._blocks)
        while waiting:
            block = waiting.pop(0)
            try:
                data, first = await self._read(block), block.lead.number
                found |= {one: value_of(one, data[(one.number - first) * one.width :]) for one in block.members}
            except ReadError as error:
                found |= dict.fromkeys(block.members, (None, str(error)))
                if error.by_address and len(block.members) > 1:
                    self._blocks.remove(block)
                    self._blocks += (singles := [RegisterBlock((one,)) for one in block.members])
                    waiting += singles
        return found


def blocks_of(addresses: Iterable[RegisterAddress]) -> list[RegisterBlock]:
    blocks: list[RegisterBlock] = []
    for address in sorted(set(addresses), key=lambda one: (one.device, one.table, one.number)):
        if blocks and _adjoins(blocks[-1], address):
            blocks[-1] = RegisterBlock((*blocks[-1].members, address))
        else:
            blocks.append(RegisterBlock((address,)))
    return blocks


def _adjoins(block: RegisterBlock, address: RegisterAddress) -> bool:
    lead, offset = block.lead, address.number - block.lead.number
    is_same_table = (lead.device, lead.table) == (address.device, address.table)
    return is_same_table and offset <= block.count and offset + address.count <= _MOST_REGISTERS


def value_of(address: RegisterAddress, data: bytes) -> tuple[object, str]:
    """The value at the start of the data, or why there is none."""
    if len(data) < address.count * address.width:
        return None, "the answer is too short"
    words = [data[at * address.width :][: address.width] for at in range(address.count)]
    ordered = words[::-1] if address.order in ("cdab", "dcba") and address.type != "char" else words
    data = b"".join(word[::-1] if address.order in ("badc", "dcba") else word for word in ordered)[: address.size]
    if address.type == "bool":
        return bool(int.from_bytes(data) >> address.bit & 1), ""
    if address.type == "char":
        return data.decode("latin-1"), ""
    if address.type == "string":
        if data[1] > min(data[0], address.size - 2):
            return None, f"it is no STRING, or has more than {address.size - 2} letters"
        return data[2 : 2 + data[1]].decode("latin-1"), ""
    (value,) = struct.unpack(">" + FORMATS[address.type], data)
    return shortest(value) if address.type == "float32" else value, ""
