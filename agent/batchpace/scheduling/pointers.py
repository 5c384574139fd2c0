"""Teaches numba to pass `Packed` tables as one pointer, and to optimise a kernel once, as a whole.

numba's own arrays are seven words each and go by value, so a kernel with a dozen tables would spend its time, and the
compiler's, on copying them from call to call. Rows are not counted from the end: an index of -1 is a fault.
"""

import operator
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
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


class _Part(JITCodeLibrary):
    """The code of a function that only kernels call, as it was written.

    numba would link all that it calls into it, optimise it and make machine code of it, and do all that again inside
    each caller, and each of theirs.
    """

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """The code of a kernel. All that it calls becomes private to it, so that LLVM may inline it freely."""

    def finalize(self) -> None:
        called, module = list(dict.fromkeys(self._linking_libraries)), self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in called:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                called += [each for each in dict.fromkeys(library._linking_libraries) if each not in called]
        for library in called:
            if not isinstance(library, _Part):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not (function.is_declaration or function.name in own):
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        self._finalize_final_module()


class Unoptimised(Compiler):
    """For a function that only kernels call."""

    library: type[JITCodeLibrary] = _Part

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class WholeProgram(Unoptimised):
    """For a kernel."""

    library = _Whole
