"""Siemens S7, by the classic protocol: data blocks that are not optimized, markers, inputs and outputs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

from snap7 import Area, AsyncClient
from snap7.error import S7ConnectionError, S7Error, S7ProtocolError, S7TimeoutError

from batchpace.model.connections import Connection
from batchpace.model.registers import RegisterAddress
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.polling.link import Poll
from batchpace_adapters.polling.registers import BlockPoller, ReadError, RegisterBlock

_AREAS = {"db": Area.DB, "m": Area.MK, "i": Area.PE, "q": Area.PA}
_ADVICE = "a data block must exist, be long enough and not be optimized, and the PLC must permit PUT/GET"


@asynccontextmanager
async def connected(connection: Connection, addresses: Collection[RegisterAddress]) -> AsyncIterator[Poll]:
    logging.getLogger("snap7").setLevel(logging.CRITICAL + 1)
    rack, slot = map(int, (urlsplit(connection.url).path.strip("/") or "0/1").split("/"))
    client = AsyncClient()

    async def read(block: RegisterBlock) -> bytes:
        lead = block.lead
        try:
            async with asyncio.timeout(connection.timeout):
                return bytes(await client.read_area(_AREAS[lead.table], lead.device, lead.number, block.count))
        except S7TimeoutError:
            raise TimeoutError from None
        except S7ConnectionError:
            raise ConnectionResetError from None
        except S7ProtocolError as error:
            raise ReadError(f"the PLC refuses the read ({error}); {_ADVICE}", by_address=True) from None

    try:
        try:
            async with asyncio.timeout(connection.timeout):
                await client.connect(connection.host, rack, slot, connection.port)
        except S7Error:
            raise LinkError(f"the PLC cannot be reached, or has no CPU in rack {rack}, slot {slot}") from None
        yield BlockPoller(addresses, read).poll
    finally:
        with suppress(OSError, S7Error):
            async with asyncio.timeout(connection.timeout):
                await client.disconnect()
