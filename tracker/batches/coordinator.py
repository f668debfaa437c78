"""The process that the user launched: it hands out a batch's pending fits, and alone writes the results."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

from tracker.batches import cluster, tasks
from tracker.batches.plan import FitPlan
from tracker.data.dataset import Dataset
from tracker.models.catalog import OwnModels
from tracker.roots.search import SEARCH_VERSION
from tracker.store import batches, datasets, results, schema
from tracker.store.database import Database
from tracker.store.lookup import require


def register(
    database: Database,
    dataset: Dataset,
    plans: Sequence[FitPlan],
    seed: int,
    tags: Iterable[str],
    own: OwnModels,
) -> int:
    spec = {"fits": [asdict(plan) for plan in plans]}
    with database.writing() as connection:
        batch_id = batches.create(connection, dataset.name, spec, seed, SEARCH_VERSION, tags)
        batches.add_fits(connection, batch_id, [dataset], [plan.stored(own) for plan in plans])
    return batch_id


def work(
    database: Database, batch_id: int, own: OwnModels, workers: int | None, progress: tasks.Progress
) -> None:
    with database.reading() as connection:
        seed = int(require(connection, schema.batches, batch_id).seed)
        waiting = batches.pending(connection, batch_id)
    with cluster.connect(workers) as client:
        for done, fit in enumerate(waiting):
            progress("fits", done, len(waiting))
            with database.reading() as connection:
                data = datasets.load_observations(connection, fit.dataset_id)
            problem = FitPlan(fit.model, fit.components, **fit.options).problem(data, seed, fit.position, own)
            try:
                evidence = tasks.compute(client, problem, progress)
            except Exception as error:
                with database.writing() as connection:
                    results.save_failure(connection, fit.id, f"{type(error).__name__}: {error}")
            else:
                with database.writing() as connection:
                    results.save(connection, fit.id, evidence)
