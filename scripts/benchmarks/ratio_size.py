"""How often the likelihood-ratio test finds a second component in samples of one Weibull."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import tracker

SAMPLES = int(os.environ.get("SAMPLES", 500))
SEED = 2032


def p_value(sample: int) -> float:
    values = 100 * np.random.default_rng([SEED, sample]).weibull(2, 100)
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "select.db"
        rows = tracker.select(values, components=[1, 2], resamples=99, seed=sample, traces="none", db=db)
    (tested,) = (
        row["lr_p_value"] for row in rows if row["lr_against"] == "weibull" and row["model"] == "weibull"
    )
    assert tested is not None
    return tested


def run() -> None:
    with ProcessPoolExecutor() as pool:
        p = np.array(list(pool.map(p_value, range(SAMPLES))))
    print(", ".join(f"at {level:.0%} it rejects {(p <= level).mean():.1%}" for level in (0.01, 0.05, 0.1)))
