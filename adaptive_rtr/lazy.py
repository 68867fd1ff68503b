"""Lazy loading of a package's public names (PEP 562), which keeps its import fast."""

from importlib import import_module
from typing import Any


def load_name(package: str, modules: dict[str, str], name: str) -> Any:
    """Import and return a public name, for the package's `__getattr__`.

    `modules` maps each public name to its module, whose name may be relative to the package.
    """
    if name not in modules:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    module = import_module(modules[name], package)
    return module if module.__name__ == f"{package}.{name}" else getattr(module, name)
