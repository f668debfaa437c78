"""Default fits through the Python API, warm and stored, against the peers' fits of the same data."""

import subprocess
import tempfile
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import tracker
from scripts.benchmarks.jobs import DATA
from scripts.benchmarks.peers import report, rival
from scripts.benchmarks.timing import race

BOTH = ("SurPyval", "lifelines")


class Job(NamedTuple):
    options: dict[str, Any]
    peers: tuple[str, ...] = ("SurPyval",)
    rounds: int = 25


JOBS = {
    "one-weibull": Job({}),
    "two-weibulls": Job({"components": 2}, rounds=15),
    "large-mixture": Job({"components": 2}, rounds=3),
    "accelerated": Job({"regress": "celsius=arrhenius"}, BOTH),
    "regressed-shape": Job({"regress": "celsius=arrhenius:scale,shape"}, ("lifelines",)),
    "regressed-gamma": Job({"model": "gamma", "regress": "celsius=arrhenius"}),
    "regressed-gen-gamma": Job({"model": "gen-gamma", "regress": "celsius=arrhenius"}, ("lifelines",), 9),
    "truncated": Job({}, BOTH),
    "limited": Job({"model": "limited(weibull)"}, BOTH),
}


def race_on(name: str) -> None:
    job, data, turns = JOBS[name], DATA[name](), count()
    reached: dict[str, float] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(rival("everyday"), 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
    ):

        def ours() -> None:
            # In their last digits the data are new each time, so that each fit has a dataset to store.
            fresh = data | {"time": data["time"] * (1 + 1e-13 * next(turns))}
            reached["tracker"] = tracker.fit(fresh, db=f"{folder}/fits.db", **job.options)["loglik"] or np.nan

        def theirs(peer: str) -> None:
            assert process.stdin and process.stdout
            process.stdin.write(f"{peer} {name}\n".encode())
            reached[peer] = float(process.stdout.readline())

        own, *others = race(ours, *(partial(theirs, peer) for peer in job.peers), rounds=job.rounds)
    report(own, *min(zip(others, job.peers, strict=True)))
    print("log-likelihoods:", ", ".join(f"{who} {loglik:.4f}" for who, loglik in reached.items()))


def many_samples() -> None:
    samples, seeds = 100 * np.random.default_rng(1).weibull(2, (1000, 30)), count()
    drawn = {"n": 30, "replicates": len(samples), "simulate": {"params": {"shape": 2, "scale": 100}}}
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = race(
            lambda: tracker.run(
                {"datasets": [drawn], "fits": [{}]}, seed=next(seeds), db=f"{folder}/fits.db"
            ),
            lambda: [stats.weibull_min.fit(sample, floc=0) for sample in samples],
            rounds=3,
        )
    report(ours, theirs, "SciPy")
