"""Using a cluster: a connection that can be made afresh or moved, and one search spread over the workers."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from tracker.batches.tasks import ClusterLost, Unreachable
from tracker.batches.where import Progress, Where
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.roots.verify import Attempts, Chunk, attempt
from tracker.waiting import Wait, log

if TYPE_CHECKING:  # Dask is slow to import, and a lone small fit does without it
    from distributed import Future

    from tracker.batches.cluster import Pool


RECONNECT_SECONDS = 120.0  # of trying, with no fit finished in between


class Session:
    """A coordinator's connection to its cluster, open within a `with`. `pool` runs tasks at the place `where`.

    Both change when the session moves, so neither should be kept across a move.
    """

    def __init__(self, where: Where) -> None:
        self.where, self._stack = where, ExitStack()

    def __enter__(self) -> Self:
        self.move(self.where)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def move(self, where: Where) -> None:
        """Close the connection, abandoning any tasks, and connect to `where`, which may be the same place."""
        self._stack.close()
        self.where = where
        self.pool = self._stack.enter_context(where.connect())

    def restore(self, loss: ClusterLost, trying: Wait) -> None:
        """Connect again after a `loss`, and raise that error once the wait `trying` has reached `RECONNECT_SECONDS`."""
        log.warning("%s Connecting again.", loss)
        while trying.seconds < RECONNECT_SECONDS:
            time.sleep(0.5)
            try:
                return self.move(self.where)
            except (ClusterLost, Unreachable) as error:
                trying.tell(f"trying again. {error}")
        raise loss


class SpreadRunner:
    """A `Runner` that spreads the chunks of one search over a cluster, and reports the attempts made.

    They are the same chunks that a single task would run, so the results are the same. Each dataset is sent only
    once.
    """

    def __init__(self, pool: "Pool", progress: Progress) -> None:
        self.pool, self.progress = pool, progress
        self.done = self.total = 0
        self._shared: dict[Observations, Future[Observations]] = {}

    def __call__(self, chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterator[Attempts]:
        if data not in self._shared:
            self._shared[data] = self.pool.share(data)
        self.total += sum(len(chunk.start) for chunk in chunks)
        self.progress("attempts", self.done, self.total)
        for attempts in self.pool.in_order(attempt, ((chunk, model, self._shared[data]) for chunk in chunks)):
            self.done += len(attempts)
            self.progress("attempts", self.done, self.total)
            yield attempts
