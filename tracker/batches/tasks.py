"""Fits as Dask tasks. Workers compute and return values; they never see the database."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

from distributed import Client, Future

from tracker.data.observations import Observations
from tracker.inference.evidence import Evidence, Problem, gather
from tracker.models.protocol import Model
from tracker.roots.search import chunk_size
from tracker.roots.verify import Attempts, Chunk, attempt

# Told what is being counted, how many are done, and how many there are so far.
Progress = Callable[[str, int, int], None]


def capacity(client: Client) -> int:
    """Tasks to keep in flight: enough that no worker waits, and few enough to bound memory."""
    return 2 * max(1, sum(client.nthreads().values()))


def is_large(problem: Problem) -> bool:
    options = problem.options
    starts = (options.random_starts(problem.model) + len(options.user)) * len(options.solvers)
    return starts > chunk_size(problem.model, problem.data)


class _SpreadRunner:
    """Runs the chunks of one search on the cluster, and yields their attempts in order."""

    def __init__(self, client: Client, data: Observations, progress: Progress) -> None:
        self.client, self.progress = client, progress
        self.data = client.submit(_same, data, pure=False)  # sent once, and rebuilt if its worker is lost
        self.done = self.total = 0

    def __call__(self, chunks: Sequence[Chunk], model: Model, data: Observations) -> Iterator[Attempts]:
        self.total += sum(len(chunk.start) for chunk in chunks)
        self.progress("attempts", self.done, self.total)
        waiting, window = deque(chunks), capacity(self.client)
        flying: deque[Future[Attempts]] = deque()
        while waiting or flying:
            while waiting and len(flying) < window:
                flying.append(self.client.submit(attempt, waiting.popleft(), model, self.data, pure=False))
            attempts: Attempts = flying.popleft().result()
            self.done += len(attempts)
            self.progress("attempts", self.done, self.total)
            yield attempts


def _same(data: Observations) -> Observations:
    return data


def compute(client: Client, problem: Problem, progress: Progress) -> Evidence:
    """A small fit is one task. A large one is split into the same chunks that the one task would run."""
    if is_large(problem):
        return gather(problem, _SpreadRunner(client, problem.data, progress))
    evidence: Evidence = client.submit(gather, problem, pure=False).result()
    return evidence
