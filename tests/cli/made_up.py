"""Made-up field data, as columns, and their likelihoods written with SciPy alone."""

import csv
from pathlib import Path

import numpy as np
from scipy import optimize, stats

Z = stats.norm.ppf(0.975)


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def censored(life, end):
    return {"time": np.minimum(life, end), "status": np.where(life <= end, "failed", "right")}


def late_entries(n=60):
    """Units of many ages, each watched for 60 more hours."""
    rng = np.random.default_rng(1)
    entry = rng.uniform(5, 80, n)
    life = 100 * np.sqrt((entry / 100) ** 2 + rng.exponential(size=n))
    return {**censored(life, entry + 60), "entry": entry}


def returns(n=60):
    """Failures that were seen only because they came early enough."""
    rng, law = np.random.default_rng(2), weibull(2, 100)
    limit = rng.uniform(100, 220, n)
    return {"time": law.ppf(rng.random(n) * law.cdf(limit)), "truncated_at": limit}


def two_causes(n=80, names=("seal", "wear"), masked=0.0):
    rng = np.random.default_rng(3)
    first, second = 200 * rng.weibull(1, n), 100 * rng.weibull(4, n)
    life = np.minimum(first, second)
    known = (rng.random(n) >= masked) & (life <= 110)
    return {**censored(life, 110), "cause": np.where(known, np.where(first < second, *names), "")}


def few_defective(n=400, share=0.06):
    rng = np.random.default_rng(4)
    return censored(np.where(rng.random(n) < share, 20 * rng.weibull(2, n), np.inf), 100)


def oven_test(end=np.inf, designs=("New", "Old")):
    """Lognormal lives of two designs at three temperatures."""
    rng = np.random.default_rng(5)
    celsius, design = np.resize([80.0, 100.0, 120.0], 48), np.resize(designs, 48)
    log_life = -12 + 0.6 * arrhenius(celsius) - 0.5 * (design == designs[1]) + 0.4 * rng.normal(size=48)
    return {**censored(np.exp(log_life), end), "celsius": celsius, "design": design}


def arrhenius(celsius):
    return 11605 / (celsius + 273.15)


def written(columns, name="data.csv"):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows(
            [columns, *zip(*(each.tolist() for each in columns.values()), strict=True)]
        )
    return name


def loglik(law, columns, share=1.0):
    """Of exact and right-censored rows, within their windows, where only a share can fail."""
    time = columns["time"]
    failed = columns.get("status", "failed") == "failed"
    with np.errstate(divide="ignore"):
        seen = np.where(failed, np.log(share) + law.logpdf(time), np.log(1 - share + share * law.sf(time)))
    by_end = share * law.cdf(columns["truncated_at"]) if "truncated_at" in columns else 1.0
    by_entry = share * law.cdf(columns["entry"]) if "entry" in columns else 0.0
    return float(np.sum(seen - np.log(by_end - by_entry)))


def maximum(function, start):
    """The point and the value."""
    options = {"xatol": 1e-7, "fatol": 1e-10}
    found = optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options)
    assert found.success
    return found.x, -found.fun


def weibull_fit(columns):
    """The shape and scale, and the log-likelihood."""
    logs, top = maximum(lambda x: loglik(weibull(*np.exp(x)), columns), np.log([2, 100]))
    return np.exp(logs), top


def chosen(fit):
    return fit["roots"][fit["chosen"] - 1]
