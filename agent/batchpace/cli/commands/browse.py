"""`batchpace browse`."""

import json
import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import unquote, urlsplit

import typer
from pydantic import ValidationError

from batchpace.cli.flags import AsJson
from batchpace.cli.stopping import until_stopped
from batchpace.model.connections import Connection
from batchpace.model.errors import InputError, cause_of
from batchpace.model.times import parse_duration
from batchpace.model.wording import aligned, printable, spell_value
from batchpace_adapters.links.certificates import check_files
from batchpace_adapters.links.errors import explain
from batchpace_adapters.links.listing import MOST_LISTED, Listed, Listing

_TIMEOUT = "10s"


class _FromFlags(Connection):
    @classmethod
    def hint(cls, key: str) -> str:
        return "--" + key.replace("_", "-")


def _login(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Security, as in a plant file's connection")


def browse(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="opc.tcp://HOST:PORT, or mqtt://HOST:PORT with any /TOPIC.")
    ],
    pattern: Annotated[
        str, typer.Argument(metavar="[PATTERN]", help="Only what holds this text, in any case. * matches any text.")
    ] = "",
    wait: Annotated[str, typer.Option(metavar="DURATION", help="How long to listen to a broker.")] = "3s",
    topic: Annotated[str, typer.Option(metavar="PREFIX", help="MQTT: listen only below this topic.")] = "",
    as_json: AsJson = False,
    user: Annotated[str | None, _login("NAME", "The user name.")] = None,
    password_env: Annotated[str | None, _login("NAME", "The environment variable that holds the password.")] = None,
    password_file: Annotated[Path | None, _login("FILE", "The file that holds the password.")] = None,
    certificate: Annotated[Path | None, _login("FILE", "The agent's own certificate.")] = None,
    private_key: Annotated[Path | None, _login("FILE", "Its key.")] = None,
    server_certificate: Annotated[Path | None, _login("FILE", "The one certificate that the server may show.")] = None,
    trusted: Annotated[Path | None, _login("PATH", "The authorities and servers to trust.")] = None,
    user_certificate: Annotated[Path | None, _login("FILE", "OPC UA: a certificate in place of a user name.")] = None,
    user_private_key: Annotated[Path | None, _login("FILE", "Its key.")] = None,
    security: Annotated[Literal["encrypt", "sign"], _login(None, "OPC UA: encrypt, or only sign.")] = "encrypt",
    client_id: Annotated[str | None, _login("ID", "MQTT: the id for a broker that takes only one.")] = None,
    alpn: Annotated[str | None, _login("NAME", "MQTT: the protocol name for the TLS handshake.")] = None,
    insecure: Annotated[bool, _login(None, "Allow a link to another host without encryption.")] = False,
) -> None:
    """List a server's tags or a broker's topics with their values, as addresses for a plant file. It writes nothing."""
    keys = {key: value for key, value in locals().items() if key in Connection.model_fields}
    connection, listing = _connection(keys), Listing(pattern)
    try:
        wait_s = parse_duration(wait)
    except ValueError as error:
        raise InputError(f"--wait: {error}") from None
    try:
        finished = until_stopped(_list(connection, listing, topic, wait_s))
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - whatever a server makes a library raise
        raise OSError(f"{url}: {printable(explain(error))}") from None
    _show(url, listing, pattern, as_json)
    if not finished:
        raise typer.Exit(130)


def _connection(keys: dict[str, Any]) -> Connection:
    try:
        connection = _FromFlags(**keys, timeout=_TIMEOUT)
    except ValidationError as error:
        raise InputError(cause_of(error.errors()[0])) from None
    if connection.speaks.polled:
        cause = f"browse cannot list {connection.speaks.title}"
        raise InputError(f"{cause}; take the addresses from the PLC's program or manual, and use check --connect")
    check_files(connection)
    return connection


async def _list(connection: Connection, listing: Listing, topic: str, wait_s: float) -> bool:
    # Each library takes a good part of a second to import, so only the one in use is.
    if connection.protocol == "mqtt":
        from batchpace_adapters.mqtt.browsing import browse_topics

        url = urlsplit(connection.url)  # On WebSockets its path is the broker's, and no topic.
        await browse_topics(connection, listing, topic or unquote(url.path[1:]) * url.scheme.startswith("mqtt"), wait_s)
    else:
        from batchpace_adapters.opcua.browsing import browse_nodes

        await browse_nodes(connection, listing)
    return True


def _show(url: str, listing: Listing, pattern: str, as_json: bool) -> None:
    found = sorted(listing.found.values(), key=lambda one: one.name or one.address)
    notes = [*listing.notes, *[f"The list stops at {MOST_LISTED:,} tags."] * listing.cut_short]
    if as_json:
        print(json.dumps({"url": url, "tags": list(map(_document, found)), "notes": notes}, default=str))
        return
    if found:
        print(aligned([("Address", "Value", "Type", "Quality", ""), *map(_row, found)]))
    count = f"{len(found):,} {'tag' if len(found) == 1 else 'tags'}{f' with {pattern!r}' if pattern else ''}."
    print(*map(printable, [count, *notes]), sep="\n", file=sys.stderr)


def _document(one: Listed) -> dict[str, Any]:
    is_no_number = isinstance(one.value, float) and not math.isfinite(one.value)
    return asdict(one) | ({"value": None} if is_no_number else {})


def _row(one: Listed) -> tuple[str, ...]:
    """The address is in YAML's quotes. A name is shown where the address does not already end in it."""
    quoted = "'" + one.address.replace("'", "''") + "'"
    name = "" if one.name.rpartition("/")[2] in one.address else one.name
    return quoted, spell_value(one.value), one.type, one.quality, "  ".join(filter(None, (name, one.note)))
