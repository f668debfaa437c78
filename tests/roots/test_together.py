import numpy as np
import pytest

from tests.inference.support import with_quick
from tracker.batches.planning.plan import FitPlan
from tracker.batches.tasks import Job, run_jobs
from tracker.data.observations import Observations
from tracker.roots import search
from tracker.store.schema import metadata


def sample(rng, kind):
    x = np.sort(10 ** rng.uniform(-3, 6) * rng.weibull(rng.uniform(0.4, 9), 12))
    return {
        "complete": Observations.of(x),
        "censored": Observations.of(np.minimum(x, x[7]), np.where(x <= x[7], x, np.inf)),
        "intervals": Observations.of(x, x * 1.2, np.arange(1, 13)),
        "hopeless": Observations.of([x[0], x[1]], [np.inf, x[1]]),
    }[kind]


def timeless(finished):
    tables = dict(finished.tables)
    for name in ("attempts", "tallies"):
        place = metadata.tables[name].c.keys().index("seconds")
        tables[name] = [row[:place] + row[place + 1 :] for row in tables[name]]
    return tables, finished.tests, finished.decision, finished.fit._replace(seconds=0)


@pytest.mark.parametrize("kind", with_quick(["complete", "censored", "intervals", "hopeless"], 1))
@pytest.mark.parametrize(
    ("model", "fix"),
    [("weibull", {}), ("weibull", {"shape": 2}), ("lognormal", {}), ("loglogistic", {}), ("gumbel-max", {})],
)
def test_a_fit_is_the_same_to_the_last_bit_whatever_it_is_stacked_with(model, fix, kind):
    rng, plan = np.random.default_rng(1), FitPlan(model, fix=fix).checked()
    jobs = [Job(number, number, 1, plan, sample(rng, kind), {}) for number in range(7)]
    assert None not in search.stacked_openings([job.problem().search() for job in jobs])
    alone = [timeless(job.run()) for job in jobs]
    assert list(map(timeless, run_jobs(jobs).finished)) == alone
    assert list(map(timeless, run_jobs(jobs[:3:-2]).finished)) == alone[:3:-2]


def test_fits_that_cannot_be_stacked_keep_their_places():
    rng, plain, gamma = np.random.default_rng(1), FitPlan().checked(), FitPlan("gamma").checked()
    negative = Observations.of([-1.0, 2.0, 3.0])
    work = [(plain, sample(rng, "complete")), (plain, negative), (gamma, sample(rng, "complete"))] * 2
    jobs = [Job(number, number, 1, plan, data, {}) for number, (plan, data) in enumerate(work)]
    finished = run_jobs(jobs).finished
    assert [each.fit_id for each in finished] == list(range(6))
    assert [each.tables.get("root_params") for each in finished] == [
        job.run().tables.get("root_params") for job in jobs
    ]
    assert "positive" in finished[1].fit.error
