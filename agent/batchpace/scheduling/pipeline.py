"""numba's compiler, cut down to what a kernel needs, so that the first run after installation waits less.

All of it goes past numba's public interface. Each part says how much more CPU time the search's largest kernel takes to
compile without it.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.ssa import reconstruct_ssa
from numba.core.types.functions import BaseFunction


@register_pass(mutates_CFG=True, analysis_only=False)
class _IntoSsa(FunctionPass):
    """numba's own pass also finds every variable's lifetime, which nothing here reads. With `_OutOfSsa`: 7%."""

    _name = "batchpace_into_ssa"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.func_ir = reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _OutOfSsa(typed_passes.PreLowerStripPhis):
    _name = "batchpace_out_of_ssa"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        return True


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.GenericRewrites,
    _IntoSsa,
    typed_passes.NopythonTypeInference,
    _OutOfSsa,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
"""A kernel has no closures, generators, `with` or array expressions, and frees nothing. With all passes: 30%."""

_resolve_call = BaseFunction.get_call_type
_signatures: dict[object, Any] = {}


def _resolve_call_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries all the templates of `+`, `[]` or `max` anew at each use, in each round of type inference: 30%."""
    key = function, tuple(arguments), tuple(dict(keywords).items())
    if key not in _signatures:
        _signatures[key] = _resolve_call(function, context, arguments, keywords)
    return _signatures[key]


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
        state, passes = self.state, PassManager("kernel")
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        # numba holds its compiler's lock here, so no other thread's compiling sees the change.
        functions: Any = BaseFunction
        usual, functions.get_call_type = functions.get_call_type, _resolve_call_once
        try:
            return super().compile_extra(function)
        finally:
            functions.get_call_type = usual


class WholeProgram(Unoptimised):
    """For a kernel."""

    library = _Whole
