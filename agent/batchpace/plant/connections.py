"""The `connections` of a plant file: where the PLCs are, and what their tags are called."""

from typing import Literal

from batchpace.plant.fields import Section


class Connection(Section):
    """A server through which some of the units are reached."""

    protocol: Literal["opcua"] = "opcua"
    url: str = "opc.tcp://127.0.0.1:4840"
