"""Runs the kernel: compiled once that code has been loaded, and until then as the plain Python that it is."""

from collections.abc import Callable
from threading import Lock
from typing import Any

from batchpace.scheduling import objective
from batchpace.scheduling.graph.tables import Tables
from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing import (
    calendar_kernel,
    cleaning_kernel,
    commit_kernel,
    fit_kernel,
    futures_kernel,
    holding_kernel,
    load_kernel,
    run_kernel,
    stock_kernel,
)

MODULES = (
    objective,
    calendar_kernel,
    cleaning_kernel,
    commit_kernel,
    fit_kernel,
    holding_kernel,
    load_kernel,
    run_kernel,
    stock_kernel,
)
"""Of the timing kernel, for other kernels to call."""
_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_loading = Lock()


def use_compiled(with_futures: bool = True) -> None:
    """Loads the compiled kernel, which takes about a second, or compiles it if no process has done so yet."""
    # numba takes long to import, and a command that times one plan does without it.
    from batchpace.scheduling.compiled import kernel_on

    with _loading:
        _compiled[run_kernel.lay_out] = kernel_on(run_kernel.lay_out, (Tables,), MODULES)
        if with_futures:
            kinds = Tables, futures_kernel.Futures
            _compiled[futures_kernel.play] = kernel_on(futures_kernel.play, kinds, (*MODULES, futures_kernel))


def is_compiled() -> bool:
    return bool(_compiled)


def run(function: Callable[..., Any], *tables: Packed) -> Any:
    """Calls one of the entry points on these tables."""
    if _compiled:
        if function not in _compiled:
            use_compiled()
        return _compiled[function](*tables)
    copies = [packed.unpack() for packed in tables]
    result = function(*copies)
    for packed, copy in zip(tables, copies, strict=True):
        packed.update(copy)
    return result
