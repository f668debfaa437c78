"""The peers' side of the benchmarks. It runs in their environment, where this project is not installed."""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from scripts.benchmarks.jobs import DATA, Columns
from scripts.benchmarks.lean import lean

X = DATA["two-weibulls"]()["time"]


def reliability() -> None:
    from reliability.Fitters import Fit_Weibull_Mixture

    Fit_Weibull_Mixture(failures=X, show_probability_plot=False, print_results=False)


def _by_surpyval(job: str, data: Columns) -> float:
    import surpyval

    time, censored = data["time"], 1 - data["failed"] if "failed" in data else None
    if job in ("two-weibulls", "large-mixture"):
        mixture = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
        mixture.fit(time)
        return float(np.log(mixture.df(time)).sum())
    if job == "accelerated":
        return -float(surpyval.WeibullAFT.fit(time, Z=_arrhenius(data)[:, None], c=censored).neg_ll())
    return -float(surpyval.Weibull.fit(time, censored, tl=data.get("entry"), lfp=job == "limited").neg_ll())


def _by_lifelines(job: str, data: Columns) -> float:
    import lifelines
    import pandas

    if job == "accelerated":
        frame = pandas.DataFrame({"time": data["time"], "failed": data["failed"], "z": _arrhenius(data)})
        return float(lifelines.WeibullAFTFitter().fit(frame, "time", "failed").log_likelihood_)
    weibull = lifelines.WeibullFitter()
    fitter = lifelines.MixtureCureFitter(weibull) if job == "limited" else weibull
    return float(fitter.fit(data["time"], data.get("failed"), entry=data.get("entry")).log_likelihood_)


def _arrhenius(data: Columns) -> NDArray[np.float64]:
    return 11605 / (data["celsius"] + 273.15)


def everyday() -> None:
    """For each line that names a peer and a job, one fit's log-likelihood. So the caller can take turns with it."""
    peers, data = {"SurPyval": _by_surpyval, "lifelines": _by_lifelines}, cache(lambda job: DATA[job]())
    for peer, job in map(str.split, sys.stdin):
        print(peers[peer](job, data(job)), flush=True)


def pypesto() -> None:
    """Prints starts per second, with every iterate kept in HDF5."""
    import pypesto
    import pypesto.optimize

    starts, y = 40, np.log(X)
    problem = pypesto.Problem(
        pypesto.Objective(lambda theta: lean(theta, y), grad=True), [-1, -1, -2, -1, -1], [2.5, 2, 2, 2.5, 2]
    )
    with tempfile.TemporaryDirectory() as folder:
        history = pypesto.HistoryOptions(trace_record=True, storage_file=f"{folder}/history.hdf5")
        began = time.perf_counter()
        pypesto.optimize.minimize(problem, n_starts=starts, history_options=history, progress_bar=False)
        print(starts / (time.perf_counter() - began))


if __name__ == "__main__":
    contestants: dict[str, Callable[[], None]] = {
        each.__name__: each for each in (reliability, everyday, pypesto)
    }
    contestants[sys.argv[1]]()
