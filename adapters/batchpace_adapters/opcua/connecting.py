"""Opens and closes a client's session with an OPC UA server, as securely as both can."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from batchpace.model.connections import Connection
from batchpace.model.errors import InputError
from batchpace_adapters.links import certificates
from batchpace_adapters.links.errors import RefusedError
from batchpace_adapters.links.tasks import finish, race

_SESSION_TIMEOUT_MS = 15_000
"""A PLC has few sessions, and keeps a crashed agent's for this long."""
_CLOSE_S = 0.5
_UNTRUSTED = "the server did not accept the agent's certificate; add it to the server's trusted clients"
_POLICIES = {
    policy.URI: policy
    for policy in (
        security_policies.SecurityPolicyAes256Sha256RsaPss,
        security_policies.SecurityPolicyBasic256Sha256,
        security_policies.SecurityPolicyAes128Sha256RsaOaep,
    )
}
"""The strongest first."""


@dataclass(frozen=True, slots=True)
class _Abandoned:
    """A session that a broken connection has left on the server."""

    client: Client
    token: ua.NodeId
    expires: float


class Connector:
    """Each connection gets a fresh client, after the session of the one before has been given back."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.security = ""
        """The policy and mode of the latest connection."""
        self._abandoned: _Abandoned | None = None
        _application_uri(connection)  # Refuses an unfit certificate now, as bad input.

    @asynccontextmanager
    async def open(self) -> AsyncIterator[Client]:
        # The library logs a traceback for each failure that is reported here, and at debug level it logs the password.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        await self._give_back()
        connection = self.connection
        # The link probes the server itself, so the library's watchdog can sleep.
        client = Client(_url_with_port(connection), timeout=connection.timeout, watchdog_intervall=3600)
        client.name = client.description = "Batchpace"
        client.application_uri, client.product_uri = _application_uri(connection), "urn:batchpace"
        client.session_timeout = max(_SESSION_TIMEOUT_MS, round(2000 * connection.timeout))
        try:
            await race(self._connect(client))
            yield client
        finally:
            await finish(self._close(client))

    async def _connect(self, client: Client) -> None:
        connection = self.connection
        if connection.user:
            client.set_user(connection.user)
            client.set_password(connection.read_password() or "")
        if connection.user_certificate:
            pair = connection.user_certificate, connection.user_private_key
            client.user_certificate, client.user_private_key = await asyncio.to_thread(certificates.read_pair, *pair)
        try:
            if connection.encrypted:
                await self._secure(client)
            await client.connect()
        except AssertionError:
            raise RefusedError(_UNTRUSTED) from None
        except ua.UaError as error:
            raise _refusal(error, connection) or error from None
        except ConnectionRefusedError:
            raise
        except ConnectionError:
            raise ConnectionResetError from None

    async def _secure(self, client: Client) -> None:
        connection = self.connection
        endpoint = _best_endpoint(await _discover(client), connection)
        # A server often calls itself by a name that only it knows, so the user's host and port stay.
        _aim(client, urlsplit(endpoint.EndpointUrl or "").path)
        chain = endpoint.ServerCertificate or b""
        # The first of a chain: a DER sequence of this size holds its length in bytes 2 and 3.
        shown = x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])])
        certificates.check_server(shown, connection)
        own, key = await asyncio.to_thread(certificates.read_pair, connection.certificate, connection.private_key)
        client.security_policy = _POLICIES[endpoint.SecurityPolicyUri](shown, own, key, endpoint.SecurityMode)
        client.uaclient.set_security(client.security_policy)
        self.security = _name_of(endpoint)

    async def _close(self, client: Client) -> None:
        token, was_open = client.uaclient.session.authentication_token, not is_closed(client)
        if not (await _disconnect(client) and was_open) and not token.is_null():
            self._abandoned = _Abandoned(client, token, monotonic() + client.session_timeout / 1000)

    async def _give_back(self) -> None:
        """Only the client that made a session can take it onto a new connection, and only there can it be closed."""
        if (old := self._abandoned) and monotonic() < old.expires:
            try:
                old.client.uaclient.clear_disconnect_request()
                await race(old.client.connect_sessionless())
                old.client.uaclient.session.restore_authentication_token(old.token)
                self._abandoned = None
                login = self.connection.user, self.connection.read_password(), old.client.user_certificate
                await race(old.client.activate_session(*login))
            except (ConnectionRefusedError, TimeoutError):
                raise
            except Exception:  # noqa: BLE001 - the server has forgotten the session, or will by itself
                self._abandoned = None
            finally:
                await finish(_disconnect(old.client))


async def _discover(client: Client) -> list[ua.EndpointDescription]:
    """Milo, and so Ignition, answers a client without security only on a path of its own."""
    path, causes = client.server_url.path, list[Exception]()
    for tried in (path, f"{path.rstrip('/')}/discovery"):
        _aim(client, tried)
        try:
            return list(await client.connect_and_get_server_endpoints())
        except ConnectionRefusedError:
            raise
        except (ua.UaError, ConnectionError, AssertionError) as error:
            causes.append(error)
    if not isinstance(causes[0], ua.UaStatusCodeError):
        raise ConnectionResetError
    name = ua.StatusCode(causes[0].code).name
    raise RefusedError(f"the server does not list its endpoints at this URL ({name}); check the URL's path")


def _aim(client: Client, path: str) -> None:
    client._server_url = client.server_url._replace(path=path)


def is_closed(client: Client) -> bool:
    return client.uaclient.protocol is None or client.uaclient.protocol.transport is None


async def _disconnect(client: Client) -> bool:
    """Returns whether the server answered."""
    protocol, done = client.uaclient.protocol, asyncio.Event()
    transport = protocol.transport if protocol else None

    async def leave() -> None:
        await client.disconnect()
        done.set()

    with suppress(Exception):
        await race(leave(), asyncio.sleep(_CLOSE_S))
    if transport:
        transport.abort()
        await asyncio.sleep(0)
    return done.is_set()


def _best_endpoint(endpoints: list[ua.EndpointDescription], connection: Connection) -> ua.EndpointDescription:
    mode = ua.MessageSecurityMode["Sign" if connection.security == "sign" else "SignAndEncrypt"]
    login = ua.UserTokenType[
        "Certificate" if connection.user_certificate else "UserName" if connection.user else "Anonymous"
    ]

    def logins(endpoint: ua.EndpointDescription) -> list[ua.UserTokenPolicy]:
        return [policy for policy in endpoint.UserIdentityTokens or () if policy.TokenType == login]

    fitting = [one for one in endpoints if one.SecurityMode == mode and one.SecurityPolicyUri in _POLICIES]
    if not fitting:
        wanted = ", ".join(uri.rpartition("#")[2] for uri in _POLICIES)
        offered = ", ".join(dict.fromkeys(map(_name_of, endpoints)))
        raise RefusedError(f"the server does not offer {mode.name} with any of {wanted}; it offers {offered}")
    best = min(fitting, key=lambda one: (not logins(one), list(_POLICIES).index(one.SecurityPolicyUri)))
    is_plain = any(str(policy.SecurityPolicyUri).endswith("#None") for policy in logins(best)[:1])
    if connection.security == "sign" and connection.user and is_plain and not connection.insecure:
        raise RefusedError(
            "with `security: sign` this server wants the password unencrypted; `insecure: true` allows it"
        )
    return best


def _name_of(endpoint: ua.EndpointDescription) -> str:
    policy = endpoint.SecurityPolicyUri.rpartition("#")[2]
    return "no security" if policy == "None" else f"{policy} with {endpoint.SecurityMode.name}"


def _refusal(error: ua.UaError, connection: Connection) -> RefusedError | None:
    name = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
    if name.startswith(("BadUser", "BadIdentity")):
        who = f"the user {connection.user} or the password" if connection.user else "a client without a `user`"
        return RefusedError(
            f"the server refused {'the `user_certificate`' if connection.user_certificate else who} ({name})"
        )
    if name.startswith(("BadCertificate", "BadSecurity")):
        return RefusedError(f"{_UNTRUSTED if connection.encrypted else 'the server wants an encrypted link'} ({name})")
    return RefusedError("the server wants an encrypted link") if "No matching endpoints" in str(error) else None


def _application_uri(connection: Connection) -> str:
    """A server refuses a client whose URI is not the one in its certificate."""
    if not connection.certificate:
        return "urn:batchpace:agent"
    certificate = certificates.read_certificates(connection.certificate)[0]
    if not (uris := certificates.alternative_names(certificate, x509.UniformResourceIdentifier)):
        raise InputError("OPC UA needs a certificate with an application URI", connection.certificate)
    return uris[0]


def _url_with_port(connection: Connection) -> str:
    parts = connection.url.split("/", 3)
    if not parts[2].endswith(f":{connection.port}"):
        parts[2] = f"{parts[2].rstrip(':')}:{connection.port}"
    return "/".join(parts)
