"""EtherNet/IP: the named tags of Allen-Bradley's Logix and Micro800 controllers."""

import asyncio
from collections.abc import AsyncIterator, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from pylogix import PLC

from batchpace.model.connections import Connection
from batchpace.model.registers import LogixAddress
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.values import shortest
from batchpace_adapters.polling.link import Poll, Polled

_NO_SUCH_TAG = ("Path segment error", "Path destination unknown")


@asynccontextmanager
async def connected(connection: Connection, addresses: Collection[LogixAddress]) -> AsyncIterator[Poll]:
    slot = urlsplit(connection.url).path.strip("/")
    plc = PLC(connection.host, int(slot) if slot.isdecimal() else 0, connection.timeout, slot == "micro800")
    plc.Port, names = connection.port, sorted({address.name for address in addresses})
    plc.conn.msg_socket.close()  # It is only for listening, and the library never closes it.

    def read() -> Polled:
        answers = dict(zip(names, plc.Read(names), strict=False))
        if not plc.conn.SocketConnected or len(answers) < len(names):
            raise LinkError("the controller cannot be reached, does not answer in time, or is not in that slot")
        return {one: _value(answers[one.name].Value, answers[one.name].Status) for one in addresses}

    # The library blocks. With one thread, closing waits its turn behind a read that is under way.
    thread = ThreadPoolExecutor(1, "enip")

    async def poll() -> Polled:
        try:
            return await asyncio.wait_for(
                asyncio.wrap_future(thread.submit(read)), (len(names) + 2) * connection.timeout
            )
        except (TimeoutError, asyncio.CancelledError):
            plc.conn.Socket.close()  # The library reads for ever from a socket that was closed in mid-answer.
            raise

    try:
        yield poll
    finally:
        thread.submit(plc.Close)
        thread.shutdown(wait=False)


def _value(value: object, status: str) -> tuple[object, str]:
    if status != "Success":
        return None, "the controller has no such tag" if status in _NO_SUCH_TAG else f"the read failed: {status}"
    if isinstance(value, bytes | bytearray | list):
        return None, "it is a structure or an array; name one of its members"
    return shortest(value) if isinstance(value, float) else value, ""
