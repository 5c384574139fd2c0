"""What an ERP's tables say. The journal keeps these, so a field may only be added, with a default."""

from dataclasses import dataclass, field

from batchpace.model.erp import Status
from batchpace.model.orders import Order


@dataclass(frozen=True, slots=True)
class OrderSheet:
    orders: tuple[Order, ...]
    """Those that are open."""
    ended: dict[str, Status] = field(default_factory=dict)
    fields: tuple[str, ...] = ()
    """The fields of an order for which it has a column. It says nothing of the others."""
    cut_off: bool = False
    """It stops in the middle of its last row."""
    unended: bool = False
    """Its last line has no line end, so more may have been to come."""


@dataclass(frozen=True, slots=True)
class SupplyRow:
    """A count of a material's stock, or a delivery of it."""

    material: str
    quantity: float
    at: float | None
    delivery: str = ""
    status: Status = "open"
    """A delivery that is closed has come."""
