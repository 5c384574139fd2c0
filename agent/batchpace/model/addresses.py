"""What an address in a plant file means on each protocol. Each parser raises a `ValueError` that ends a sentence."""

import re
from dataclasses import dataclass
from functools import cache

_NODE = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);)?"
    r"(?P<id>s=.+|i=(?P<number>\d{1,10})|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
    r"|b=(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{4}|[A-Za-z0-9+/]{3}=|[A-Za-z0-9+/]{2}==))"
    r"(?:#(?P<member>.+))?"
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e-?\d{1,2})?"
_SCALED = re.compile(rf"(?P<place>.*?)(?:\*(?P<scale>-?{_NUMBER}))?(?P<offset>[+-]{_NUMBER})?", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Scaling:
    scale: float
    offset: float


def split_scaling(address: str, bare_offset: bool) -> tuple[str, Scaling | None]:
    """Takes `*SCALE+OFFSET` off the end. Where a name may end in `-1` itself, there is no `bare_offset`."""
    match = _SCALED.fullmatch(address)
    if not match or not (match["scale"] or (match["offset"] and bare_offset)):
        return address, None
    return match["place"], Scaling(float(match["scale"] or 1), float(match["offset"] or 0))


@dataclass(frozen=True, slots=True)
class NodeAddress:
    """An OPC UA node."""

    uri: str
    identifier: str
    """A name that holds a `#` stays whole, since only the server can tell whether a member follows."""
    member: str = ""
    """The path to a part of the node's value."""


def node_address(address: str, namespace: str) -> NodeAddress:
    if address.startswith("ns="):
        raise ValueError(
            "has a namespace index, which can shift; leave it out and set `namespace`, or write nsu=URI;s=NAME"
        )
    if not (match := _NODE.fullmatch(address)):
        raise ValueError("is not like s=NAME, i=NUMBER, g=GUID, b=BASE64 or nsu=URI;s=NAME")
    if int(match["number"] or 0) >= 2**32:
        raise ValueError("has a number above 4294967295, the largest that a node can have")
    return NodeAddress(match["uri"] or namespace, match["id"], match["member"] or "")


@dataclass(frozen=True, slots=True)
class TopicAddress:
    """An MQTT topic, and where the value stands in its JSON."""

    topic: str
    path: str
    scaling: Scaling | None


@cache
def topic_address(address: str) -> TopicAddress:
    place, scaling = split_scaling(address, bare_offset=False)
    topic, _, path = place.partition("#")
    if not topic or re.search(r"[+\0]", topic) or place.endswith("#"):
        raise ValueError("is not a topic without wildcards")
    return TopicAddress(topic, path, scaling)


SPARKPLUG = "spBv1.0"
_SPARKPLUG_KINDS = ("NBIRTH", "NDATA", "DBIRTH", "DDATA")


@dataclass(frozen=True, slots=True)
class MetricAddress:
    """A Sparkplug B metric. `device` is empty for one of the node's own."""

    group: str
    node: str
    device: str
    metric: str

    @property
    def subscription(self) -> str:
        """A node counts its messages across all its devices, so only all of them together show a gap."""
        return f"{SPARKPLUG}/{self.group}/+/{self.node}/#"


def metric_address(address: str) -> MetricAddress | None:
    """None for a topic that is not Sparkplug's. The kind of message may stand in it, as a broker shows it."""
    topic, _, metric = split_scaling(address, bare_offset=False)[0].partition("#")
    first, *levels = topic.split("/")
    if first != SPARKPLUG:
        return None
    if len(levels) > 2 and levels[1] in _SPARKPLUG_KINDS:
        del levels[1]
    if len(levels) not in (2, 3) or not all(levels) or not metric:
        raise ValueError(f"is not like {SPARKPLUG}/GROUP/NODE#METRIC or {SPARKPLUG}/GROUP/NODE/DEVICE#METRIC")
    return MetricAddress(levels[0], levels[1], "".join(levels[2:]), metric)
