"""Where the server listens, and who may use it."""

import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from typing import NoReturn

from batchpace.model.errors import InputError
from batchpace.model.wording import quote
from batchpace.operating_system import cause_of
from batchpace.web.tokens import Tokens

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True, slots=True)
class Access:
    tokens: Tokens
    host: str = LOOPBACK
    port: int = 0
    names: frozenset[str] = frozenset()
    """Host names by which the server is reached, besides its own."""
    tls: ssl.SSLContext | None = None
    certificate: Path | None = None

    @property
    def local(self) -> bool:
        return _is_loopback(self.host)

    def answers_to(self, name: str) -> bool:
        """Another name that leads here may be a stranger's, pointed at this machine to get past the browser."""
        if name in self.names or _is_loopback(name):
            return True
        return not self.local and (_is_address(name) or name in (self.host, socket.gethostname().lower()))

    @contextmanager
    def bound(self) -> Iterator["ConsoleSocket"]:
        try:
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            cause = "unknown host" if isinstance(error, socket.gaierror) else cause_of(error)
            where = f"{self.host}:{self.port}"
            raise OSError(f"cannot serve the console on {where}: {cause}; choose another with --listen") from None
        with listener:
            yield ConsoleSocket(self, listener)


def parse_listen(listen: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]:|([a-z0-9][a-z0-9.-]{0,62}):|:?)([0-9]{1,5})", listen.strip().lower())
    if not found or int(found[3]) > 65535:
        raise InputError(f"--listen {quote(listen)}: write it as HOST:PORT, like 127.0.0.1:8750 or [::1]:8750")
    return found[1] or found[2] or LOOPBACK, int(found[3])


def parse_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]+", name):
        raise InputError(f"--allow-host {quote(name)}: write a host name alone, like line1.example.com")
    return name.lower()


def read_tls(certificate: Path, key: Path) -> ssl.SSLContext:
    def no_passphrase() -> NoReturn:
        raise InputError("the key has a passphrase, which a service cannot be asked for", key)

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except OSError as error:
        cause = "they are not a PEM certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot use {certificate} and {key} for TLS: {cause}") from None
    return context


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _is_loopback(name: str) -> bool:
    return name == "localhost" or (_is_address(name) and ip_address(name).is_loopback)


@dataclass(frozen=True, slots=True)
class ConsoleSocket:
    """Where the console is served. The port is bound first of all, so that a busy one stops nothing halfway."""

    access: Access
    listener: socket.socket

    @property
    def url(self) -> str:
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.access.host, self.access.host)
        scheme, port = "https" if self.access.tls else "http", self.listener.getsockname()[1]
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}/"

    def directions(self, to_terminal: bool) -> str:
        """How to get in. Only a terminal is shown the token, since others may read a file or a service's log."""
        tokens = self.access.tokens
        if tokens.own_file is None:
            return self.url
        if to_terminal:  # A browser sends no server what follows the `#`.
            return f"{self.url}#token={tokens.own} (the token is in {tokens.own_file})"
        return f"{self.url} (sign in with the token in {tokens.own_file})"
