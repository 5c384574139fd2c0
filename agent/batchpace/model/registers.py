"""What an address means on the protocols that are polled. Each parser raises a `ValueError` that ends a sentence."""

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass

from batchpace.model.addresses import Scaling, split_scaling

FORMATS = {
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
_S7_TYPES = {
    "sint": "int8", "usint": "uint8", "byte": "uint8", "int": "int16", "uint": "uint16", "word": "uint16",
    "dint": "int32", "udint": "uint32", "dword": "uint32", "lint": "int64", "real": "float32", "lreal": "float64",
}  # fmt: skip
_REGISTER = re.compile(
    r"(?:(?P<device>\d{1,3})/)?(?P<table>holding|input|coil|discrete):(?P<number>\d{1,6})(?:\.(?P<bit>\d{1,2}))?"
    r"(?::(?P<type>u?int(?:16|32|64)|float(?:32|64)|string(?P<letters>[1-9]\d{0,2})))?"
    r"(?::(?P<order>abcd|cdab|badc|dcba))?"
)
_S7 = re.compile(
    r"%?(?:db(?P<block>[1-9]\d{0,4})\.db|(?P<area>[miq]))(?P<size>[xbwd]?)(?P<number>\d{1,6})(?:\.(?P<bit>[0-7]))?"
    rf"(?::(?:(?P<type>{'|'.join(_S7_TYPES)})|(?P<text>string|char)(?P<letters>[1-9]\d{{0,2}})))?"
)
_LOGIX = re.compile(r"(?:Program:\w+\.)?[A-Za-z_][\w:]*(?:\[\d+(?:,\d+){0,2}\]|\.[A-Za-z_]\w*)*(?:\.\d\d?)?", re.ASCII)
_MOST_LETTERS = 240


@dataclass(frozen=True, slots=True)
class RegisterAddress:
    """`size` bytes from the register `number`, which counts from 0. An S7's registers are single bytes."""

    device: int
    """A Modbus device, or an S7's data block."""
    table: str
    number: int
    size: int
    type: str
    scaling: Scaling | None
    bit: int = 0
    order: str = "abcd"
    """The order of a 32-bit value's bytes on the wire, with `a` the most significant."""
    width: int = 2
    """The bytes in a register."""

    @property
    def count(self) -> int:
        return -(-self.size // self.width)


@dataclass(frozen=True, slots=True)
class LogixAddress:
    name: str
    scaling: Scaling | None
    type: str = ""
    """Only the controller knows it."""


PolledAddress = RegisterAddress | LogixAddress


def register_address(address: str) -> RegisterAddress:
    place, scaling = split_scaling(address.lower().replace(" ", ""), bare_offset=True)
    if not (match := _REGISTER.fullmatch(place)):
        raise ValueError("is not like holding:100, input:7:float32:cdab*0.1-40, holding:20:string16, or 2/coil:5")
    is_flag = match["table"] in ("coil", "discrete")
    type_ = "bool" if is_flag or match["bit"] else "char" if match["letters"] else match["type"] or "uint16"
    size = struct.calcsize(">" + FORMATS[type_]) if type_ in FORMATS else int(match["letters"] or 2)
    device, number, bit = int(match["device"] or 1), int(match["number"]), int(match["bit"] or 0)
    found = RegisterAddress(device, match["table"], number, size, type_, scaling, bit, match["order"] or "abcd")
    faults = {
        "is a single bit, which has no type or byte order": type_ == "bool" and (match["type"] or match["order"]),
        "has a bit, which only a register has, from 0 to 15": match["bit"] and (is_flag or bit > 15),
        f"is longer than {_MOST_LETTERS} letters": size > _MOST_LETTERS,
        "has a device above 255": device > 255,
        "goes past register 65535; a manual's 400101 is holding:100": number + found.count > 2**16,
    }
    return _checked(found, faults)


def s7_address(address: str) -> RegisterAddress:
    place, scaling = split_scaling(address.lower().replace(" ", ""), bare_offset=True)
    if not (match := _S7.fullmatch(place)):
        raise ValueError("is not like DB10.DBD4:real, DB10.DBW8:int*0.1, DB10.DBB20:string16, DB10.DBX0.1 or MW2:int")
    type_, letters = _S7_TYPES.get(match["type"]) or match["text"] or "bool", int(match["letters"] or 1)
    # A STRING begins with its greatest and its present length.
    size = struct.calcsize(">" + FORMATS[type_]) if type_ in FORMATS else letters + 2 * (type_ == "string")
    block, number, bit = int(match["block"] or 0), int(match["number"]), int(match["bit"] or 0)
    faults = {
        "needs a type, such as :int or :real, or else a bit, such as .0": type_ == "bool" and not match["bit"],
        "has both a bit and a type": type_ != "bool" and match["bit"],
        "has a type of another size than its W or D": size != {"w": 2, "d": 4}.get(match["size"], size),
        "is longer than 254 letters": letters > 254,
        "has a data block above 65535": block > 65535,
    }
    return _checked(RegisterAddress(block, match["area"] or "db", number, size, type_, scaling, bit, width=1), faults)


def logix_address(address: str) -> LogixAddress:
    name, scaling = split_scaling(address.replace(" ", ""), bare_offset=True)
    if not _LOGIX.fullmatch(name):
        raise ValueError("is not a tag's name, like FV1.Gravity, Tanks[3].Batch or Program:Cellar.Phase*0.1")
    return LogixAddress(name, scaling)


def _checked(address: RegisterAddress, faults: Mapping[str, object]) -> RegisterAddress:
    if address.scaling and address.type not in FORMATS:
        raise ValueError("has a scale or an offset, but is no number")
    if fault := next((fault for fault, found in faults.items() if found), None):
        raise ValueError(fault)
    return address
