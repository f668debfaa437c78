"""One search, spread over a cluster."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from tracker.batches.progress import Progress
from tracker.data.observations import Observations
from tracker.models.model import Model
from tracker.roots.verify import Attempts, Chunk, attempt

if TYPE_CHECKING:  # Dask is slow to import, and a lone small fit does without it
    from distributed import Future

    from tracker.batches.cluster.pool import Pool


class SpreadRunner:
    """Runs the chunks of one search on the cluster: the same chunks that a single task would run."""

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
