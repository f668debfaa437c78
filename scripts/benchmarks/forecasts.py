"""How often the 90% forecast interval holds the failures that follow, in fleets with about five failures so far."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import tracker

SAMPLES = int(os.environ.get("SAMPLES", 500))
SEED = 2033
SHAPE, SCALE, HORIZON = 2.035, 11_792.0, 300.0  # as for the bearing cages of Abernethy et al.
# About 1,700 units, most of them young.
AGES = np.repeat(
    np.arange(50.0, 2100, 100), np.r_[np.linspace(210, 40, 13), 25, 16, 10, 6, 4, 2, 1, 1].astype(int)
)


def outcome(sample: int) -> str:
    lives = SCALE * np.random.default_rng([SEED, sample]).weibull(SHAPE, len(AGES))
    later = int(((lives > AGES) & (lives <= AGES + HORIZON)).sum())
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "fleet.db"
        tracker.fit(
            {"time": np.minimum(lives, AGES), "failed": lives <= AGES}, seed=sample, traces="none", db=db
        )
        try:
            row = tracker.forecast(1, horizon=HORIZON, level=0.9, resamples=199, db=db)[0]
        except tracker.InputError:
            return "no interval"
    if row["lower"] is None or row["upper"] is None:
        return "no interval"
    return "below" if later < row["lower"] else "above" if later > row["upper"] else "inside"


def run() -> None:
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(outcome, range(SAMPLES)))
    print(f"{len(AGES):,} units, {-np.expm1(-((AGES / SCALE) ** SHAPE)).sum():.1f} failures expected so far")
    print(
        ", ".join(
            f"{each} {found.count(each) / SAMPLES:.1%}"
            for each in ("inside", "below", "above", "no interval")
        )
    )
