"""How often default bounds miss in models with ties, slopes or causes, and how often the test of equal shapes rejects.

SAMPLES in the environment sets the number of samples of each kind. Bounds are two-sided, at 95%.
"""

import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import tracker

SAMPLES = int(os.environ.get("SAMPLES", 400))
RESAMPLES = 199
SEED = 26
EARLY, LATE, WEIGHT = stats.weibull_min(2.5, scale=1), stats.weibull_min(2.5, scale=4), 0.4


def _mixed(rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(100) < WEIGHT, EARLY.rvs(100, rng), LATE.rvs(100, rng))


def _misses(truth: float, data: Any, options: dict[str, Any], db: Path, **question: Any) -> bool:
    """Whether the first row's bounds miss the truth. A bound that is not found is a miss."""
    fit = tracker.fit(data, seed=1, traces="none", workers=0, db=db, **options)
    try:
        row = tracker.predict(fit["fit"], resamples=RESAMPLES, workers=0, db=db, **question)[0]
    except tracker.InputError:
        return True
    lower = -np.inf if row["missing"].get("lower") == "none" else row["lower"]
    upper = np.inf if row["missing"].get("upper") == "none" else row["upper"]
    return lower is None or upper is None or not lower <= truth <= upper


def tied_b10(rng: np.random.Generator, db: Path) -> bool:
    truth = optimize.brentq(lambda x: WEIGHT * EARLY.cdf(x) + (1 - WEIGHT) * LATE.cdf(x) - 0.1, 0, 4)
    return _misses(truth, _mixed(rng), {"components": 2, "equal": "shape"}, db, quantiles=0.1)


def trending_flood(rng: np.random.Generator, db: Path) -> bool:
    def law(year: Any) -> Any:
        return stats.genextreme(-0.1, 300 + 1.5 * (year - 1970), 60)

    years = np.arange(1971, 2021)
    data = {"value": law(years).rvs(random_state=rng), "year": years}
    options = {"model": "gev-max", "regress": "year=linear"}
    return _misses(law(2030).isf(0.01), data, options, db, return_periods=100, at={"year": 2030})


def incidence(rng: np.random.Generator, db: Path) -> bool:
    surge, wear = stats.lognorm(1.5, scale=400), stats.weibull_min(4, scale=350)
    truth = integrate.quad(lambda t: surge.pdf(t) * wear.sf(t), 0, 300)[0]
    by_surge, by_wear = surge.rvs(50, rng), wear.rvs(50, rng)
    time = np.minimum(by_surge, by_wear)
    data = {
        "time": time.clip(max=400),
        "status": np.where(time < 400, "failed", "right"),
        "cause": np.select([time >= 400, by_surge < by_wear], ["", "surge"], "wear"),
    }
    return _misses(
        truth, data, {"model": "competing(surge=lognormal, wear=weibull)"}, db, times=300, incidence=True
    )


def equal_shapes(rng: np.random.Generator, db: Path) -> bool:
    lives = _mixed(rng)
    fits = (
        tracker.fit(lives, components=2, equal=equal, seed=1, traces="none", workers=0, db=db)
        for equal in ("shape", ())
    )
    return tracker.lrt(*(fit["fit"] for fit in fits), resamples=39, workers=0, db=db)["p_value"] <= 0.05


TRIALS: dict[str, Callable[[np.random.Generator, Path], bool]] = {
    "bounds on B10 miss, in 100 of two Weibulls with one shape": tied_b10,
    "bounds on the 100-year level of 2030 miss, from 50 years with a trend": trending_flood,
    "bounds on an incidence miss, in 50 units with two causes": incidence,
    "the test of equal shapes rejects at 5%, in 100 of two Weibulls with one shape": equal_shapes,
}


def trial(name: str, sample: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return TRIALS[name](np.random.default_rng([SEED, sample]), Path(folder) / "ties.db")


def run() -> None:
    with ProcessPoolExecutor() as pool:
        for name in TRIALS:
            share = np.mean(list(pool.map(trial, [name] * SAMPLES, range(SAMPLES))))
            print(
                f"{share:.1%} (standard error {np.sqrt(share * (1 - share) / SAMPLES):.1%}): {name}",
                flush=True,
            )
