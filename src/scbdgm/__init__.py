"""Signed gene networks from single-cell counts."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, get, io, pl, pp, sim, tl
    from ._messages import ConvergenceWarning
    from .model import BRIDGE

__all__ = ["BRIDGE", "ConvergenceWarning", "datasets", "get", "io", "pl", "pp", "sim", "tl"]
_CLASSES = {"BRIDGE": ".model", "ConvergenceWarning": "._messages"}


def __getattr__(name: str) -> Any:
    # Everything loads on first use, so that importing the package costs nothing.
    if name in _CLASSES:
        return getattr(import_module(_CLASSES[name], __name__), name)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
