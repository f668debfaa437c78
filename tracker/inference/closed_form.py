"""Statistics with a closed form: intervals and tests for proportions, and information criteria.

Queries compute them from stored rows, so this module must not import NumPy or SciPy.
"""

from collections import Counter
from math import comb, erfc, fsum, log, sqrt

Z_95 = 1.959963984540054  # the normal deviate of a two-sided 95% interval
CRITERIA = ("aic", "aicc", "bic")


def wilson(successes: float, trials: float) -> dict[str, float]:
    """Return a proportion as `rate`, with the `lower` and `upper` ends of Wilson's 95% score interval."""
    centre = (successes + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * sqrt(successes * (trials - successes) / trials + Z_95**2 / 4) / (trials + Z_95**2)
    lower = centre - half if successes else 0.0
    return {"rate": successes / trials, "lower": lower, "upper": centre + half if successes < trials else 1.0}


def _students_t(freedom: int) -> float:
    """The 97.5% point of Student's t, by the expansion of Cornish and Fisher where that is good to 1%."""
    if freedom < 3:
        return (12.706, 4.303)[freedom - 1]
    z = Z_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def rate_interval(rate: float, mcse: float, datasets: int, trials: float) -> dict[str, float]:
    """Return a `rate` over several datasets with its 95% interval, where the trials on one need not be independent.

    The interval is Wilson's for the number of independent trials that would give the error `mcse`. This number is at
    most `trials`, and at least that of the datasets, which it equals if every trial ended alike.
    """
    effective = float(datasets)
    if 0 < rate < 1:
        independent = rate * (1 - rate) / max(mcse**2, 1e-300) * (Z_95 / _students_t(datasets - 1)) ** 2
        effective = min(max(independent, effective), trials)
    return {**wilson(rate * effective, effective), "rate": rate}


def clustered_rate(results: Counter[tuple[int, int]]) -> dict[str, float]:
    """Return the mean `rate` of success over datasets, with its `mcse` and its 95% interval.

    `results` counts the datasets by their successes and trials. Each dataset weighs the same. Pooling the trials would
    bias the rate, since a search makes more of them on a sample that is hard.
    """
    count = results.total()
    if count == 1:
        ((hits, trials),) = results
        return {**wilson(hits, trials), "mcse": sqrt(hits * (trials - hits) / trials**3)}
    rate = fsum(times * hits / trials for (hits, trials), times in results.items()) / count
    squares = fsum(times * (hits / trials - rate) ** 2 for (hits, trials), times in results.items())
    mcse = sqrt(squares / (count - 1) / count)
    independent = count**2 / fsum(times / trials for (_, trials), times in results.items())
    return {**rate_interval(rate, mcse, count, independent), "mcse": mcse}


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


def clustered_sign_test(wins: int, losses: int, squared_leads: float, datasets: int) -> float:
    """Return the p-value of `sign_test` where the disagreements on one dataset may all lean one way.

    `squared_leads` is the sum over the datasets of the square of wins less losses. The counts are divided by the factor
    by which that exceeds what independent disagreements would give. With one dataset, the test is of that dataset
    alone.
    """
    inflation = max(squared_leads / (wins + losses), 1.0) if wins + losses and datasets > 1 else 1.0
    return max(sign_test(round(wins / inflation), round(losses / inflation)), sign_test(wins, losses))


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
