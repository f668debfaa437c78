"""When each unit's watch ended, and the limit below which its value could not be told.

A survivor shows its end, and a failed unit only that its end came later. So a failed unit draws an end from the
Kaplan-Meier estimate of their distribution, given that it came later: the conditional bootstrap of Davison and
Hinkley, "Bootstrap Methods and their Application". It is exact for a fixed end of test. Limits are the mirror image.
"""

from collections.abc import Callable

import numpy as np

from tracker.arrays import Floats, Ints, Mask, positions_by_label
from tracker.data.observations import Observations
from tracker.inference.testing.edf import at_risk

# From some of the rows, one for each unit, to a time for each of those units.
Times = Callable[[Ints, np.random.Generator], Floats]

SMALLEST_LOT = 10  # units with one entry; fewer say too little about their own censoring
FEWEST_CAPPED = 2  # rows that end alike, to show a rule


def alike(keys: Floats) -> list[Ints]:
    """The positions of each distinct row."""
    return positions_by_label(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def levels(data: Observations) -> Floats:
    """The covariates of each row, as numbers."""
    columns = [np.unique(column, return_inverse=True)[1] for column in data.covariates.values()]
    return np.column_stack([*columns, np.zeros(len(data))])


def conditions(data: Observations) -> list[Ints]:
    """The rows of each condition, if there are few enough of those to tell them apart."""
    found = alike(levels(data)) if data.covariates else []
    return found if 0 < 3 * len(found) <= data.units else [np.arange(len(data))]


def cohorts(data: Observations, rows: Ints) -> list[Ints]:
    """Those of these rows that show a censoring of their own: the late entrants, then each lot of one entry."""
    if data.entry is None:
        return []
    entry = data.entry[rows]
    lots = [rows[lot] for lot in alike(entry) if data.count[rows[lot]].sum() >= SMALLEST_LOT]
    late = rows[np.isfinite(entry) & (entry != 0)]
    return [each for each in (late, *lots) if len(each) < len(rows) and data.kinds["right"][each].any()]


def _no_earlier(known: Floats, shown: Mask, left: Floats, count: Ints, entry: Floats | None = None) -> Times:
    """A time that is `known` where the row has `shown` it, and else no earlier. Until `left` it could have."""
    order = np.lexsort([shown, left])
    time, units = left[order], count[order].astype(float)
    risk = np.maximum(at_risk(units, time, None if entry is None else entry[order]), units)
    # As a cumulative hazard, which can go on where every unit then on test is censored but more enter later.
    hazard = np.cumsum(-np.log(np.maximum(1 - shown[order] * units / risk, 1e-30)))
    slack = 1e-12 * np.abs(np.where(np.isfinite(known), known, 0.0))  # times watched are differences
    passed, later = np.r_[0.0, hazard][np.searchsorted(time, known - slack)], np.r_[time, np.inf]

    def draw(rows: Ints, rng: np.random.Generator) -> Floats:
        drawn = later[np.searchsorted(hazard, passed[rows] + rng.exponential(size=len(rows)))]
        return np.where(shown[rows], known[rows], np.maximum(drawn, known[rows]))

    return draw


def _variance(values: Floats, count: Ints) -> float:
    return float(np.average((values - np.average(values, weights=count)) ** 2, weights=count))


def _cap(times: Floats, survived: Mask) -> tuple[float, Mask]:
    """The longest of these times if several rows of survivors end at it, else infinity; and those rows."""
    capped = survived & np.isclose(times, times.max(), rtol=1e-9, atol=0)
    return (float(times.max()), capped) if capped.sum() >= FEWEST_CAPPED else (np.inf, np.zeros_like(capped))


def ends(data: Observations) -> Times:
    """Units that enter at different ages may be watched up to some age, or for some while, as when records end on
    one date, or both. Ends short of those caps are drawn on the scale on which the survivors are more alike.
    """
    survived, entry = data.kinds["right"], data.window[0]
    known = np.where(survived, data.lower, data.upper)
    left = np.where(survived, data.lower, data.midpoints)
    start = np.where(np.isfinite(entry), entry, 0.0)
    if np.ptp(start) == 0:
        return _no_earlier(known, survived, left, data.count, data.entry)
    (oldest, aged_out), (longest, timed_out) = _cap(known, survived), _cap(known - start, survived)
    shown = survived & ~aged_out & ~timed_out
    told = shown & np.isfinite(known)
    ages, count = known[told], data.count[told]
    if told.any() and _variance(ages - start[told], count) < _variance(ages, count):
        origin, short = start, _no_earlier(known - start, shown, left - start, data.count)
    else:
        origin, short = 0 * start, _no_earlier(known, shown, left, data.count, data.entry)
    cap = np.maximum(np.minimum(oldest, start + longest), known)
    return lambda rows, rng: np.where(
        survived[rows], known[rows], np.minimum(origin[rows] + short(rows, rng), cap[rows])
    )


def limits(data: Observations, below: Mask, exempt: Mask) -> Times:
    """Detection limits, or first inspections. The rows marked `below` show theirs, and the `exempt` have none."""
    known = np.where(below, data.upper, data.lower)
    left = np.select([below, exempt], [data.upper, np.inf], data.midpoints)
    mirrored = _no_earlier(-known, below, -left, data.count)
    return lambda rows, rng: -mirrored(rows, rng)


def ended_at_a_failure(data: Observations) -> bool:
    """Whether every survivor was taken off test at the moment of the last failure."""
    survived, entry = data.kinds["right"], data.window[0]
    if not (survived.any() and data.census["exact"]) or data.census["interval"] or entry.max() > entry.min():
        return False
    last = data.upper[data.kinds["exact"]].max()
    return bool((data.lower[survived] == last).all() and data.upper[~survived].max() == last)
