"""Batchpace: an edge agent for batch plants.

Programs use it through the command line's `--json`, the HTTP API and model plug-ins. Every module is internal.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
