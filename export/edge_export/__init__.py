"""The workstation side of edge-agent. What `__all__` lists is the Python API; all else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_export.history.selection import Selection
    from edge_export.training.api import train

__all__ = ["Selection", "train"]

_HOMES = {"Selection": "history.selection", "train": "training.api"}


def __getattr__(name: str) -> Any:
    # On first use, so that a command loads SciPy and pandas only if it needs them.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"edge_export.{_HOMES[name]}"), name)
