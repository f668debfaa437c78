"""The peers' side of the benchmarks. It runs in their environment, where this project is not installed."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scripts.benchmarks.jobs import DATA, Columns
from scripts.benchmarks.lean import lean

Floats = NDArray[np.float64]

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
    if job in ("accelerated", "regressed-gamma"):
        fitter = surpyval.WeibullAFT if job == "accelerated" else surpyval.GammaAFT
        return -float(fitter.fit(time, Z=_arrhenius(data)[:, None], c=censored).neg_ll())
    return -float(surpyval.Weibull.fit(time, censored, tl=data.get("entry"), lfp=job == "limited").neg_ll())


def _by_lifelines(job: str, data: Columns) -> float:
    import lifelines
    import pandas

    if "celsius" in data:
        frame = pandas.DataFrame({"time": data["time"], "failed": data["failed"], "z": _arrhenius(data)})
        if job == "regressed-gen-gamma":
            general, terms = (
                lifelines.GeneralizedGammaRegressionFitter(),
                {"mu_": "z", "sigma_": "1", "lambda_": "1"},
            )
            return float(general.fit(frame, "time", "failed", regressors=terms).log_likelihood_)
        fit = lifelines.WeibullAFTFitter().fit(frame, "time", "failed", ancillary=job == "regressed-shape")
        return float(fit.log_likelihood_)
    weibull = lifelines.WeibullFitter()
    fitter = lifelines.MixtureCureFitter(weibull) if job == "limited" else weibull
    return float(fitter.fit(data["time"], data.get("failed"), entry=data.get("entry")).log_likelihood_)


def _arrhenius(data: Columns) -> Floats:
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


# The peers as solvers. A mixture has a row for each component: a Weibull's alpha (its scale), beta (its shape) and
# weight, or a normal's mean, standard deviation and weight. A start of None leaves the peer to make its own.


def _surpyval_mixture(values: Floats, start: None) -> Floats:
    import surpyval

    mixture = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
    mixture.fit(values)
    return np.column_stack([mixture.params, mixture.w])


def _reliability_mixture(values: Floats, start: Floats | None) -> Floats:
    """`Fit_Weibull_Mixture` takes no start, so a start goes to the optimiser that it calls, with its likelihood."""
    from reliability.Fitters import Fit_Weibull_Mixture
    from reliability.Utils import MLE_optimization

    if start is None:
        fit = Fit_Weibull_Mixture(failures=values, show_probability_plot=False, print_results=False)
    else:
        (alpha_1, beta_1, proportion_1), (alpha_2, beta_2, _) = start
        fit = MLE_optimization(
            func_name="Weibull_mixture",
            LL_func=Fit_Weibull_Mixture.LL,
            initial_guess=[alpha_1, beta_1, alpha_2, beta_2, proportion_1],
            failures=values,
            right_censored=np.array([]),
            optimizer=None,
        )
    return np.array(
        [[fit.alpha_1, fit.beta_1, fit.proportion_1], [fit.alpha_2, fit.beta_2, 1 - fit.proportion_1]]
    )


def _gaussian_mixture(values: Floats, start: Floats | None, **settings: Any) -> Floats:
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(covariance_type="spherical", random_state=0, **settings)
    if start is not None:
        mean, deviation, weight = start.T
        mixture.set_params(means_init=mean[:, None], precisions_init=deviation**-2, weights_init=weight)
    mixture.fit(values[:, None])
    return np.column_stack([mixture.means_, np.sqrt(mixture.covariances_), mixture.weights_])


@cache
def _answer(line: str) -> str:
    """Make the fit that a line asks for. A peer that makes its own start is asked the same thing many times."""
    peers: dict[str, Callable[..., Floats]] = {
        "SurPyval": _surpyval_mixture,
        "reliability": _reliability_mixture,
        "GaussianMixture": _gaussian_mixture,
    }
    request = json.loads(line)
    solve, values = peers[request["peer"]], np.array(request["values"])
    start = None if request["start"] is None else np.array(request["start"])
    try:
        with redirect_stdout(sys.stderr):  # reliability prints its warnings
            return json.dumps({"components": solve(values, start, **request["settings"]).tolist()})
    except Exception as error:
        return json.dumps({"error": repr(error)})


def solving() -> None:
    """For each line of JSON with a peer, values, a start and settings, print the fitted components or the error."""
    for line in sys.stdin:
        print(_answer(line), flush=True)


if __name__ == "__main__":
    contestants: dict[str, Callable[[], None]] = {
        each.__name__: each for each in (reliability, everyday, pypesto, solving)
    }
    contestants[sys.argv[1]]()
