"""Takes the messages off an MQTT socket in bulk.

The library makes three system calls and a turn of the event loop for each, which fills a core at about 20,000 a second.
"""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Message = tuple[bytes, bytes, bool]
"""Its topic, its payload, and whether it was retained."""
Handler = Callable[[list[Message]], None]

_MOST_READ = 256 * 1024
_PUBLISH, _RETAIN = 0x30, 0x01


class Sieve:
    """Stands in for a connected socket. Messages at QoS 0 go to `handle`, and the library reads only the rest."""

    def __init__(self, raw: socket.socket, handle: Handler) -> None:
        self._raw, self._handle = raw, handle
        self._unsifted, self._others = bytearray(), bytearray()
        self._needed = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def pending(self) -> int:
        """The bytes for which the socket will not become readable again."""
        return len(self._others) + getattr(self._raw, "pending", int)()

    def recv(self, size: int) -> bytes:
        if not self._others:
            if not self._read():
                return b""
            if len(self._unsifted) >= self._needed:
                self._sift()
            if not self._others:
                raise BlockingIOError
        data = bytes(self._others[:size])
        del self._others[:size]
        return data

    def _read(self) -> bool:
        """Takes what is waiting, which TLS hands over a record at a time. False if the broker has closed."""
        enough = len(self._unsifted) + _MOST_READ
        if not (data := self._raw.recv(_MOST_READ)):
            return False
        self._unsifted += data
        # A fault of the connection shows again at the next read.
        with suppress(OSError):
            while len(self._unsifted) < enough and (data := self._raw.recv(_MOST_READ)):
                self._unsifted += data
        return True

    def _sift(self) -> None:
        """The packets are as in MQTT 3.1.1, sections 2.2 and 3.3."""
        data, first, messages = bytes(self._unsifted), 0, list[Message]()
        while True:
            body, end = _extent(data, first)
            if end > len(data):
                break
            if data[first] & ~_RETAIN == _PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                if payload > end:
                    raise ConnectionError("a message is shorter than its topic")
                messages.append((data[body + 2 : payload], data[payload:end], data[first] != _PUBLISH))
            else:
                self._others += data[first:end]
            first = end
        del self._unsifted[:first]
        self._needed = end - first
        if messages:
            self._handle(messages)


def _extent(data: bytes, first: int) -> tuple[int, int]:
    """Where the body of the packet at `first` begins and ends. The end is past the data if more has to come."""
    length = 0
    for count in (0, 1, 2, 3):
        place = first + 1 + count
        if place >= len(data):
            return place, place + 1
        length |= (data[place] & 0x7F) << 7 * count
        if data[place] < 0x80:
            return place + 1, place + 1 + length
    raise ConnectionError("a packet's length is malformed")
