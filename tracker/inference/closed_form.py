"""Statistics with a closed form: intervals and tests for proportions, and information criteria.

Queries compute them from stored rows, so this module must not import NumPy or SciPy.
"""

from math import comb, erfc, log, sqrt

Z_95 = 1.959963984540054  # the normal deviate of a two-sided 95% interval
CRITERIA = ("aic", "aicc", "bic")


def wilson(successes: int, trials: int) -> dict[str, float]:
    """Return a proportion as `rate`, with the `lower` and `upper` ends of Wilson's 95% score interval."""
    centre = (successes + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * sqrt(successes * (trials - successes) / trials + Z_95**2 / 4) / (trials + Z_95**2)
    lower = centre - half if successes else 0.0
    return {"rate": successes / trials, "lower": lower, "upper": centre + half if successes < trials else 1.0}


def monte_carlo_interval(p_value: float, draws: int) -> tuple[float, float]:
    """Return a 95% interval for the p-value that infinitely many resamples would give.

    `p_value` must be (k + 1) / (draws + 1), where k of the draws were at least as extreme as the data.
    """
    found = wilson(round(p_value * (draws + 1)) - 1, draws)
    return found["lower"], found["upper"]


def sign_test(wins: int, losses: int) -> float:
    """Return the two-sided p-value of McNemar's test that each side wins a disagreement equally often.

    The test is exact up to 1,000 disagreements, and uses the normal approximation beyond.
    """
    trials = wins + losses
    if trials > 1000:
        return erfc(max(abs(wins - losses) - 1, 0) / sqrt(2 * trials))
    return min(1.0, 2 * sum(comb(trials, k) for k in range(min(wins, losses) + 1)) / 2**trials)


def criteria(loglik: float | None, free: int, units: int) -> dict[str, float | None]:
    """Return the AIC, AICc and BIC of a log-likelihood, for `free` parameters and a sample of so many `units`.

    All are None without a log-likelihood, and the AICc is None if there are too few units for its correction.
    """
    if loglik is None:
        return dict.fromkeys(CRITERIA)
    aic = 2 * free - 2 * loglik
    correction = 2 * free * (free + 1) / (units - free - 1) if units > free + 1 else None
    return {
        "aic": aic,
        "aicc": None if correction is None else aic + correction,
        "bic": free * log(units) - 2 * loglik,
    }
