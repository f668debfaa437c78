"""Simulation studies: the cost of `measures` as a study grows, whether its intervals cover, and the dry run."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from sqlalchemy import Column, Connection, Table, Text, cast, func, insert, select

import tracker
from scripts.benchmarks.timing import TRACKER, command, race
from tracker.store import schema
from tracker.store.database import open_database

MIXTURE = {"shape1": 2, "scale1": 1, "weight1": 0.5, "shape2": 6, "scale2": [2, 4]}
FIRST = 25  # real replicates of each of 8 cells, which are then copied
_READ = ("dataset_uses", "fits", "roots", "decisions", "tests", "tallies", "standings", "estimates")
_PEAK = (
    "import sys, tracker; from scripts.benchmarks.timing import peak_gigabytes; "
    "tracker.History(sys.argv[1]).measures(1); print(peak_gigabytes())"
)


def _copy(connection: Connection, table: Table, times: int, fits: int, uses: int) -> None:
    """Repeat the first rows of a table, as those of further replicates."""
    ids = connection.scalar(select(func.max(table.c.id))) if "id" in table.c else None
    steps = {"fit_id": fits, "id": ids, "use": uses, "replicate": FIRST}
    if table is schema.dataset_uses:
        steps["number"] = uses
    key = next(table.c[name] for name in ("fit_id", "id", "number") if name in table.c)
    for copy in range(1, times):

        def value(column: Column[Any], copy: int = copy) -> Any:
            if column.name == "uuid":
                return column + cast(copy, Text)
            return column + copy * (steps[column.name] or 0) if column.name in steps else column

        first = select(*map(value, table.c)).where(key <= (uses if table is schema.dataset_uses else fits))
        connection.execute(insert(table).from_select(table.c.keys(), first))


def _fill(db: str, fits: int) -> None:
    data = {"n": [50, 100], "replicates": FIRST, "simulate": {"components": 2, "params": MIXTURE}}
    arms: list[dict[str, Any]] = [
        {"name": "truth", "start": "truth"},
        {"name": "search", "starts": 4, "probes": False},
    ]
    spec = {"seed": 1, "traces": "none", "datasets": data, "fits": [arm | {"components": 2} for arm in arms]}
    real = tracker.run(spec, db=db)["fits"]
    with open_database(db) as database, database.writing() as connection:
        for name in _READ:
            _copy(connection, schema.metadata.tables[name], fits // real, real, real // len(arms))
    assert sum(row["fits"] for row in tracker.History(db).measures(1, measures="no-estimate")) == fits


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = f"{folder}/small.db", f"{folder}/large.db"
        _fill(small, 10_000)
        _fill(large, 100_000)
        few, many = race(*(command(TRACKER, "measures", 1, "--db", db) for db in (small, large)), rounds=3)
        peak = subprocess.run([sys.executable, "-c", _PEAK, large], capture_output=True, check=True).stdout
    print(
        f"measures on 100,000 fits takes {many / few:.1f} times as long as on 10,000, in {float(peak):.2f} GB"
    )


REPEATS, REPLICATES, UNITS = 200, 40, 8


def _small_study(seed: int) -> list[dict[str, Any]]:
    data = {
        "n": UNITS,
        "replicates": REPLICATES,
        "simulate": {"model": "normal", "params": {"mu": 0, "sigma": 1}},
    }
    arm = {"name": "newton", "model": "normal", "solvers": "newton", "starts": 10, "tests": []}
    arm["box"] = {"mu": [-1, 1], "sigma": [0.3, 1.5]}  # which suits some samples far better than others
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "study.db"
        tracker.run({"seed": seed, "traces": "none", "datasets": data, "fits": arm}, db=db)
        return list(tracker.History(db).measures(1))


def coverage() -> None:
    """The bias and the coverage of normal estimates are known exactly. The solver's rate is that over all repeats."""
    with ProcessPoolExecutor() as pool:
        repeats = list(pool.map(_small_study, range(REPEATS)))
    reach = stats.norm.ppf(0.975) * np.sqrt((UNITS - 1) / UNITS)
    known = {
        ("sigma", "bias"): stats.chi(UNITS - 1).mean() / np.sqrt(UNITS) - 1,
        ("mu", "coverage"): 2 * stats.t(UNITS - 1).cdf(reach) - 1,
        (None, "success"): None,
    }
    for key, truth in known.items():
        rows = [row for rows in repeats for row in rows if (row["estimand"], row["measure"]) == key]
        truth = np.mean([row["value"] for row in rows]) if truth is None else truth
        covered = np.mean([row["lower"] <= truth <= row["upper"] for row in rows])
        within = np.mean([abs(row["value"] - truth) <= 1.96 * row["mcse"] for row in rows])
        print(
            f"{key[1]}, {truth:.3f}: the interval covers in {covered:.1%}, and 1.96 errors each way in {within:.1%}"
        )


def _designs() -> Iterator[tuple[str, dict[str, Any]]]:
    one = {"n": [20, 200], "replicates": 400, "simulate": {"params": {"shape": 2, "scale": 1}}}
    two = {"n": [50, 200], "replicates": 30, "simulate": {"components": 2, "params": MIXTURE}}
    for traces in ("none", "full"):
        yield f"one Weibull, traces {traces}", {"traces": traces, "datasets": one, "fits": {}}
        yield f"two Weibulls, traces {traces}", {"traces": traces, "datasets": two, "fits": {"components": 2}}


def dry_run() -> None:
    for name, spec in _designs():
        with tempfile.TemporaryDirectory() as folder:
            db = Path(folder) / "study.db"
            tracker.fit("example:rockette", db=db)
            cost, size, began = (
                tracker.run(spec, seed=1, dry_run=True),
                db.stat().st_size,
                time.perf_counter(),
            )
            tracker.run(spec, seed=1, db=db)
            seconds, size = time.perf_counter() - began, db.stat().st_size - size
        print(
            f"{name}: estimated {cost['seconds'] / seconds:.2f} of the time, {cost['bytes'] / size:.2f} of the space"
        )
