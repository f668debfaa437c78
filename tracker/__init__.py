"""Find the roots of a likelihood, and keep the evidence. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from tracker.errors import InputError, TrackerError

if TYPE_CHECKING:
    from tracker import testing as testing
    from tracker.models.user import UserModel as Model
    from tracker.models.user_family import UserFamily as Family
    from tracker.operations.auditing import choose, note, replay, retract, tag
    from tracker.operations.drawing import plot, report
    from tracker.operations.fitting import basins, fit, read, refit, select, verify
    from tracker.operations.history import History
    from tracker.operations.inference import distribution, forecast, gof, lrt, memberships, predict, prove
    from tracker.operations.running import agent, cancel, extend, resume, run
    from tracker.operations.upkeep import check, export_archive, import_archive, seal

__all__ = [
    "Family",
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
    "extend",
    "fit",
    "forecast",
    "gof",
    "import_archive",
    "lrt",
    "memberships",
    "note",
    "plot",
    "predict",
    "prove",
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
    "verify",
]


def _on_first_use(name: str) -> object:
    """Import a public name when it is first used, so that workers and Ctrl-C need not wait for the operations."""
    if name == "testing":
        return import_module("tracker.testing")
    if name not in __all__:
        raise AttributeError(f"module 'tracker' has no attribute {name!r}")
    if name == "Model":
        return import_module("tracker.models.user").UserModel
    if name == "Family":
        return import_module("tracker.models.user_family").UserFamily
    return import_module("tracker.operations.catalog").public(name)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of them
    __getattr__ = _on_first_use
