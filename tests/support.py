"""What tests in several folders need."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np
import psycopg
import pytest

from scripts import postgres
from tracker.batches.planning.plan import FitPlan
from tracker.batches.planning.planned import Proposal
from tracker.data.observations import Observations
from tracker.fitting.evidence import gather
from tracker.inference.fitted import Fitted
from tracker.reading.dataset import load
from tracker.roots.rules import flag
from tracker.roots.search import search
from tracker.store.database import Database

ROOT = Path(__file__).parents[1]
FILES = ROOT / "tests" / "files"
TRACKER = [sys.executable, "-m", "tracker"]
_EARLY = [62, 148, 215, 270, 338, 395, 470, 560, 690, 845, 1480, 1710, 1860, 1975, 2060]
_LATE = [2140, 2205, 2270, 2330, 2385, 2440, 2490, 2545, 2600, 2655, 2710, 2770, 2830, 2900, 2975]
PUMPS = {"time": np.array(_EARLY + _LATE + [3000] * 10), "status": ["failed"] * 30 + ["right"] * 10}


def field(name):
    """Third parties' data, which the project does not carry."""
    folder = os.environ.get("TRACKER_FIELD_DATA")
    if not folder:
        pytest.skip("TRACKER_FIELD_DATA does not name a folder of field data")
    path = Path(folder) / f"{name}.csv"
    assert path.is_file(), f"TRACKER_FIELD_DATA is set, but {path} is missing"
    return path


def hard(name):
    return FILES / "hard" / f"{name}.csv"


def answer(name):
    return FILES / "answers" / name


def planned(data, model, components, own, **options):
    proposal = Proposal([FitPlan(model, components, **options)], own or {})
    observations = data if isinstance(data, Observations) else load(data, proposal.needs).observations
    return *proposal.for_data(observations), observations


def evidence(data, model="weibull", components=1, seed=1, own=None, **options):
    """A whole fit without the cluster or the store."""
    plan, observations = planned(data, model, components, own, **options)
    return gather(plan.problem(observations, seed, 0, own))


def searched(data, model="weibull", components=1, **options):
    """The search alone, and its best regular maximum. A whole fit's edges can cost many times as much."""
    plan, observations = planned(data, model, components, None, **options)
    problem = plan.problem(observations, 1, 0, None)
    findings = search(problem.model, observations, problem.options, problem.seed)
    maxima = (root for root in findings.roots if root.kind == "maximum")
    return findings, next(
        (root for root in maxima if not flag(root.supports, problem.options.thresholds).spurious), None
    )


def fitted(data, model="weibull", components=1, **options):
    plan, observations = planned(data, model, components, None, **options)
    fit = evidence(observations, model, components, **options)
    params = {number: root.params for number, root in enumerate(fit.findings.roots, start=1)}
    return Fitted(
        plan.make_model(),
        observations,
        params,
        [fit.chosen, *fit.rivals],
        fit.rule,
        fit.thresholds,
        fit.verdict,
        fit.chosen,
        fit.edges,
        fit.edges[fit.judgement.favoured - 1] if fit.judgement.favoured else None,
    )


def chosen(fit):
    return fit.findings.roots[fit.chosen - 1]


def logliks(fit, kind="maximum", spurious=False):
    pairs = zip(fit.findings.roots, fit.flags, strict=True)
    return [root.loglik for root, flag in pairs if root.kind == kind and flag.spurious == spurious]


def censored_every_way(values, rng, width=0.3):
    """Observations of all four kinds, with counts."""
    kind = np.arange(len(values)) % 4
    lower = np.where(kind == 2, -np.inf, values)
    upper = np.select([kind == 1, kind == 3], [np.inf, values + width], values)
    return Observations.of(lower, upper, rng.integers(1, 4, len(values)))


def numerical_gradient(function, x, step):
    """Central differences, with the coordinate on the last axis."""
    steps = np.diag(np.broadcast_to(step, x.shape))
    return np.stack([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps], axis=-1)


@contextmanager
def postgres_server():
    if postgres.programs() is None and not os.environ.get("TRACKER_REQUIRE_POSTGRES"):
        pytest.skip("Postgres is not installed")
    with (
        tempfile.TemporaryDirectory(prefix="tracker-pg-") as folder,
        postgres.Server(folder, durable=False) as server,
    ):
        yield server


def new_postgres_database(server):
    name = f"test_{uuid4().hex}"
    with psycopg.connect(server.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return server.url(name)


def sql(db, statement, autocommit=False):
    with Database(db, create=True) as database:
        opened = (
            database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            if autocommit
            else database.writing()
        )
        with opened as connection:
            result = connection.exec_driver_sql(statement)
            return [tuple(row) for row in result] if result.returns_rows else None


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
