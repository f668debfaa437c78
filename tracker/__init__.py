"""Find the roots of a likelihood, and keep the evidence. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tracker.errors import InputError, TrackerError

if TYPE_CHECKING:
    from tracker.history import History
    from tracker.launch import fit, select
    from tracker.models.likelihood import Model

__all__ = ["History", "InputError", "Model", "TrackerError", "fit", "select"]

# Imported on first use, so that a query does not pay for SciPy and Dask, nor a worker for SQLAlchemy.
_HOMES = {
    "History": "tracker.history",
    "Model": "tracker.models.likelihood",
    "fit": "tracker.launch",
    "select": "tracker.launch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tracker' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
