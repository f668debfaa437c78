"""Whether proofs are sound and finish, what they cost, and what the scan adds to a fit."""

import os
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq

import tracker
from scripts.benchmarks.timing import race
from scripts.benchmarks.verdicts import drawn
from tracker.arrays import Floats
from tracker.batches.planning.plan import FitPlan
from tracker.fitting.evidence import Evidence, FitProblem, gather
from tracker.inference.options import PROOF_SECONDS
from tracker.roots.proof import MARGIN, Proof, Prover, Region
from tracker.roots.rounds import Rounds, spread_here

SAMPLES = int(os.environ.get("SAMPLES", 300))
SEED = 2032
PERERAS = [
    [2, 3, 0.5, 3, 0.9, 0.5],
    [1.5, 2, 0.5, 3, 4, 0.5],
    [1, 2, 0.5, 3, 4, 0.5],
    [2, 0.5, 0.5, 4, 3, 0.5],
    [2, 1, 0.5, 8, 4, 0.5],
]


def _fit(population: int, n: int, sample: int) -> tuple[FitProblem, Evidence]:
    data = drawn("weibull", PERERAS[population], n, 2).draw(SEED, population, sample, {})
    problem = FitPlan("weibull", 2, tests=()).checked().problem(data, SEED, sample)
    return problem, gather(problem)


def _proof(problem: FitProblem, point: Floats, region: Region) -> Proof:
    """Try to prove a point, without being told of any root."""
    prover = Prover(problem.model, problem.data, point[None], 1, problem.options.thresholds, region)
    return prover.run(PROOF_SECONDS, spread_here, lambda done, total: None)


@np.errstate(all="ignore")
def trial(sample: int) -> tuple[str, str, float]:
    """The outcome for the chosen root, the outcome for a point a little too far below it, and the first's seconds."""
    problem, fit = _fit(sample % len(PERERAS), 100, sample)
    if fit.chosen is None:
        return "no chosen root", "", np.nan
    root, began = fit.findings.roots[fit.chosen - 1], time.process_time()
    proof = _proof(problem, root.params, Region())
    seconds = time.process_time() - began

    def moved(step: float) -> Floats:
        return root.params * np.r_[1, 1 + step, 1, 1, 1, 1]

    def excess(step: float) -> float:
        return (
            float(problem.model.likelihood.loglik(moved(step)[None], problem.data)[0])
            - root.loglik
            + 1.1 * MARGIN
        )

    lower = _proof(problem, moved(brentq(excess, 0, 0.5)), proof.region)
    return proof.outcome + (" in a narrowed region" if proof.narrowed else ""), lower.outcome, seconds


def soundness() -> None:
    with ProcessPoolExecutor() as pool:
        chosen, lower, seconds = zip(*pool.map(trial, range(SAMPLES)), strict=True)
    print(f"The chosen roots of {SAMPLES} samples of 100: {dict(Counter(chosen))}")
    print(f"The longest took {np.nanmax(seconds) / np.nanmedian(seconds):.1f} times the median.")
    print(
        f"Points 0.011 below those roots, none of which may be proved: {dict(Counter(filter(None, lower)))}"
    )


def cost() -> None:
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "tracker.db"
        tracker.fit("example:perera-1", components=2, seed=1, db=db)
        test = partial(tracker.gof, 1, method="bootstrap", seed=1, db=db)
        proving, testing = race(partial(tracker.prove, 1, db=db), test, rounds=3)
    print(f"The proof of perera-1 takes {proving / testing:.2f} times as long as its 999-resample test.")
    first = None
    for n in (100, 1000, 10_000):
        problem, fit = _fit(0, n, 1)
        assert fit.chosen is not None
        began = time.perf_counter()
        proof = _proof(problem, fit.findings.roots[fit.chosen - 1].params, Region())
        seconds = time.perf_counter() - began
        first = first or seconds
        print(
            f"{n:,} rows: {proof.outcome} in {proof.boxes:,} boxes, and {seconds / first:.1f} times as long as 100"
        )


def scan() -> None:
    """Of the numerics alone, since storing a fit would only lower the share."""
    ratios = []
    for sample in range(10):
        problem, fit = _fit(3 + sample % 2, 100, sample)

        def without_scan(problem: FitProblem = problem) -> None:
            with patch.object(Rounds, "scan"):
                gather(problem)

        if fit.verdict == "clear":
            scanned, plain = race(partial(gather, problem), without_scan)
            ratios.append(scanned / plain - 1)
    print(
        f"The scan adds {median(ratios):.0%} to a clear fit of two Weibulls, and at most {max(ratios):.0%}."
    )
