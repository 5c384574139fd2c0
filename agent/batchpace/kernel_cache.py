"""Keeps compiled code on disk in a way that a power cut or a full disk cannot turn into a failure."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys


class _ForgivingCache(FunctionCache):
    """numba does not sync its files, and fails on one that is cut short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first import all that it can compile, which takes a third of a second and is not needed here.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # noqa: BLE001 - a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            FunctionCache.save_overload(self, sig, data)  # type: ignore[no-untyped-call]


def cached(dispatcher: Any) -> Any:
    """Use it around `numba.njit(...)(function)`, in place of `cache=True`."""
    with suppress(RuntimeError, AttributeError):  # There is nowhere to write, or compiling is switched off.
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)  # type: ignore[no-untyped-call]
    return dispatcher
