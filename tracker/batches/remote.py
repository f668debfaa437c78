"""A cluster that someone else started: reaching it, and checking that it runs our code."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client

from tracker.build import versions
from tracker.errors import InputError

CONNECT_SECONDS = 4


def reach(scheduler: str) -> Client:
    """Connect to a scheduler, by its address or its file. Dask would wait for ever for a missing file."""
    address = scheduler
    if "://" not in scheduler and not scheduler.rpartition(":")[2].isdecimal():
        try:
            address = json.loads(Path(scheduler).read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{scheduler} is neither an address, such as tcp://host:8786, nor a readable scheduler file."
            ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def _reporter() -> Callable[[], Any]:
    def report() -> Any:  # nested, so that Dask sends its code and it runs where the package is missing
        try:
            from tracker.build import versions

            return versions()
        except ImportError:
            return None

    return report


def _describe(found: dict[str, str]) -> str:
    return f"root-tracker {found['root-tracker']} (build {found['build']})"


def require_same_software(client: Client) -> None:
    """Refuse a cluster whose software differs from ours.

    Dask's own check skips SciPy and this package. The scheduler unpickles tasks, so it counts too.
    """
    ours, reports = versions(), client.run(_reporter())
    places = {
        "the scheduler": client.run_on_scheduler(_reporter()),
        **{f"worker {a}": r for a, r in reports.items()},
    }
    wrong = [
        f"{place} has {_describe(found) if found else 'no root-tracker'}"
        for place, found in places.items()
        if not found or _describe(found) != _describe(ours)
    ]
    if wrong:
        more = f", and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        raise InputError(
            f"This is {_describe(ours)}, but {'; '.join(wrong[:3])}{more}. Install the same one there."
        )
    for name in ("numpy", "scipy"):
        if others := {found[name] for found in reports.values()} - {ours[name]}:
            message = (
                f"Workers have {name} {', '.join(sorted(others))}, not {ours[name]}: last digits may differ."
            )
            warnings.warn(message, stacklevel=1)
