"""The protocols that a connection may speak."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from batchpace.model.registers import PolledAddress, logix_address, register_address, s7_address

_SECURITY = ("certificate", "private_key", "server_certificate", "trusted", "user", "password_env", "password_file")


@dataclass(frozen=True, slots=True)
class Protocol:
    title: str
    ports: Mapping[str, int]
    """The schemes of its URLs, each with its usual port."""
    keys: tuple[str, ...] = ("interval",)
    """The keys of a connection that it takes, of those that not every protocol does."""
    template: str = ""
    """The address of a tag that the plant file gives none."""
    polled: Callable[[str], PolledAddress] | None = None
    """Parses an address of a protocol that is only polled, never written, and has no encryption.

    Its name is then that of its extra, and of its module in `batchpace_adapters.polling`.
    """
    path: str = ".*"
    """What may follow the port in its URL."""


PROTOCOLS = {
    "opcua": Protocol(
        "OPC UA",
        {"opc.tcp": 4840},
        (*_SECURITY, "simulated", "interval", "namespace", "security", "user_certificate", "user_private_key"),
        "s={unit}.{tag}",
    ),
    "mqtt": Protocol(
        "MQTT",
        {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443},
        (*_SECURITY, "simulated", "status", "payload", "missing_batch", "client_id", "alpn"),
        "batchpace/{unit}/{tag}",
    ),
    "modbus": Protocol("Modbus", {"modbus": 502}, polled=register_address),
    "s7": Protocol("Siemens S7", {"s7": 102}, polled=s7_address, path=r"(/[0-7]/([12]?\d|3[01]))?/?"),
    "enip": Protocol("EtherNet/IP", {"enip": 44818}, polled=logix_address, path=r"(/1?\d|/micro800)?/?"),
}
BY_SCHEME = {scheme: name for name, protocol in PROTOCOLS.items() for scheme in protocol.ports}
