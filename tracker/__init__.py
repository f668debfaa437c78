"""Find the roots of a likelihood, and keep the evidence. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from tracker.errors import InputError, TrackerError

if TYPE_CHECKING:
    from tracker.answers.distributions import distribution
    from tracker.answers.forecasts import forecast
    from tracker.answers.predictions import predict
    from tracker.api.annotations import note, retract, tag
    from tracker.api.archives import export_archive, import_archive
    from tracker.api.audit import check, choose, replay, seal
    from tracker.api.batches import agent, resume, run
    from tracker.api.fitting import basins, fit, select
    from tracker.api.history import History
    from tracker.api.inference import gof, memberships
    from tracker.api.queue import cancel
    from tracker.api.reading import read
    from tracker.api.refitting import refit
    from tracker.documents.pages import report
    from tracker.documents.plots.catalog import plot
    from tracker.models.user import UserModel as Model

__all__ = [
    "History",
    "InputError",
    "Model",
    "TrackerError",
    "agent",
    "basins",
    "cancel",
    "check",
    "choose",
    "distribution",
    "export_archive",
    "fit",
    "forecast",
    "gof",
    "import_archive",
    "memberships",
    "note",
    "plot",
    "predict",
    "read",
    "refit",
    "replay",
    "report",
    "resume",
    "retract",
    "run",
    "seal",
    "select",
    "tag",
]

# Imported on first use, so that a query does not pay for SciPy and Dask.
_HOMES = {
    "History": "tracker.api.history",
    "plot": "tracker.documents.plots.catalog",
    "report": "tracker.documents.pages",
    "Model": "tracker.models.user",
    **dict.fromkeys(["note", "retract", "tag"], "tracker.api.annotations"),
    **dict.fromkeys(["export_archive", "import_archive"], "tracker.api.archives"),
    **dict.fromkeys(["check", "choose", "replay", "seal"], "tracker.api.audit"),
    **dict.fromkeys(["agent", "resume", "run"], "tracker.api.batches"),
    "cancel": "tracker.api.queue",
    **dict.fromkeys(["basins", "fit", "select"], "tracker.api.fitting"),
    **dict.fromkeys(["gof", "memberships"], "tracker.api.inference"),
    "predict": "tracker.answers.predictions",
    "distribution": "tracker.answers.distributions",
    "forecast": "tracker.answers.forecasts",
    "read": "tracker.api.reading",
    "refit": "tracker.api.refitting",
}


def _on_first_use(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'tracker' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), "UserModel" if name == "Model" else name)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of them
    __getattr__ = _on_first_use
