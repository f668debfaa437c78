"""How often the bootstrap test rejects a true Weibull at 5%: `python -m scripts.sizes [SAMPLES [DESIGN...]]`."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from tracker.arrays import Floats
from tracker.data.observations import Observations
from tracker.inference import gof
from tracker.inference.fitted import Fitted
from tracker.models.request import ModelRequest
from tracker.roots.rules import Thresholds

REQUEST = gof.GofRequest(["cvm", "ad", "ks"], "bootstrap", resamples=39)


def _lives(rng: Generator, n: int) -> Floats:
    return 100 * rng.weibull(2, n)


def _censored(life: Floats, end: Floats | float, entry: Floats | None = None) -> Observations:
    return Observations.of(np.minimum(life, end), np.where(life > end, np.inf, life), entry=entry)


def detection_limit(rng: Generator) -> Observations:
    life = _lives(rng, 60)
    return Observations.of(np.where(life < 55, -np.inf, life), np.maximum(life, 55))


def overlapping(rng: Generator) -> Observations:
    life, unit = _lives(rng, 60), np.arange(60)
    visits = np.c_[np.zeros(60), np.cumsum(rng.uniform(15, 55, (60, 5)), axis=1), np.full(60, np.inf)]
    visit = (visits < life[:, None]).sum(axis=1)
    return Observations.of(visits[unit, visit - 1], visits[unit, visit])


def partly_exact(rng: Generator) -> Observations:
    life, timed = _lives(rng, 60), rng.random(60) < 0.6
    cell = np.ceil(life / 40) * 40
    return Observations.of(np.where(timed, life, cell - 40), np.where(timed, life, cell))


def withdrawals(rng: Generator) -> Observations:
    life, end = _lives(rng, 100), rng.uniform(30, 300, 100)
    cell, left = np.ceil(life / 25) * 25, life > end
    return Observations.of(np.where(left, end, cell - 25), np.where(left, np.inf, np.minimum(cell, end)))


def late_entry(rng: Generator) -> Observations:
    entry = rng.uniform(0, 100, 60)
    return _censored(np.hypot(entry, _lives(rng, 60)), entry + rng.exponential(90, 60), entry)


def fleet(rng: Generator) -> Observations:
    age = np.r_[rng.uniform(1, 30, 120), rng.uniform(30, 70, 80)]
    entry = np.maximum(age - 30, 0)
    return _censored(np.hypot(entry, _lives(rng, 200)), age, entry)


def right_truncation(rng: Generator) -> Observations:
    end = rng.uniform(80, 220, 60)
    life = 100 * np.sqrt(-np.log1p(rng.random(60) * np.expm1(-((end / 100) ** 2))))
    return Observations.of(life, truncated_at=end)


def causes(rng: Generator) -> Observations:
    early, late = 200 * rng.weibull(1, 60), 100 * rng.weibull(4, 60)
    life, cause = (
        np.minimum(early, late),
        np.where(rng.random(60) < 0.2, "", np.where(early < late, "a", "b")),
    )
    return Observations.of(np.minimum(life, 110), np.where(life > 110, np.inf, life), cause=cause)


def regression(rng: Generator) -> Observations:
    stress, end = np.resize([0.0, 1, 2], 60), np.resize([110, 70, 45], 60)
    life = _lives(rng, 60) * np.exp(-0.7 * stress)
    return Observations.of(
        np.minimum(life, end), np.where(life > end, np.inf, life), covariates={"stress": stress}
    )


def billion(rng: Generator) -> Observations:
    life = np.sqrt(rng.random(rng.poisson(30)))
    return Observations.of([*life, 1], [*life, np.inf], [*np.ones(len(life)), 10**9 - len(life)])


def rounded(rng: Generator) -> Observations:
    return _censored(np.floor(220 * rng.weibull(1.8, 2000) / 6) * 6 + 3, 42)


def one_digit(rng: Generator) -> Observations:
    return Observations.of([float(f"{life:.1g}") for life in _lives(rng, 100)])


DESIGNS: list[Callable[[Generator], Observations]] = [
    *(detection_limit, overlapping, partly_exact, withdrawals, late_entry, fleet, right_truncation),
    *(causes, regression, billion, rounded, one_digit),
]


@np.errstate(all="ignore")
def p_values(data: Observations, seed: int) -> list[float | None]:
    """Empty if a climb from the rough estimates finds no maximum."""
    name, regress = (
        "competing(weibull)" if data.causes else "weibull",
        dict.fromkeys(data.covariates, "linear"),
    )
    model = ModelRequest(name, regress=regress).for_data(data).make().solved
    fitted = Fitted(model, data, {}, [1], "largest-regular", Thresholds(), "clear", 1)
    params, loglik = fitted.chooser.choose([data], [model.starts.estimates(data)])
    if np.isnan(loglik[0]):
        return []
    tests = gof.run(replace(fitted, params={1: params[0]}), 1, REQUEST, np.random.SeedSequence(seed))
    return [test.p_value for test in tests]


def main(samples: str = "300", *names: str) -> None:
    print("design", "samples", *REQUEST.statistics)
    for number, design in enumerate(DESIGNS):
        if not names or design.__name__ in names:
            found = (p_values(design(np.random.default_rng([number, i])), i) for i in range(int(samples)))
            rejected = np.array([row for row in found if row], dtype=float) <= 0.05
            print(
                design.__name__, len(rejected), *(f"{rate:.1%}" for rate in rejected.mean(axis=0)), flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
