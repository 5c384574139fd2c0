"""The `connections` of a plant file: where the PLCs are, and what their tags are called."""

import os
import re
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from batchpace.model.errors import InputError
from batchpace.model.fields import PositiveDuration, Section
from batchpace.model.protocols import BY_SCHEME, PROTOCOLS, Protocol
from batchpace.model.states import DEFAULT_STATES, NAMED_STATES, STATE_NAMES, Code, StateTable, state_code
from batchpace.model.wording import unknown

_OWN_KEYS = dict.fromkeys(key for protocol in PROTOCOLS.values() for key in protocol.keys)


def _beside_the_plant_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path.expanduser())


File = Annotated[Path, AfterValidator(_beside_the_plant_file)]


class Payload(Section):
    """Where things stand in an MQTT message that is a JSON object. A path is keys, joined by dots, and `[id=NAME]`."""

    value: str = "value"
    time: str = "time"
    """ISO 8601, or Unix time in seconds or milliseconds."""
    quality: str = "quality"
    good: tuple[bool | int | str, ...] = (True, "good", 192)
    """The qualities that mean good. A message without a quality is good."""


class Connection(Section):
    """A server through which units or sensors are reached."""

    url: str = "opc.tcp://127.0.0.1:4840"
    """`SCHEME://HOST:PORT`, with opc.tcp, mqtt, mqtts, ws, wss, modbus, s7 or enip."""
    address: str | None = None
    """The template of every tag's address: `s={unit}.{tag}` on OPC UA, `batchpace/{unit}/{tag}` on MQTT."""
    tags: dict[str, str] = Field(default_factory=dict)
    """Tag name → a template that beats `address`."""
    sensors: dict[str, dict[str, str]] = Field(default_factory=dict)
    """Unit → signal tag → address, for sensors that are here although their unit is on another connection."""
    states: StateTable | Literal["packml", "isa88"] = Field(default_factory=DEFAULT_STATES.copy)
    """`packml`, `isa88`, or state → the PLC's code or codes for it. It replaces the whole default table."""
    timeout: PositiveDuration = 2.0
    """How long the server may take to answer before the link counts as broken."""
    stale_after: PositiveDuration | None = None
    """The link counts as broken when no tag has changed, or no message has come, for this long."""
    simulated: bool | None = None
    """Whether to follow the tag `sim_clock` in place of the wall's clock. By default, only for `batchpace sim` on
    this machine."""

    namespace: str = "urn:batchpace:plc"
    """OPC UA: the namespace URI of addresses that name none."""
    interval: PositiveDuration = 0.05
    """OPC UA: how often to publish, and to sample status tags. A polled protocol: how often, by default each second."""
    status: Literal["json", "tags"] = "json"
    """MQTT: whether a unit's status is one JSON message, or a topic per tag."""
    payload: Payload = Payload()
    missing_batch: Literal["unknown", "empty"] = "unknown"
    """MQTT: what it means that nothing is retained on a unit's `batch` topic, although the gateway is publishing."""
    client_id: str | None = Field(None, min_length=1)
    """MQTT: the id for a broker that takes only one. The agent then uses a single client."""
    alpn: str | None = Field(None, pattern="^[!-~]{1,255}$")
    """MQTT: the protocol name to give in the TLS handshake, such as `x-amzn-mqtt-ca` for AWS IoT on port 443."""

    certificate: File | None = None
    """The agent's own certificate. On OPC UA it turns on the strongest security that the server offers."""
    private_key: File | None = None
    security: Literal["encrypt", "sign"] = "encrypt"
    """OPC UA: `sign` leaves the messages readable, for a firewall that inspects them or a weak PLC."""
    server_certificate: File | None = None
    """The one certificate that the server may show."""
    trusted: File | None = None
    """A file or folder of the authorities and servers to trust, with their revocation lists."""
    user: str | None = None
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: File | None = None
    user_certificate: File | None = None
    """OPC UA: a certificate to log in with, in place of a `user`."""
    user_private_key: File | None = None
    insecure: bool = False
    """Allows a link to another host without encryption."""

    @classmethod
    def hint(cls, key: str) -> str:
        """How this user gives a key, for a message. A command has flags in their place."""
        return "`insecure: true`" if key == "insecure" else f"`{key}`"

    @field_validator("url")
    @classmethod
    def _usable_url(cls, url: str) -> str:
        # None of these messages repeats the URL, which may hold a password.
        if "@" in url:
            user, variable, file = map(cls.hint, ("user", "password_env", "password_file"))
            raise ValueError(f"a URL may hold no user or password; use {user} with {variable} or {file}")
        try:
            parts = urlsplit(url)
            usable = parts.scheme in BY_SCHEME and parts.hostname and parts.port != 0 and parts.hostname.encode("idna")
        except ValueError:
            usable = False
        if not usable:
            raise ValueError(f"write the URL like opc.tcp://HOST:4840, with one of {', '.join(BY_SCHEME)}")
        if not re.fullmatch(PROTOCOLS[BY_SCHEME[parts.scheme]].path, parts.path):
            raise ValueError("write the URL like s7://HOST/RACK/SLOT, enip://HOST/SLOT or enip://HOST/micro800")
        return url

    @field_validator("states", mode="wrap")
    @classmethod
    def _one_complaint(cls, states: object, validate: ValidatorFunctionWrapHandler) -> object:
        if isinstance(states, str) and states not in NAMED_STATES:
            raise ValueError(unknown("table of states", states, NAMED_STATES))
        for name in states if isinstance(states, dict) else ():
            if name not in STATE_NAMES:
                raise ValueError(unknown("state", name, STATE_NAMES))
        return validate(states)

    @model_validator(mode="after")
    def _keys_fit_the_protocol(self) -> Self:
        for key in _OWN_KEYS:
            if key not in self.speaks.keys and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{self.hint(key)} has no meaning on {self.speaks.title}")
        return self

    @model_validator(mode="after")
    def _states_are_distinct(self) -> Self:
        if missing := [name for name in ("idle", "running") if not self.codes_of(name)]:
            raise ValueError(f"`states` replaces the whole table, so it needs a code for {' and '.join(missing)}")
        codes = [state_code(code) for name in STATE_NAMES for code in self.codes_of(name)]
        if twice := [code for code in codes if codes.count(code) > 1]:
            raise ValueError(f"`states` uses the code {twice[0]} twice")
        return self

    @model_validator(mode="after")
    def _secured_or_meant(self) -> Self:
        names_server = bool(self.server_certificate or self.trusted)
        faults = {
            "{certificate} and {private_key} go together": bool(self.certificate) != bool(self.private_key),
            "{user_certificate} and {user_private_key} go together": (
                bool(self.user_certificate) != bool(self.user_private_key)
            ),
            "give {user} or {user_certificate}, not both": self.user and self.user_certificate,
            "signing needs the agent's {certificate} and {private_key}": self.security == "sign"
            and not self.certificate,
            "{title} has no encryption; allow the link with {insecure}": (
                self.speaks.polled and not (self.local or self.insecure)
            ),
            "give {server_certificate} or {trusted}, not both": self.server_certificate and self.trusted,
            "give {password_env} or {password_file}, not both": self.password_env and self.password_file,
            "a password needs a {user}": (self.password_env or self.password_file) and not self.user,
            "certificates and {alpn} need an mqtts:// or wss:// URL": (
                self.protocol == "mqtt" and not self.encrypted and (names_server or self.certificate or self.alpn)
            ),
            "an encrypted link needs the agent's {certificate} and {private_key}; `batchpace certificate` makes them": (
                self.protocol == "opcua" and names_server and not self.certificate
            ),
            "say which server to trust, with {server_certificate} or {trusted}": (
                self.protocol == "opcua" and self.certificate and not names_server
            ),
            "the link to {host} is not encrypted; secure it, or allow that with {insecure}": not (
                self.encrypted or self.local or self.insecure
            ),
        }
        for cause, found in faults.items():
            if found:
                keys = {key: self.hint(key) for key in type(self).model_fields}
                raise ValueError(cause.format(**keys, title=self.speaks.title, host=self.host))
        return self

    @property
    def protocol(self) -> str:
        return BY_SCHEME[urlsplit(self.url).scheme]

    @property
    def speaks(self) -> Protocol:
        return PROTOCOLS[self.protocol]

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or self.speaks.ports[parts.scheme]

    @property
    def encrypted(self) -> bool:
        return (
            self.certificate is not None if self.protocol == "opcua" else urlsplit(self.url).scheme in ("mqtts", "wss")
        )

    @property
    def local(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def may_be_simulated(self) -> bool:
        return self.local and not self.speaks.polled if self.simulated is None else self.simulated

    def codes_of(self, state: str) -> tuple[Code, ...]:
        table = NAMED_STATES[self.states] if isinstance(self.states, str) else self.states
        codes = next((codes for name, codes in table.items() if name == state), ())
        return codes if isinstance(codes, tuple) else (codes,)

    def state_name(self, value: object) -> str | None:
        """The state that a tag's value stands for, as a code or as the state's own name."""
        return self._states.get(state_code(value))

    @cached_property
    def _states(self) -> dict[Code, str]:
        own: dict[Code, str] = {name: name for name in STATE_NAMES}
        return own | {state_code(code): name for name in STATE_NAMES for code in self.codes_of(name)}

    def read_password(self) -> str | None:
        """The password as it stands now. It is never kept here, so no dump or repr of a plant can hold it."""
        if self.password_env:
            if not os.environ.get(self.password_env):
                raise InputError(f"the environment variable that {self.hint('password_env')} names is not set")
            return os.environ[self.password_env]
        if self.password_file:
            try:
                return self.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except OSError as error:
                raise InputError(f"cannot read the password: {error.strerror}", self.password_file) from None
            except UnicodeError:
                raise InputError("the password is not UTF-8 text", self.password_file) from None
        return None
