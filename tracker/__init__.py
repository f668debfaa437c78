"""Find the roots of a likelihood, and keep the evidence. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tracker.errors import InputError, TrackerError

if TYPE_CHECKING:
    from tracker.api.batches import resume, run
    from tracker.api.fitting import basins, fit, select
    from tracker.api.history import History
    from tracker.models.likelihood import Model

__all__ = ["History", "InputError", "Model", "TrackerError", "basins", "fit", "resume", "run", "select"]

# Imported on first use, so that a query does not pay for SciPy and Dask, nor a worker for SQLAlchemy.
_HOMES = {
    "History": "tracker.api.history",
    "Model": "tracker.models.likelihood",
    **dict.fromkeys(["basins", "fit", "select"], "tracker.api.fitting"),
    **dict.fromkeys(["resume", "run"], "tracker.api.batches"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tracker' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
