"""Small studies."""

import pandas as pd

import tracker

QUICK = {"starts": 2, "probes": False}
ARMS = [
    {"name": "newton", "solvers": "newton", "starts": 6},
    {"name": "from the truth", "start": "truth"},
    {"name": "lognormal", "model": "lognormal", **QUICK},
]


def weibulls(replicates=3, n=(10, 20), shape=(1, 3), fits=ARMS, seed=1, **more):
    simulate = {"params": {"shape": list(shape) if isinstance(shape, tuple) else shape, "scale": 5}}
    data = {"n": list(n), "replicates": replicates, "simulate": simulate, **more}
    return {"seed": seed, "traces": "none", "datasets": data, "fits": fits}


def results(batch=1, db=None):
    return pd.DataFrame(tracker.History(db).results(batch))


def without_fits(rows):
    """Rows without the numbers that a database gives."""
    return [{key: value for key, value in row.items() if key != "fit"} for row in rows]


def flowing(text):
    return " ".join(text.split())
