"""Runs the kernel: compiled once that code has been loaded, and until then as the plain Python that it is."""

from collections.abc import Callable
from threading import Lock
from typing import Any

from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing.futures_kernel import play
from batchpace.scheduling.timing.run_kernel import lay_out

_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_loading = Lock()


def use_compiled(with_futures: bool = True) -> None:
    """Loads the compiled kernel, which takes about a second, or compiles it if no process has done so yet."""
    with _loading:
        for function in (lay_out, play) if with_futures else (lay_out,):
            if function not in _compiled:
                # numba takes long to import, and a command that times one plan does without it.
                from batchpace.scheduling.timing.entry_points import compiled

                _compiled[function] = compiled(function)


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
