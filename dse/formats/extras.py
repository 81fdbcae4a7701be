"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from dse.errors import InputError


def import_extra(module: str, extra: str, source: object) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{source}: reading this needs {module}. Run: pip install 'dse-grid[{extra}]'"
        ) from None
