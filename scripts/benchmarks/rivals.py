"""The peers' side of the benchmarks. It runs in their environment, where this project is not installed."""

import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

from scripts.benchmarks.lean import lean

X = np.loadtxt("tracker/examples/perera-1.csv", skiprows=1)


def reliability() -> None:
    from reliability.Fitters import Fit_Weibull_Mixture

    Fit_Weibull_Mixture(failures=X, show_probability_plot=False, print_results=False)


def surpyval() -> None:
    """One fit for each line of input, so that the caller can take turns with it."""
    import surpyval

    for _ in sys.stdin:
        surpyval.MixtureModel(dist=surpyval.Weibull, m=2).fit(X)
        print(flush=True)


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
        each.__name__: each for each in (reliability, surpyval, pypesto)
    }
    contestants[sys.argv[1]]()
