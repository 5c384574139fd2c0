"""One MQTT connection: paho-mqtt on the agent's event loop. It queues nothing, so a slow agent reads its socket later.

aiomqtt wraps the same library, but takes a task and a turn of the loop for each message; benchmarks/load_clients.py
compares the two. It also has no ping, and hides the limits that a broker states.
"""

import asyncio
import io
import math
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import paho.mqtt.client as paho
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion

from batchpace.model.connections import Connection
from batchpace_adapters.links import certificates
from batchpace_adapters.links.errors import LinkError, RefusedError

Message = tuple[str, bytes, bool]
"""Its topic, its payload, and whether it was retained."""
Handler = Callable[[list[Message]], None]

_QUIET_S = 0.3
_TOPICS_PER_REQUEST = 8
"""The most that some hosted brokers take."""
_BYTES_PER_TURN = 2**13
_CONNACK, _PINGRESP = -1, -2
"""They stand among the numbers of the other answers."""
_BAD_ID, _BAD_LOGIN = 0x85, (0x86, 0x87)


@dataclass(frozen=True, slots=True)
class Publication:
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 0


class ClosedError(LinkError):
    def __init__(self) -> None:
        super().__init__("the broker closed the connection")


class _Paho(paho.Client):
    """Parses from a buffer, in place of three system calls for each message, and tells of a ping's answer."""

    unread = io.BytesIO()
    on_ping: Callable[[], None]

    def receive(self) -> bytes:
        """What the socket has. Raises `BlockingIOError` if that is nothing yet."""
        return super()._sock_recv(_BYTES_PER_TURN)

    def ping(self) -> None:
        self._send_pingreq()

    def _sock_recv(self, bufsize: int) -> bytes:
        if not (data := self.unread.read(bufsize)):
            raise BlockingIOError
        return data

    def _handle_pingresp(self) -> MQTTErrorCode:
        self.on_ping()
        return super()._handle_pingresp()


class Client:
    def __init__(self, core: _Paho, timeout_s: float, handle: Handler | None) -> None:
        """`core` has just opened its socket, and has yet to send its greeting."""
        self._core, self._timeout_s, self._handle = core, timeout_s, handle
        self._loop, self._socket = asyncio.get_running_loop(), core.socket()
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._messages: list[Message] = []
        self._heard_at = self._sent_at = monotonic()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._cause: Exception = ClosedError()
        self.stated: object = None
        """The properties of the broker's greeting, in MQTT 5."""
        core.on_connect = lambda _, __, ___, reason, stated: self._answer(_CONNACK, (reason, stated))
        core.on_subscribe = lambda _, __, number, reasons, ___: self._answer(number, reasons)
        core.on_publish = lambda _, __, number, *___: self._answer(number, None)
        core.on_message = lambda _, __, one: self._messages.append((one.topic, bytes(one.payload), one.retain))
        core.on_ping = lambda: self._answer(_PINGRESP, None)
        core.on_socket_close = lambda *_: self._end()
        assert self._socket
        self._number = self._socket.fileno()
        self._loop.add_reader(self._number, self._read)

    async def greet(self, connection: Connection) -> None:
        try:
            reason, self.stated = await self._wait_for(_CONNACK)
        except ClosedError:
            hint = "the agent's certificate or `client_id`" if connection.encrypted else "a link without TLS"
            raise LinkError(f"the broker closed the connection at once; it may not accept {hint}") from None
        if reason.value in _BAD_LOGIN:
            who = f"the user {connection.user} or the password" if connection.user else "a client without a `user`"
            raise RefusedError(f"the broker refused {who}")
        if reason.value == _BAD_ID:
            raise RefusedError("the broker does not accept the client's id; give the one that it wants as `client_id`")
        if reason.is_failure:
            raise LinkError(f"the broker did not let the agent in: {str(reason).lower()}")

    async def subscribe(self, filters: Iterable[str]) -> list[str]:
        """Returns those that the broker refused. All are at QoS 0, since only equal levels keep their order."""
        names, refused = list(filters), []
        for start in range(0, len(names), _TOPICS_PER_REQUEST):
            part = names[start : start + _TOPICS_PER_REQUEST]
            reasons = await self._wait_for(self._core.subscribe([(name, 0) for name in part])[1] or 0)
            refused += [name for name, reason in zip(part, reasons, strict=True) if reason.is_failure]
        return refused

    async def publish(self, message: Publication) -> None:
        """Returns when it is on the wire, or at QoS 1 when the broker has it."""
        await self._wait_for(self._core.publish(message.topic, message.payload, message.qos, message.retain).mid)

    async def ping(self) -> None:
        """Returns when the broker has taken all that was sent before."""
        self._core.ping()
        await self._wait_for(_PINGRESP)

    async def watch(self, quiet_s: float = _QUIET_S) -> None:
        """Raises when the connection ends. MQTT's keepalive alone is too slow to find a half-open one."""
        while True:
            due_in_s = min(self._heard_at + quiet_s, self._sent_at + self._core.keepalive / 2) - monotonic()
            if due_in_s <= 0:
                await self.ping()
            elif (await asyncio.wait([self._ended], timeout=due_in_s))[0]:
                raise self._cause

    def close(self) -> None:
        if not self._ended.done():
            self._core.disconnect()
            self._write()
        self._end()

    async def _wait_for(self, number: int) -> Any:
        """An answer may queue behind a flood of messages, so only silence is a timeout."""
        answer, asked_at = self._answers.setdefault(number, self._loop.create_future()), monotonic()
        self._write()
        while not answer.done():
            if self._ended.done():
                raise self._cause
            if (left_s := max(asked_at, self._heard_at) + self._timeout_s - monotonic()) <= 0:
                raise TimeoutError
            await asyncio.wait([answer, self._ended], timeout=left_s, return_when=asyncio.FIRST_COMPLETED)
            if monotonic() - self._sent_at > self._core.keepalive / 2:
                self._core.ping()
                self._write()
        return answer.result()

    def _answer(self, number: int, content: object) -> None:
        if answer := self._answers.pop(number, None):
            answer.set_result(content)

    def _write(self) -> None:
        if not self._ended.done():
            self._sent_at = monotonic()
            self._core.loop_write()
        if not self._ended.done():
            self._loop.remove_writer(self._number)
            if self._core.want_write():
                self._loop.add_writer(self._number, self._write)

    def _read(self) -> None:
        try:
            with suppress(BlockingIOError):
                if not (data := self._core.receive()):
                    raise ClosedError
                self._heard_at, self._core.unread = monotonic(), io.BytesIO(data)
                while self._core.unread.tell() < len(data) and not self._ended.done():
                    self._core.loop_read()
            messages, self._messages = self._messages, []
            if messages and self._handle:
                self._handle(messages)
        except Exception as error:  # noqa: BLE001 - whoever waits on this client raises it
            self._cause = ClosedError() if isinstance(error, OSError) else error
            self._end()
        # The loop cannot see what TLS has already decrypted.
        if not self._ended.done() and getattr(self._socket, "pending", int)():
            self._loop.call_soon(self._read)

    def _end(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)
            self._loop.remove_reader(self._number)
            self._loop.remove_writer(self._number)
            _close_socket(self._socket)


@asynccontextmanager
async def open_client(
    connection: Connection,
    handle: Handler | None = None,
    identifier: str = "",
    will: Publication | None = None,
    version: MQTTProtocolVersion = MQTTProtocolVersion.MQTTv311,
) -> AsyncIterator[Client]:
    """The session is a clean one, so nothing is queued for the client across a break."""
    core = _Paho(
        CallbackAPIVersion.VERSION2,
        # Every broker takes 23 letters and digits. A random id lets `check` run beside an agent without ousting it.
        connection.client_id or identifier or "batchpace" + secrets.token_hex(7),
        protocol=version,
        transport="websockets" if connection.url.lower().startswith("ws") else "tcp",
        reconnect_on_failure=False,
    )
    core.on_socket_register_write = lambda *_: None  # With this set, only `loop_write` writes.
    if will:
        core.will_set(will.topic, will.payload, will.qos, will.retain)
    opening = asyncio.get_running_loop().run_in_executor(None, _open_socket, core, connection)
    try:
        await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(lambda done: _close_socket(None if done.exception() else core.socket()))
        raise
    client = Client(core, connection.timeout, handle)
    try:
        await client.greet(connection)
        yield client
    finally:
        client.close()


def _open_socket(core: _Paho, connection: Connection) -> None:
    core.username_pw_set(connection.user, connection.read_password())
    core.ws_set_options(urlsplit(connection.url).path or "/mqtt")
    core.connect_timeout = connection.timeout
    if connection.encrypted:
        core.tls_set_context(_tls(connection))
    try:
        core.connect(connection.host, connection.port, min(max(math.ceil(2 * connection.timeout), 5), 600))
    except ssl.SSLCertVerificationError as error:
        raise RefusedError(f"the broker's certificate is not trusted: {error.verify_message}") from None
    except paho.WebsocketConnectionError:
        raise LinkError("the broker does not speak WebSockets at this port and path") from None
    opened: Any = core.socket()
    getattr(opened, "_socket", opened).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _close_socket(opened: Any) -> None:
    if opened:
        opened.close()


def _tls(connection: Connection) -> ssl.SSLContext:
    class CheckedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            try:
                super().do_handshake(block)
                shown = x509.load_der_x509_certificate(self.getpeercert(binary_form=True) or b"")
                certificates.check_pin_and_revocation(shown, connection)
            except Exception:
                self.close()
                raise

    anchor = connection.server_certificate or connection.trusted
    known = certificates.read_certificates(anchor) if anchor else []
    context = ssl.create_default_context(cadata=b"".join(one.public_bytes(Encoding.DER) for one in known) or None)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    # A plant's own certificates often lack the extensions that newer Pythons insist on.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname, context.sslsocket_class = connection.server_certificate is None, CheckedSocket
    if connection.alpn:
        context.set_alpn_protocols([connection.alpn])
    if connection.certificate:
        context.load_cert_chain(connection.certificate, connection.private_key)
    return context
