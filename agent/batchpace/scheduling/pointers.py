"""Teaches numba to pass `Packed` tables as one pointer.

numba's own arrays are seven words each and go by value, so a kernel with a dozen tables would spend its time, and the
compiler's, on copying them from call to call. Rows are not counted from the end: an index of -1 is a fault.
"""

import operator
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from batchpace.scheduling.records import Packed, layout, members

_BYTES = ir.IntType(8).as_pointer()


class TablesType(types.Type):
    def __init__(self, kind: type) -> None:
        self.kind = kind
        super().__init__(kind.__name__)


class _RowsType(types.Type):
    def __init__(self, row: Any) -> None:
        self.row = row
        super().__init__(f"Rows({row})")


register_model(TablesType)(models.OpaqueModel)
register_model(_RowsType)(models.OpaqueModel)
typeof_impl.register(Packed)(lambda packed, context: TablesType(packed.kind))


@unbox(TablesType)
def _unbox(kind: TablesType, packed: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(packed, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@cache
def _member_type(tables: TablesType, name: str) -> Any:
    kind, is_list = members(tables.kind)[name]
    row = numba.from_dtype(layout(kind)[0])
    return _RowsType(row) if is_list else row


@infer_getattr
class _MemberOf(AttributeTemplate):
    key = TablesType

    def generic_resolve(self, tables: TablesType, name: str) -> Any:
        return _member_type(tables, name)


@lower_getattr_generic(TablesType)
def _member(context: Any, builder: Any, tables: TablesType, value: Any, name: str) -> Any:
    place = ir.IntType(64)(list(members(tables.kind)).index(name))
    address = builder.load(builder.gep(builder.bitcast(value, _BYTES.as_pointer()), [place]))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.bitcast(address, context.get_value_type(_member_type(tables, name)))


@infer_global(operator.getitem)
class _RowOf(AbstractTemplate):
    def generic(self, arguments: Any, _: object) -> Any:
        rows, index = arguments
        is_ours = isinstance(rows, _RowsType) and isinstance(index, types.Integer)
        return signature(rows.row, rows, types.int64) if is_ours else None


@lower_builtin(operator.getitem, _RowsType, types.Integer)
def _row(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    rows, index = arguments
    address = builder.gep(rows, [builder.mul(index, index.type(call.return_type.size))], inbounds=True)
    return builder.bitcast(address, context.get_value_type(call.return_type))
