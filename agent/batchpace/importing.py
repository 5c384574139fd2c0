"""Imports large modules quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


@contextmanager
def collector_paused() -> Iterator[None]:
    """Turns the garbage collector off, which would go over what is imported or compiled again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_quickly(name: str) -> ModuleType:
    with collector_paused():
        return import_module(name)
