"""One session with an OPC UA server: namespaces, members, and requests kept within the server's limits."""

from base64 import b64decode, b64encode
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary

from batchpace.model.addresses import node_address
from batchpace.model.connections import Connection
from batchpace.model.tags import Tag
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.tasks import race
from batchpace_adapters.opcua.connecting import Connector, is_closed
from batchpace_adapters.opcua.notifications import value_of
from batchpace_adapters.opcua.structures import Structures

_T = TypeVar("_T")

_MOST_PER_REQUEST = 100
"""Keeps the decoding of one answer to a few milliseconds of the event loop."""
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_STATUS = [ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerStatus_{name}")) for name in ("State", "CurrentTime")]
_NOT_RUNNING = [ua.ServerState[name] for name in ("Failed", "Suspended", "Shutdown", "CommunicationFault")]
_LIMITS = [
    ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_Max{name}"))
    for name in ("NodesPerRead", "NodesPerWrite", "MonitoredItemsPerCall", "NodesPerBrowse")
]
_NO_MEMBER, _TOO_SLOW = (ua.StatusCode(getattr(ua.StatusCodes, name)) for name in ("BadNoMatch", "BadTimeout"))
_ANY_AGE_MS, _PATIENCE_S, _MOST_SLOW_READS = 2.0**31 - 1, 10.0, 3
_BROWSED_AT_ONCE = 5
"""A PLC has about as few continuation points."""


class Session:
    """Reads and writes tags. Namespaces are resolved when it opens, and it fails if they change."""

    def __init__(self, client: Client, connection: Connection) -> None:
        self._client, self.connection = client, connection
        self.most_read = self.most_written = self.most_monitored = self._most_browsed = 1
        self.nodes: dict[Tag, ua.NodeId] = {}
        self.members: dict[Tag, str] = {}
        """For each tag that is a part of its node's value, the path to it."""
        self.structures = Structures(self)
        self._namespaces: list[str] = []
        self._member_faults: dict[Tag, str] = {}

    async def prepare(self, tags: Iterable[Tag]) -> None:
        self._namespaces = await self._read_namespaces()
        limits = [min(plain(value) or _MOST_PER_REQUEST, _MOST_PER_REQUEST) for value in await self.read_nodes(_LIMITS)]
        self.most_read, self.most_written, self.most_monitored, self._most_browsed = limits
        await self.locate(tags)

    async def locate(self, tags: Iterable[Tag]) -> None:
        """A node's own name may hold a `#`, so the whole name goes first."""
        for tag in tags:
            address = node_address(tag.address, self.connection.namespace)
            if address.uri not in self._namespaces:
                self.nodes[tag] = ua.NodeId()
                continue
            index, (identifier, path) = self._namespaces.index(address.uri), (address.identifier, address.member)
            if not path and "#" in identifier[3:-1] and not tag.written:
                whole = await self.read_nodes([_node(index, identifier)], ua.AttributeIds.NodeClass)
                parent, _, member = identifier.rpartition("#")
                if not _is_good(whole[0]):
                    found = await self.read_nodes([_node(index, parent)], ua.AttributeIds.NodeClass)
                    identifier, path = (parent, member) if _is_good(found[0]) else (identifier, "")
            self.nodes[tag] = _node(index, identifier)
            if path:
                self.members[tag] = path
                await self.structures.learn(self.nodes[tag])

    @contextmanager
    def noticing_closure(self) -> Iterator[None]:
        """The library reports a connection that the server has closed in many ways, a timeout among them."""
        try:
            yield
        except (TimeoutError, ConnectionError, ua.UaError):
            if is_closed(self._client):
                raise ConnectionResetError from None
            raise

    def address_of(self, node: ua.NodeId) -> str:
        name = node.Identifier
        kind = (
            "s" if isinstance(name, str) else "i" if isinstance(name, int) else "b" if isinstance(name, bytes) else "g"
        )
        uri = "".join(self._namespaces[node.NamespaceIndex :][:1])
        return f"nsu={uri};{kind}={b64encode(name).decode() if kind == 'b' else name}"

    async def server_time(self) -> object:
        """The server's own clock, if it has one. Raises if the server says that it is not running."""
        state, clock = await self.read_nodes(_STATUS)
        if plain(state) in _NOT_RUNNING:
            raise LinkError(f"the server's state is {ua.ServerState(plain(state)).name}")
        return at if isinstance(at := plain(clock), datetime) and at.year > 1601 else None

    async def check_namespaces(self) -> None:
        if await self._read_namespaces() != self._namespaces:
            raise LinkError("the server's namespaces changed")

    async def read(self, tags: Sequence[Tag], attribute: int = ua.AttributeIds.Value) -> list[ua.DataValue]:
        values = await self.read_nodes([self.nodes[tag] for tag in tags], attribute)
        return (
            list(map(self.member_of, tags, values)) if self.members and attribute == ua.AttributeIds.Value else values
        )

    async def read_nodes(
        self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value, patiently: bool = False
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        for part in chunks(nodes, self.most_read):
            request = ua.ReadRequest()
            request.Parameters = ua.ReadParameters(
                _ANY_AGE_MS * patiently, ua.TimestampsToReturn.Source, [ua.ReadValueId(n, attribute) for n in part]
            )
            timeout_s = max(_PATIENCE_S, self.connection.timeout) if patiently else None
            results += (await self.call(request, ua.ReadResponse, timeout_s)).Results
        return results

    async def read_patiently(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        """Takes what a gateway has, since it may need seconds for a fresh read. A dead device fails only its own."""
        results, slow, parts = list[ua.DataValue](), 0, list(chunks(nodes, self.most_read))
        while parts:
            part = parts.pop(0)
            try:
                results += await self.read_nodes(part, patiently=True)
            except TimeoutError:
                if (slow := slow + (len(part) == 1)) > _MOST_SLOW_READS:
                    raise
                parts[:0] = chunks(part, 1) if len(part) > 1 else ()
                results += [ua.DataValue(StatusCode=_TOO_SLOW)] * (len(part) == 1)
        return results

    def member_of(self, tag: Tag, read: ua.DataValue) -> ua.DataValue:
        if tag not in self.members or not _is_good(read):
            return read
        value, status = self.pick(tag, plain(read), 0)
        return replace(read, Value=ua.Variant(value), StatusCode=_NO_MEMBER if status else read.StatusCode)

    def pick(self, tag: Tag, whole: object, status: int) -> tuple[object, int]:
        """A member's value and status."""
        try:
            value = self.structures.member(self.nodes[tag], whole, self.members[tag])
            if isinstance(value, dict | list):
                raise ValueError("it is itself a structure or an array")
        except ValueError as error:
            self._member_faults[tag] = str(error)
            return None, status if status >> 30 else _NO_MEMBER.value
        return value, status

    async def browse(
        self, nodes: Sequence[ua.NodeId], reference: int, direction: ua.BrowseDirection = ua.BrowseDirection.Forward
    ) -> list[list[ua.ReferenceDescription]]:
        found = []
        for part in chunks(nodes, min(self._most_browsed, _BROWSED_AT_ONCE)):
            asked = [ua.BrowseDescription(node, direction, ua.NodeId(reference), True, 0, 63) for node in part]
            for node, result in zip(asked, await self._browse(asked), strict=True):
                if result.StatusCode.name == "BadNoContinuationPoints":
                    (result,) = await self._browse([node])
                found.append(list(result.References or ()))
                while result.ContinuationPoint:
                    more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
                    (result,) = await self._client.uaclient.browse_next(more)
                    found[-1] += result.References or ()
        return found

    async def write(self, values: Sequence[tuple[Tag, ua.Variant]]) -> list[ua.StatusCode]:
        results: list[ua.StatusCode] = []
        for part in chunks(values, self.most_written):
            # The value alone: Siemens and Kepware refuse a write that has a timestamp or a status.
            bare = [ua.DataValue(variant, StatusCode=None) for _, variant in part]
            results += await self._client.uaclient.write_attributes([self.nodes[tag] for tag, _ in part], bare)
        return results

    async def ask(self, request: Any, timeout_s: float | None = None) -> Buffer:
        """Sends any request, and returns the answer undecoded. A timeout of 0 waits for ever."""
        if is_closed(self._client):
            raise ConnectionResetError
        return await self._client.uaclient.protocol.send_request(request, timeout_s)

    async def call(self, request: Any, response_type: type[_T], timeout_s: float | None = None) -> _T:
        response: Any = struct_from_binary(response_type, await self.ask(request, timeout_s))
        response.ResponseHeader.ServiceResult.check()
        return response  # type: ignore[no-any-return]

    def fault(self, tag: Tag, status: ua.StatusCode | None) -> str:
        """Why a read or write of the tag did not work, or nothing if it did."""
        if status is None or status.is_good():
            return ""
        if self.nodes[tag].is_null():
            uri = node_address(tag.address, self.connection.namespace).uri
            return f"the server has no namespace {uri}, only {', '.join(self._namespaces[1:])}"
        if status == _NO_MEMBER and tag in self._member_faults:
            return self._member_faults[tag]
        return f"the server has no node {tag.address}" if status.name == "BadNodeIdUnknown" else str(status.name)

    async def _browse(self, asked: list[ua.BrowseDescription]) -> list[ua.BrowseResult]:
        view = ua.ViewDescription(Timestamp=ua.get_win_epoch())
        return list(await self._client.uaclient.browse(ua.BrowseParameters(view, 0, asked)))

    async def _read_namespaces(self) -> list[str]:
        (value,) = await self.read_nodes([_NAMESPACES])
        return list(plain(value) or ())


def plain(value: ua.DataValue) -> Any:
    return unwrapped(value_of(value.Value)) if value.Value else None


def unwrapped(value: Any) -> Any:
    """A control system often gives a phase's or a state's name with a language."""
    return (value.Text or "") if isinstance(value, ua.LocalizedText) else value


def chunks(items: Sequence[_T], size: int) -> Iterator[Sequence[_T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


@asynccontextmanager
async def open_session(connector: Connector, tags: Iterable[Tag] = ()) -> AsyncIterator[Session]:
    async with connector.open() as client:
        session = Session(client, connector.connection)
        with session.noticing_closure():
            await race(session.prepare(tags))
        yield session


def _is_good(read: ua.DataValue) -> bool:
    return read.StatusCode is None or bool(read.StatusCode.is_good())


def _node(index: int, identifier: str) -> ua.NodeId:
    # The library's parser would split a string identifier at a semicolon.
    if identifier.startswith("s="):
        return ua.NodeId(ua.String(identifier[2:]), ua.Int16(index), ua.NodeIdType.String)
    if identifier.startswith("b="):
        return ua.NodeId(ua.ByteString(b64decode(identifier[2:])), ua.Int16(index), ua.NodeIdType.ByteString)
    return ua.NodeId.from_string(f"ns={index};{identifier}")
