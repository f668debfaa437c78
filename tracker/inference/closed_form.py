"""Statistics with a closed form: intervals and tests for proportions, and information criteria.

Queries compute them from stored rows, so this module must not import NumPy or SciPy.
"""

from math import comb, erfc, log, sqrt

# Intervals and tests for counts of successes. Queries use them, so they need no SciPy.


Z_95 = 1.959963984540054


def wilson(successes: int, trials: int) -> dict[str, float]:
    """A rate with its 95% score interval, which stays inside [0, 1]."""
    centre = (successes + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * sqrt(successes * (trials - successes) / trials + Z_95**2 / 4) / (trials + Z_95**2)
    lower = centre - half if successes else 0.0
    return {"rate": successes / trials, "lower": lower, "upper": centre + half if successes < trials else 1.0}


def monte_carlo_interval(p_value: float, draws: int) -> tuple[float, float]:
    """The 95% interval for the p of endless resamples, where this one is (k + 1) / (draws + 1)."""
    found = wilson(round(p_value * (draws + 1)) - 1, draws)
    return found["lower"], found["upper"]


def sign_test(wins: int, losses: int) -> float:
    """The two-sided p-value that each side wins a disagreement as often as the other (McNemar's test)."""
    trials = wins + losses
    if trials > 1000:
        return erfc(max(abs(wins - losses) - 1, 0) / sqrt(2 * trials))
    return min(1.0, 2 * sum(comb(trials, k) for k in range(min(wins, losses) + 1)) / 2**trials)


# Information criteria. Queries use them, so they need no NumPy.


CRITERIA = ("aic", "aicc", "bic")


def criteria(loglik: float | None, free: int, units: int) -> dict[str, float | None]:
    if loglik is None:
        return dict.fromkeys(CRITERIA)
    aic = 2 * free - 2 * loglik
    correction = 2 * free * (free + 1) / (units - free - 1) if units > free + 1 else None
    return {
        "aic": aic,
        "aicc": None if correction is None else aic + correction,
        "bic": free * log(units) - 2 * loglik,
    }
