"""Modbus TCP."""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from time import monotonic

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from batchpace.model.connections import Connection
from batchpace.model.registers import RegisterAddress
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.polling.link import Poll, Polled
from batchpace_adapters.polling.registers import BlockPoller, ReadError, RegisterBlock

_LEAVE_ALONE_S = 30.0
_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_REFUSALS = {
    1: "the device has no such table",
    2: "the device has no such register; they count from 0",
    4: "the device reports a failure",
    6: "the device is busy",
    10: "the gateway has no way to the device",
    11: "the device behind the gateway does not answer",
}


class _Gateway:
    """Each silent device costs a timeout, so a poll tries at most one of them again."""

    def __init__(self, client: AsyncModbusTcpClient, addresses: Collection[RegisterAddress]) -> None:
        self._client, self._poller = client, BlockPoller(addresses, self._read)
        self._devices = {address.device for address in addresses}
        self._silent_at: dict[int, float] = {}

    async def poll(self) -> Polled:
        for device, since in list(self._silent_at.items())[:1]:
            if monotonic() - since >= _LEAVE_ALONE_S:
                del self._silent_at[device]
        found = await self._poller.poll()
        if self._devices == self._silent_at.keys():
            raise TimeoutError
        return found

    async def _read(self, block: RegisterBlock) -> bytes:
        lead, silent = block.lead, ReadError(f"the device {block.lead.device} does not answer")
        if lead.device in self._silent_at:
            raise silent
        try:
            read = getattr(self._client, _READS[lead.table])
            answer = await read(lead.number, count=block.count, device_id=lead.device)
        except ModbusException:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None  # The library reports that as a fault of its own.
            if not self._client.connected:
                raise ConnectionResetError from None
            self._silent_at[lead.device] = monotonic()
            raise silent from None
        if answer.isError():
            code = answer.exception_code
            raise ReadError(_REFUSALS.get(code, f"the device refuses the read (code {code})"), code in (2, 3))
        return b"".join(int(word).to_bytes(2) for word in answer.registers or answer.bits)


@asynccontextmanager
async def connected(connection: Connection, addresses: Collection[RegisterAddress]) -> AsyncIterator[Poll]:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
    client = AsyncModbusTcpClient(
        connection.host, port=connection.port, timeout=connection.timeout, retries=0, reconnect_delay=0
    )
    try:
        if not await client.connect():
            raise LinkError("the device refuses the connection or cannot be reached")
        # By default the library hangs up after a few silent devices in a row.
        client.ctx.max_until_disconnect = client.ctx.count_until_disconnect = sys.maxsize
        yield _Gateway(client, addresses).poll
    finally:
        client.close()
        await asyncio.sleep(0)
