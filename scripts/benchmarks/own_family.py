"""What numerical derivatives cost: two components of a user's Weibull, and of SciPy's, against ours."""

import tempfile
from functools import partial
from typing import Any

import numpy as np

import tracker
from scripts.benchmarks.timing import race


class Weibull(tracker.Family):
    """The Weibull family, as a user would write it."""

    parameters = {"shape": "positive", "scale": "positive"}
    support = "positive"

    def logpdf(self, x: Any, shape: Any, scale: Any) -> Any:
        return np.log(shape / scale) + (shape - 1) * np.log(x / scale) - (x / scale) ** shape

    def logsf(self, x: Any, shape: Any, scale: Any) -> Any:
        return -((x / scale) ** shape)


def run() -> None:
    models: list[Any] = ["weibull", Weibull, "scipy.weibull_min"]
    with tempfile.TemporaryDirectory() as folder:
        fit = partial(tracker.fit, "example:perera-1", components=2, seed=1, db=f"{folder}/tracker.db")
        ours, users, scipys = race(*(partial(fit, model=each) for each in models), rounds=7)
    print(f"a user's Weibull takes {users / ours:.1f} times as long as ours, and SciPy's {scipys / ours:.1f}")
