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


# How long work tells its caller how far it has come.


# Told what is being counted, how many are done, and how many there are so far.
Progress = Callable[[str, int, int], None]


def silent(what: str, done: int, total: int) -> None:
    """The progress of a caller who asked for none."""


# Where the user wants work to run: in this process, in worker processes, or on someone else's cluster.


Workers = int | Literal["auto"] | None  # "auto" is none, until a batch turns out to be long


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@dataclass(frozen=True)
class Where:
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
        return self.workers in (None, "auto", 0) and self.scheduler is None and self.client is None

    @property
    def may_grow(self) -> bool:
        return self.workers == "auto" and _cores() > 1

    def in_processes(self, fits: int = limits.WORKERS) -> Self:
        """The same, but with a worker process for each core where the choice was left to us."""
        if self.workers == 0:
            raise InputError("Only a worker process can be stopped at a time limit. Leave out --workers 0.")
        return type(self)(min(_cores(), fits)) if self.begins_here else self

    def connect(self) -> AbstractContextManager["Pool"]:
        from tracker.batches import cluster

        return cluster.connect(
            0 if self.workers == "auto" else self.workers or 0, self.scheduler, self.client
        )
