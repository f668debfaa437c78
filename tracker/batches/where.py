"""Where the caller wants work to run, and how the caller is told of its progress.

`tracker --help` imports this module, so it must not import Dask, NumPy or SQLAlchemy at import time.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

from tracker import limits
from tracker.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from tracker.batches.cluster import Pool

# A callback of long work. It is told what is being counted, how many are done, and how many there are so far.
Progress = Callable[[str, int, int], None]

# A number of worker processes. With 0, work never leaves this process. With None, it leaves only to keep a time
# limit. With "auto", it also leaves when a batch turns out to be long.
Workers = int | Literal["auto"] | None


def silent(what: str, done: int, total: int) -> None:
    """The `Progress` of a caller who asked for none."""


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def encryption_is_required() -> bool:
    """Whether Dask's settings forbid plain connections, which are what our own worker processes use."""
    import dask

    return bool(dask.config.get("distributed.comm.require-encryption", False))


@dataclass(frozen=True)
class Where:
    """Where work runs: in this process, in worker processes of our own, or on someone else's Dask cluster.

    At most one field may be given. `scheduler` is the address or the file of a Dask scheduler, and `client` is a
    Dask client that the caller has connected.
    """

    workers: Workers = None
    scheduler: str | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give either workers or a scheduler: a scheduler brings its own workers.")
        if self.workers not in (None, "auto"):
            limits.whole("The number of workers", self.workers, 0, limits.WORKERS)

    @property
    def begins_here(self) -> bool:
        """Whether the work begins in this process."""
        return self.workers in (None, "auto", 0) and self.scheduler is None and self.client is None

    @property
    def may_leave(self) -> bool:
        """Whether the work may move to worker processes of our own without being asked to."""
        return self.workers == "auto" and not encryption_is_required()

    @property
    def may_grow(self) -> bool:
        """Whether a batch that turns out to be long should move to worker processes."""
        return self.may_leave and _cores() > 1

    def in_processes(self, fits: int = limits.WORKERS) -> Self:
        """A place outside this process: the user's choice, or else a process for each core, but no more than `fits`.

        Only there can a fit be stopped at a time limit, so it raises `InputError` if the user asked for no workers.
        """
        if self.workers == 0:
            raise InputError("Only a worker process can be stopped at a time limit. Leave out --workers 0.")
        return type(self)(min(_cores(), fits)) if self.begins_here else self

    def connect(self) -> AbstractContextManager["Pool"]:
        """Start or join the cluster, and give its `Pool` for the length of a `with`."""
        from tracker.batches import cluster  # Dask is slow to import, and a lone small fit does without it

        processes = 0 if self.workers is None or self.workers == "auto" else self.workers
        if processes and encryption_is_required():
            raise InputError(
                "Dask's setting distributed.comm.require-encryption forbids the plain connections on 127.0.0.1 that "
                "worker processes use. Do without --workers and a time limit, or give --scheduler a tls:// address."
            )
        return cluster.connect(processes, self.scheduler, self.client)
