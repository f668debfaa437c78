"""What equal values do to a test of fit, and how the bootstrap allows for those that rounding made."""

from dataclasses import replace

import numpy as np

from tracker.data.observations import Observations
from tracker.inference.fitted import Fitted
from tracker.inference.resampling.rounding import Rounding, mark_of, marked, rounding_of, tally

# What ties may add to W^2 and to A^2: a tenth of their means under a true model.
HEAVY_CVM, HEAVY_AD = 0.005, 0.04
HEAPED = 5  # pairs of equal values for each pair that is a step apart; a smooth density gives about one

DOUBT = "The p-values are in doubt: the data are heavily tied. If they are rounded, give them as intervals."


def heavy(data: Observations) -> bool:
    """Whether ties move the statistics, were the failures a complete sample.

    A cell of chance h adds n h^3 / 12 to W^2, and t (t - 1) (t - 2) / n^3 estimates h^3 from its t units.
    """
    failed, n = ~data.kinds["right"], float(data.failures)
    count = data.count[failed].astype(float)
    added = data.kinds["exact"][failed] * count * (count - 1) * (count - 2) / (12 * n**2)
    z = (np.cumsum(count) - count / 2) / n
    return bool(added.sum() >= HEAVY_CVM or (added / (z * (1 - z))).sum() >= HEAVY_AD)


def _heaped(data: Observations, rounding: Rounding) -> bool:
    """Whether values tie far more often than this rounding explains, as the times of uneven inspections do."""
    values, count = tally(data)
    adjacent = np.diff(values) < 1.5 * np.maximum(rounding.width(values[:-1]), rounding.width(values[1:]))
    return bool(count @ (count - 1) > HEAPED * ((count[:-1] * count[1:]) @ adjacent + 2))


def rounding_at(fitted: Fitted, root: int) -> Rounding | None:
    """How the data were rounded, if their ties show it."""
    data = fitted.data
    found = rounding_of(data, fitted.working.curves.floor(fitted.points([root])[0]))
    return found and replace(found, coarse=heavy(data) and not _heaped(data, found))


def allowed_for(fitted: Fitted, root: int) -> Fitted:
    """The fit with data whose resamples will be rounded.

    Coarse rounding biases the estimates, and in a large sample the test would reject for that alone. So the root
    moves to the maximum for the intervals that the values stand for.
    """
    if (rounding := rounding_at(fitted, root)) is None:
        return fitted
    params = dict(fitted.params)
    if rounding.coarse:
        moved, loglik = fitted.chooser.choose([rounding.undone(fitted.data)], [fitted.points([root])])
        if np.isfinite(loglik[0]):
            form = fitted.model.working
            params[root] = (moved if form is None else form.outward(moved))[0]
    return replace(fitted, data=marked(fitted.data, rounding), params=params)


def note(data: Observations) -> str | None:
    """What a test of these data did about their ties, or failed to."""
    rounding = mark_of(data)
    if heavy(data) and not (rounding and rounding.coarse):
        return DOUBT
    if rounding is None:
        return None
    said = f"The values seem rounded to {rounding}, so the resamples are rounded too."
    return f"{said} The test takes each value for the interval around it." if rounding.coarse else said
