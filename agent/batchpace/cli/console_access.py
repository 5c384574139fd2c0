"""Makes what the console needs to be safe, where the command line gives none: a token, and a certificate."""

import socket
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from batchpace.model.errors import InputError
from batchpace.web.access import Access, parse_listen, parse_name, read_tls
from batchpace.web.tokens import Tokens
from batchpace_adapters.links.certificates import keep_server_pair


def console_access(
    listen: str,
    beside: Path,
    names: Iterable[str] = (),
    certificate: Path | None = None,
    key: Path | None = None,
    behind_proxy: bool = False,
) -> Access:
    """What the agent makes for itself is kept `beside` this file, under its name."""
    host, port = parse_listen(listen)
    if (certificate is None) != (key is None):
        raise InputError("--tls-certificate and --tls-key go together")
    access = Access(Tokens(beside.with_suffix(".token")), host, port, frozenset(map(parse_name, names)))
    if certificate is None and not (access.local or behind_proxy):
        certificate, key = beside.with_suffix(".console.pem"), beside.with_suffix(".console.key")
        needed = {*access.names, host, "localhost", "127.0.0.1", "::1"} - {"0.0.0.0", "::"}
        keep_server_pair(certificate, key, needed, socket.gethostname().lower())
    return replace(access, tls=read_tls(certificate, key), certificate=certificate) if certificate and key else access
