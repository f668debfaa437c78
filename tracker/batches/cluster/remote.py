"""A cluster that someone else started: reaching it, and checking that it runs our code."""

import json
import warnings
from concurrent import futures
from pathlib import Path
from typing import Any

from distributed import Client

from tracker.batches.cluster import asking
from tracker.batches.cluster.asking import WorkerInfo, ask
from tracker.batches.cluster.faults import Unreachable
from tracker.batches.tasks import software
from tracker.build import versions
from tracker.errors import InputError
from tracker.waiting import log

CONNECT_SECONDS = 4
ANSWER_SECONDS = 20.0

# As text, which any Python can take, with or without the package.
_VERSIONS = "__import__('importlib').import_module('tracker.build').versions()"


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
        raise Unreachable(f"Cannot reach a Dask scheduler at {address}: {error}") from None


async def _survey(client: Client) -> tuple[dict[str, WorkerInfo], dict[str, Any]]:
    workers = await asking.workers(client)
    reports = await asking.on_each(client, list(workers), ANSWER_SECONDS / 2, eval, _VERSIONS)
    places = {f"worker {address}": report for address, report in reports.items()}
    try:
        return workers, {"the scheduler": await client.run_on_scheduler(eval, _VERSIONS), **places}
    except ImportError as error:
        return workers, {"the scheduler": error, **places}


def _require_same(places: dict[str, Any]) -> None:
    """A worker that did not answer is checked when it gets a task, as is one that joins later."""
    ours = software(versions())
    theirs = {
        place: software(found) if isinstance(found, dict) else "no root-tracker"
        for place, found in places.items()
        if isinstance(found, dict | ImportError)
    }
    if wrong := [f"{place} has {found}" for place, found in theirs.items() if found != ours]:
        more = f", and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        raise InputError(f"This is {ours}, but {'; '.join(wrong[:3])}{more}. Install the same one there.")


def _warn_of_libraries(reports: list[dict[str, str]]) -> None:
    ours = versions()
    for name in ("numpy", "scipy"):
        if others := {found[name] for found in reports} - {ours[name]}:
            message = (
                f"Workers have {name} {', '.join(sorted(others))}, not {ours[name]}: last digits may differ."
            )
            warnings.warn(message, stacklevel=1)


def checked_workers(client: Client) -> dict[str, WorkerInfo]:
    """The workers, unless some software differs from ours. Dask's own check skips SciPy and this package."""
    if client.status != "running":
        raise Unreachable("The Dask client is not connected to its scheduler.")
    try:
        workers, places = ask(client, lambda: _survey(client)).result(ANSWER_SECONDS)
    except (OSError, futures.CancelledError):  # a timeout too
        raise Unreachable("The Dask scheduler does not answer.") from None
    _require_same(places)
    del places["the scheduler"]
    _warn_of_libraries([found for found in places.values() if isinstance(found, dict)])
    if not workers:  # an adaptive cluster starts some only once it has been given work
        log.warning("The scheduler has no workers. Waiting for one.")
    return workers
