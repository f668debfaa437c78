"""SurPyval, reliability and scikit-learn entered as a user's solvers, and raced against ours on common starts.

The peers live in an environment of their own, so each solver here sends its data and its start to a process there.
Only the public interface of `tracker` is used.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tracker
from scripts.benchmarks.peers import rival
from tracker.testing import Problem

Vector = NDArray[np.float64]

SAMPLES = int(os.environ.get("SAMPLES", 30))
STARTS = 10  # for each sample
SEED = 2027
OURS = "safeguarded"
HERE = "scripts.benchmarks.peer_solvers"

# A mixture is a row for each component. These are our names for its columns, in the order that the peers use.
WEIBULL = ("scale", "shape", "weight")
NORMAL = ("mu", "sigma", "weight")
# Populations 1 to 3 of Perera's Table 6.1.
TWO_WEIBULLS = np.array(
    [[(3, 2, 0.5), (0.9, 3, 0.5)], [(2, 1.5, 0.5), (4, 3, 0.5)], [(2, 1, 0.5), (4, 3, 0.5)]]
)
THREE_NORMALS = [(0, 1, 0.5), (4, 1, 0.3), (8, 2, 0.2)]


@cache
def _peers() -> subprocess.Popen[str]:
    """Start the peers' process. It ends when its input is closed."""
    return subprocess.Popen(rival("solving"), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(request: dict[str, Any]) -> list[list[float]]:
    """Return a peer's fitted components. A peer's error is raised here, so that it spoils only its own attempt."""
    process = _peers()
    assert process.stdin and process.stdout
    print(json.dumps(request), file=process.stdin, flush=True)
    answer = json.loads(process.stdout.readline())
    if "error" in answer:
        raise RuntimeError(answer["error"])
    return answer["components"]


def _solve(
    peer: str, columns: Sequence[str], problem: Problem, start: Vector, own_start: bool, **settings: Any
) -> Vector:
    """Pass the data and the start to a peer, and return its answer in our coordinates."""
    data, params = problem.data, problem.params(start)
    if not np.array_equal(data.lower, data.upper):
        raise ValueError("This benchmark passes only exact values to the peers.")
    numbers = range(1, len(params) // len(columns) + 1)
    rows = [[params[f"{name}{number}"] for name in columns] for number in numbers]
    values = np.repeat(data.lower, data.count.astype(int)).tolist()
    fitted = ask({"peer": peer, "values": values, "start": None if own_start else rows, "settings": settings})
    end = {}
    for number, row in zip(numbers, fitted, strict=True):
        for name, value in zip(columns, row, strict=True):
            end[f"{name}{number}"] = value
    return problem.point(end)


def surpyval(problem: Problem, start: Vector) -> Vector:
    """SurPyval's `MixtureModel.fit`, which cannot be given a start and makes its own."""
    return _solve("SurPyval", WEIBULL, problem, start, own_start=True)


def reliability(problem: Problem, start: Vector, own_start: bool = False) -> Vector:
    """reliability's optimiser from the start, or with `own_start` its `Fit_Weibull_Mixture`, which takes none."""
    return _solve("reliability", WEIBULL, problem, start, own_start)


def gaussian_mixture(
    problem: Problem, start: Vector, own_start: bool = False, tol: float = 1e-3, max_iter: int = 100
) -> Vector:
    """scikit-learn's EM from the start, or with `own_start` from k-means. The default limits are its own."""
    settings = {"n_components": len(problem.params(start)) // len(NORMAL), "tol": tol, "max_iter": max_iter}
    return _solve("GaussianMixture", NORMAL, problem, start, own_start, **settings)


def weibull_samples() -> Iterator[Vector]:
    for sample in range(SAMPLES):
        rng = np.random.default_rng([SEED, sample])
        scale, shape, weight = np.transpose(TWO_WEIBULLS[sample % len(TWO_WEIBULLS)])
        member = rng.choice(2, 100, p=weight)
        yield scale[member] * rng.weibull(shape[member])


def normal_samples() -> Iterator[Vector]:
    mu, sigma, weight = np.transpose(THREE_NORMALS)
    for sample in range(SAMPLES):
        rng = np.random.default_rng([SEED, sample])
        member = rng.choice(3, 200, p=weight)
        yield rng.normal(mu[member], sigma[member])


def account(row: Mapping[str, Any]) -> str:
    """Describe one solver's row of `History.solvers`, with its wins and losses against our default solver."""
    said = (
        f"{row['solver'].removeprefix(HERE + ':')}: of {row['attempts']} attempts, {row['reached_maximum']} reached "
        f"a maximum and {row['reached_chosen']} the chosen root"
    )
    for pair in row["paired"]:
        if pair["other"] == OURS:
            said += f"; gained {pair['wins']}, lost {pair['losses']}"
    return f"{said}; failures: {row['failures'] or 'none'}"


def race(samples: Iterator[Vector], model: str, components: int, peers: Sequence[str]) -> None:
    """Print each solver's record, and in how many samples the default search chooses the root that the race does."""
    solvers, agreed = [OURS, *(f"{HERE}:{peer}" for peer in peers)], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed, values in enumerate(samples):
            options: dict[str, Any] = {"model": model, "components": components, "seed": seed, "workers": 0}
            raced = tracker.fit(values, solvers=solvers, starts=STARTS, db=f"{folder}/race.db", **options)
            default = tracker.fit(values, db=f"{folder}/default.db", **options)
            if raced["loglik"] and default["loglik"] and abs(raced["loglik"] - default["loglik"]) < 1e-6:
                agreed += 1
        print(
            f"{components} {model} components: the default search chose the same root in {agreed} of {SAMPLES}"
        )
        for row in tracker.History(f"{folder}/race.db").solvers():
            print(account(row), flush=True)


def run() -> None:
    patient = "tol=1e-12, max_iter=10000"
    with _peers():
        race(weibull_samples(), "weibull", 2, ["surpyval", "reliability", "reliability(own_start=True)"])
        race(
            normal_samples(),
            "normal",
            3,
            [
                "gaussian_mixture",
                "gaussian_mixture(own_start=True)",
                f"gaussian_mixture({patient})",
                f"gaussian_mixture(own_start=True, {patient})",
            ],
        )
    _peers.cache_clear()
