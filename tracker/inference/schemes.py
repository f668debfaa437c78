"""How a dataset was observed, so that a resample can be censored or grouped in the same way."""

from collections.abc import Callable

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.edf import at_risk

# From a value for each unit, in the order of the rows, to the bounds that would have been recorded.
Scheme = Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]

SMALLEST_LOT = 10  # units with one entry; fewer say too little about their own censoring


def _censored_at(values: Floats, times: Floats) -> tuple[Floats, Floats]:
    return np.minimum(values, times), np.where(values > times, np.inf, values)


def _right_censoring(time: Floats, failed: Floats, entry: Floats) -> Scheme:
    """The scheme of units in order of time. A test that ended at a failure ends at the same failure again.

    Otherwise a censored unit keeps its time, and a failed one draws a later time from the Kaplan-Meier estimate
    of the censoring distribution. That is the conditional bootstrap, and is exact for a fixed end of test.
    """
    failures = int(failed.sum())
    if (
        0 < failures < len(time)
        and (time[failed == 0] == time[failed == 1].max()).all()
        and entry.max() == entry.min()
    ):
        return lambda values, _: _censored_at(values, np.partition(values, failures - 1)[failures - 1])
    # As a cumulative hazard, which can go on where every unit then on test is censored but more enter later.
    hazard = np.cumsum(
        -np.log(np.maximum(1 - (1 - failed) / at_risk(np.ones(len(time)), time, entry), 1e-30))
    )
    later = np.r_[time, np.inf]

    def observe(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        drawn = later[np.searchsorted(hazard, hazard - np.log(rng.random(len(time))))]
        return _censored_at(values, np.where(failed == 1, drawn, time))

    return observe


def _by_age_or_time_watched(time: Floats, failed: Floats, entry: Floats) -> Scheme:
    """Units that enter at different ages may be watched up to some age, or for some while, as when records end on
    one date. Censoring is drawn on the scale on which the survivors are more alike.
    """
    start, survived = np.where(np.isfinite(entry), entry, 0.0), failed == 0
    watched = time - start
    if np.ptp(start) == 0 or not survived.any() or watched[survived].std() >= time[survived].std():
        return _right_censoring(time, failed, entry)
    order = np.lexsort([survived, watched])
    scheme = _right_censoring(watched[order], failed[order], np.full(len(time), -np.inf))
    back = np.argsort(order)

    def observe(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        lower, upper = scheme((values - start)[order], rng)
        return _censored_at(values, np.where(np.isinf(upper[back]), start + lower[back], np.inf))

    return observe


def _alike(keys: Floats) -> list[Ints]:
    """The positions of each distinct row."""
    level = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])


def _conditions(data: Observations) -> list[Ints]:
    """The units of each condition, if there are few enough of those to tell them apart."""
    columns = [np.unique(column, return_inverse=True)[1] for column in data.covariates.values()]
    found = _alike(np.repeat(np.column_stack([*columns, np.zeros(len(data))]), data.count, axis=0))
    return found if 3 * len(found) <= data.units else [np.arange(data.units)]


def _cohorts(units: Ints, failed: Floats, entry: Floats) -> list[Ints]:
    """Those of these units that show a censoring of their own: the late entrants, then each lot of one entry."""
    late = units[np.isfinite(entry[units]) & (entry[units] != 0)]
    lots = [units[lot] for lot in _alike(entry[units]) if len(lot) >= SMALLEST_LOT]
    return [each for each in (late, *lots) if len(each) < len(units) and not failed[each].all()]


def _right_censored(data: Observations) -> Scheme:
    time, failed, entry = (
        np.repeat(each, data.count) for each in (data.lower, data.kinds["exact"] * 1.0, data.window[0])
    )
    # A unit is observed by the last, and so the narrowest, of the sets that hold it.
    sets = [each for units in _conditions(data) for each in (units, *_cohorts(units, failed, entry))]
    schemes = [_by_age_or_time_watched(time[units], failed[units], entry[units]) for units in sets]

    def observe(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        lower, upper = np.empty((2, len(values)))
        for units, scheme in zip(sets, schemes, strict=True):
            lower[units], upper[units] = scheme(values[units], rng)
        return lower, upper

    return observe


def _inspected_once(data: Observations) -> Scheme:
    time = np.repeat(np.where(data.kinds["right"], data.lower, data.upper), data.count)
    return lambda values, _: (np.where(values > time, time, -np.inf), np.where(values > time, np.inf, time))


def _inspections(data: Observations) -> Floats:
    """Every bound, but for those at which a row was only cut to its window."""
    entry, truncated_at = data.window
    bounds = np.unique(np.r_[data.lower[data.lower > entry], data.upper[data.upper < truncated_at]])
    return bounds[np.isfinite(bounds)]


def _grouped(data: Observations) -> Scheme:
    """Cells of one width go on beyond the data, unless an open cell ends them. Others are as recorded."""
    ends, closed = data.ends, data.kinds["interval"]
    widths = (data.upper - data.lower)[closed]
    steps = (ends - ends[0]) / widths[0]
    if np.allclose(widths, widths[0], rtol=1e-6) and np.allclose(steps, steps.round(), rtol=0, atol=1e-4):
        first = 0 if data.census["left"] else -np.inf
        last = steps[-1].round() + 1 if data.census["right"] else np.inf

        def on_lattice(values: Floats, _: np.random.Generator) -> tuple[Floats, Floats]:
            cell = np.ceil((values - ends[0]) / widths[0]).clip(first, last)
            lower, upper = ends[0] + (cell - 1) * widths[0], ends[0] + cell * widths[0]
            return np.where(cell == first, -np.inf, lower), np.where(cell == last, np.inf, upper)

        return on_lattice
    edges = np.r_[-np.inf, _inspections(data), np.inf]
    return lambda values, _: (edges[(cell := np.searchsorted(edges, values)) - 1], edges[cell])


def scheme_of(data: Observations) -> Scheme:
    if data.units > limits.RESAMPLED_UNITS:
        raise InputError(f"The bootstrap takes up to {limits.RESAMPLED_UNITS:,} units, not {data.units:,}.")
    if data.census["exact"] == data.units:
        return lambda values, _: (values, values)
    if not data.has_intervals:
        return _right_censored(data)
    if (data.kinds["right"] | ((data.lower == data.window[0]) & ~data.kinds["exact"])).all():
        return _inspected_once(data)
    inspections = _inspections(data)
    inside = np.searchsorted(inspections, data.upper, "left") - np.searchsorted(
        inspections, data.lower, "right"
    )
    if data.census["exact"] or inside.any():
        raise InputError(
            "The bootstrap must censor each resample as the data were, and these rows overlap or mix exact times "
            "with intervals, so they do not say when each unit was inspected. Use `tracker select` to compare "
            "models, and `--method profile` for bounds."
        )
    return _grouped(data)
