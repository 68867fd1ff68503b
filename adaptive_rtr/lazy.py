"""A package's public names, loaded on first use."""

from importlib import import_module
from typing import Any


def load_name(package: str, homes: dict[str, str], name: str) -> Any:
    """For the package's `__getattr__`. `homes` gives each name's module, relative to it."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(import_module(homes[name], package), name)
