"""Time per start on perera-1, against SciPy's L-BFGS-B with a lean analytic gradient."""

import numpy as np
from scipy.optimize import minimize

from scripts.benchmarks.lean import lean
from scripts.benchmarks.timing import race
from tracker.models.coordinates import Unconstrained
from tracker.models.request import make_model
from tracker.reading.dataset import load
from tracker.roots.search import search
from tracker.roots.starts import SearchOptions
from tracker.store import traces

STARTS = 500


def run() -> None:
    data, model = load("example:perera-1").observations, make_model("weibull", 2)
    starts = model.starts.random(data, STARTS, np.random.default_rng(1))
    y = np.log(data.lower)

    def ours() -> list[float]:
        findings = search(model, data, SearchOptions(user=list(starts)), np.random.SeedSequence(1))
        for trace in findings.attempts.trace:
            traces.encode(trace)
        return list(findings.attempts.loglik)

    def theirs() -> list[float]:
        with np.errstate(all="ignore"):
            thetas = Unconstrained(model.parameters).theta(starts)
            return [-minimize(lean, theta, (y,), "L-BFGS-B", jac=True).fun - y.sum() for theta in thetas]

    seconds = race(ours, theirs)
    for name, time, ends in zip(("tracker", "L-BFGS-B"), seconds, (ours(), theirs()), strict=True):
        best = np.isclose(ends, -136.52208, rtol=0, atol=1e-3).mean()
        print(f"{name:9} {time / STARTS * 1e6:6.0f} us per start; {best:.0%} reach the highest maximum")
    print(f"tracker is {seconds[1] / seconds[0]:.1f} times as fast, with traces kept and ends verified")
