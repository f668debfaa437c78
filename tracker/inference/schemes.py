"""How a dataset was observed, so that a resample can be observed in the same way.

Every unit has a plan of observation. The plan has a detection limit, below which the life is not told; a
censoring time, or end, beyond which it is not told; and between them a schedule of inspections, or else a
clock, which may round. A row shows part of its units' plans, and the rest is drawn from what the other rows
show. Plans are drawn before lives, so the likelihood holds for the resample.

A unit with several rows has one plan, which covers it from its first entry to the end of its last row.

The module deals first with censoring times and detection limits, and then with schedules. `Scheme` puts them
together.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_label
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.edf import at_risk
from tracker.inference.rounding import mark_of

SMALLEST_LOT = 10  # fewer units with one entry than this say too little about their own censoring
FEWEST_CAPPED = 2  # rows of survivors that must end alike to show that the test had a rule for stopping
NEIGHBOURS = 4  # rows on each side that lend their width, where no row begins at an inspection
BORROWED_STEPS = 60  # inspections that are borrowed one by one; later ones are evenly spaced
FEWEST_FAILURES = 10  # that are needed to piece together inspections that overlap
PARCELS = 32  # the most plans that are drawn for one row, whose units share them evenly
DRAWN_SINGLY = 1_000_000  # the most units, or parcels, that are drawn one by one
_GOLDEN = (5**0.5 - 1) / 2  # turns one uniform draw into a well-spread sequence

# Draws a time for each of some units, given the position of each unit's row.
Times = Callable[[Ints, np.random.Generator], Floats]


def _equal_rows(keys: Floats) -> list[Ints]:
    """Return, for each distinct row of `keys`, the positions at which it occurs."""
    return positions_by_label(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def covariate_levels(data: Observations) -> Floats:
    """Return the covariates of each row as numeric codes. There is always at least one column."""
    columns = [np.unique(column, return_inverse=True)[1] for column in data.covariates.values()]
    return np.column_stack([*columns, np.zeros(len(data))])


def _rows_by_condition(data: Observations) -> list[Ints]:
    """Return the rows of each test condition, or all the rows as one if conditions average under three units."""
    found = _equal_rows(covariate_levels(data)) if data.covariates else []
    return found if 0 < 3 * len(found) <= data.units else [np.arange(len(data))]


def _entry_cohorts(data: Observations, rows: Ints) -> list[Ints]:
    """Return the subsets of these rows with a censoring of their own: late entrants, then each lot of one entry."""
    if data.entry is None:
        return []
    entry = data.entry[rows]
    lots = [rows[lot] for lot in _equal_rows(entry) if data.count[rows[lot]].sum() >= SMALLEST_LOT]
    late = rows[np.isfinite(entry) & (entry != 0)]
    return [each for each in (late, *lots) if len(each) < len(rows) and data.kinds["right"][each].any()]


def _no_earlier(known: Floats, shown: Mask, left: Floats, count: Ints, entry: Floats | None = None) -> Times:
    """Return a sampler of censoring times, by the conditional bootstrap.

    A row marked `shown` has its censoring time in `known`. Any other row shows only that the time came no
    earlier than `known`, and draws one from the Kaplan-Meier estimate of their distribution, given that. `left`
    is when each row left the risk set. The method is from Davison and Hinkley, "Bootstrap Methods and their
    Application", and is exact for a fixed end of test.
    """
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
    """Return the longest of these times and the rows of survivors that end at it, or infinity if few rows do."""
    capped = survived & np.isclose(times, times.max(), rtol=1e-9, atol=0)
    return (float(times.max()), capped) if capped.sum() >= FEWEST_CAPPED else (np.inf, np.zeros_like(capped))


def _censoring_times(data: Observations) -> Times:
    """Return a sampler of each unit's censoring time. A survivor keeps its own.

    Units that enter at different ages may be watched up to some age, or for some length of time, as when
    records end on one date, or both. Times short of those caps are drawn on whichever of the two scales the
    survivors are more alike.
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


def _detection_limits(data: Observations, below: Mask, exempt: Mask) -> Times:
    """Return a sampler of detection limits, or first inspections, which mirror censoring times.

    The rows marked `below` show their limits, and the `exempt` rows have none.
    """
    known = np.where(below, data.upper, data.lower)
    left = np.select([below, exempt], [data.upper, np.inf], data.midpoints)
    mirrored = _no_earlier(-known, below, -left, data.count)
    return lambda rows, rng: -mirrored(rows, rng)


def _ended_at_a_failure(data: Observations) -> bool:
    """Whether every survivor was taken off test at the moment of the last failure (type II censoring)."""
    survived, entry = data.kinds["right"], data.window[0]
    if not (survived.any() and data.census["exact"]) or data.census["interval"] or entry.max() > entry.min():
        return False
    last = data.upper[data.kinds["exact"]].max()
    return bool((data.lower[survived] == last).all() and data.upper[~survived].max() == last)


class UnitPlans(NamedTuple):
    """What is settled about each unit before its life is drawn."""

    lower: Floats  # of its own row
    upper: Floats
    limit: Floats
    end: Floats
    luck: Floats  # in (0, 1), and makes every further choice


class InspectionCells(NamedTuple):
    """For each of some lives, the interval between inspections that holds it."""

    low: Floats
    high: Floats
    exact: Mask  # whether a life within the cell is timed


class Schedule(Protocol):
    """When units are inspected, and so the cell in which each life would be recorded."""

    def cells(self, values: Floats, units: UnitPlans) -> InspectionCells:
        """Return the cell that holds each value. A unit's cells never overlap, whichever values are given."""


@dataclass(frozen=True)
class SharedSchedule:
    """The same cells for all units."""

    edges: Floats  # from minus infinity to infinity
    timed: Mask  # for each cell, whether a life within it is recorded exactly

    def cells(self, values: Floats, units: UnitPlans) -> InspectionCells:
        cell = np.maximum(np.searchsorted(self.edges, values), 1)
        return InspectionCells(self.edges[cell - 1], self.edges[cell], self.timed[cell - 1])


WATCHED = SharedSchedule(np.array([-np.inf, np.inf]), np.array([True]))  # every life is recorded exactly


@dataclass(frozen=True)
class EvenSchedule:
    """Cells of one width, which go on beyond the data."""

    origin: float
    width: float

    def cells(self, values: Floats, units: UnitPlans) -> InspectionCells:
        cell = np.ceil((values - self.origin) / self.width)
        low, high = self.origin + (cell - 1) * self.width, self.origin + cell * self.width
        return InspectionCells(low, high, np.zeros(len(values), dtype=bool))


class _Onward:
    """Carries a unit's inspections forward. Each next interval is that of a row that begins there, or near it."""

    def __init__(self, lower: Floats, upper: Floats, count: Ints, usual: Floats) -> None:
        order = np.argsort(lower, kind="stable")
        self.lower, self.upper, self.usual = lower[order], upper[order], np.unique(usual)
        # A wide interval catches more failures, so the rows show it more often than it was used.
        self.weight = np.r_[0.0, np.cumsum((count / (upper - lower))[order])]

    def _after(self, last: Floats, luck: Floats) -> Floats:
        """Return the inspection that follows each of the `last` ones."""
        first, stop = np.searchsorted(self.lower, last), np.searchsorted(self.lower, last, "right")
        reach = NEIGHBOURS * (first == stop)
        first, stop = np.maximum(first - reach, 0), np.minimum(stop + reach, len(self.lower))
        chance = self.weight[first] + luck * (self.weight[stop] - self.weight[first])
        lender = (np.searchsorted(self.weight, chance, "right") - 1).clip(first, stop - 1)
        width = self.upper[lender] - self.lower[lender]
        due = last + width
        nearest = self.usual[np.searchsorted((self.usual[1:] + self.usual[:-1]) / 2, due)]
        return np.where(
            reach == 0, self.upper[lender], np.where(abs(nearest - due) < width / 2, nearest, due)
        )

    def cells(self, values: Floats, start: Floats, end: Floats, luck: Floats) -> tuple[Floats, Floats]:
        """Inspect from `start` until each value is passed, and return the last two inspections."""
        low, high, going = start.copy(), start.copy(), np.arange(len(values))
        for step in range(BORROWED_STEPS):
            low[going] = last = high[going]
            due = self._after(last, (luck[going] + step * _GOLDEN) % 1)
            # The end is an inspection too, and takes the place of one that is due just before it.
            high[going] = np.where(due + (due - last) / 2 > end[going], end[going], due)
            if not (going := going[values[going] > high[going]]).size:
                return low, high
        width = (high - low)[going]
        high[going] += np.ceil((values - high)[going] / width) * width
        low[going] = high[going] - width
        return low, high


class BorrowedSchedule:
    """Each unit keeps the inspections that its row shows, and borrows earlier and later ones from other rows."""

    def __init__(self, rows: Observations) -> None:
        usual = np.r_[rows.lower, rows.upper.max()]
        self.later = _Onward(rows.lower, rows.upper, rows.count, usual)
        self.earlier = _Onward(-rows.upper, -rows.lower, rows.count, -usual)

    def cells(self, values: Floats, units: UnitPlans) -> InspectionCells:
        low, high = units.lower.copy(), units.upper.copy()
        late, early = (values > high) & np.isfinite(values), values < low
        low[late], high[late] = self.later.cells(values[late], high[late], units.end[late], units.luck[late])
        back = self.earlier.cells(-values[early], -low[early], -units.limit[early], units.luck[early])
        high[early], low[early] = -back[0], -back[1]
        low[values == np.inf] = high[values == np.inf] = np.inf
        return InspectionCells(low, high, np.zeros(len(values), dtype=bool))


def _covered(points: Floats, rows: Observations) -> Mask:
    """Whether each point lies strictly within one of these intervals."""
    slack = 1e-9 * np.nan_to_num(rows.upper - rows.lower, posinf=0.0)  # ends may be sums, as in x + 0.05
    begun = np.searchsorted(np.sort(rows.lower + slack), points, "left")
    return begun > np.searchsorted(np.sort(rows.upper - slack), points, "right")


def _inspection_times(rows: Observations) -> Floats:
    """Return every finite bound of these rows, except where a row was only cut to its truncation window."""
    entry, truncated_at = rows.window
    bounds = np.unique(np.r_[rows.lower[rows.lower > entry], rows.upper[rows.upper < truncated_at]])
    return bounds[np.isfinite(bounds)]


def _overlap(rows: Observations) -> bool:
    """Whether one of these intervals spans an inspection of another."""
    return bool(_covered(_inspection_times(rows), rows).any())


def _even(rows: Observations, others: Floats) -> EvenSchedule | None:
    """Return the even schedule that these intervals keep to, if there is one.

    One interval alone shows no regular spacing, unless the times in `others` keep to it too.
    """
    widths = rows.upper - rows.lower
    steps = (np.r_[rows.ends, others if len(rows.ends) < 3 else []] - rows.ends[0]) / widths[0]
    regular = np.allclose(widths, widths[0], rtol=1e-6, atol=0) and np.allclose(steps, steps.round(), 0, 1e-4)
    return EvenSchedule(rows.ends[0], widths[0]) if regular else None


def _schedule_of(data: Observations, inspected: Mask) -> tuple[Schedule, bool]:
    """Return the schedule that the `inspected` rows show, and whether it accounts for the exact values too.

    It accounts for them if they lie apart from the intervals, as when a test is watched at first and inspected
    later.
    """
    if not inspected.any():
        return WATCHED, True
    rows, exact = data.rows(inspected), data.lower[data.kinds["exact"]]
    if _overlap(rows):
        return BorrowedSchedule(rows), not exact.size
    apart = not _covered(exact, rows).any()
    others = _inspection_times(data.rows(~inspected & ~data.kinds["exact"]))
    if exact.size and apart:
        edges = np.r_[-np.inf, _inspection_times(rows), np.inf]
        timed = np.bincount(np.searchsorted(edges, exact) - 1, minlength=len(edges) - 1) > 0
        timed[[0, -1]] = True
        timed[np.searchsorted(edges, rows.midpoints) - 1] = False
        return SharedSchedule(edges, timed), True
    edges = np.r_[-np.inf, np.union1d(_inspection_times(rows), others[~_covered(others, rows)]), np.inf]
    uneven = (
        BorrowedSchedule(rows) if exact.size else SharedSchedule(edges, np.zeros(len(edges) - 1, dtype=bool))
    )
    return _even(rows, others) or uneven, apart


@dataclass
class Plans(ParallelArrays):
    """Plans of observation. Each row is a parcel: some units of one resample that share a plan."""

    sample: Ints
    row: Ints  # of the data, for the covariates and the window
    count: Ints
    limit: Floats  # the detection limit
    end: Floats  # the censoring time
    schedule: Ints  # a position in `Scheme.schedules`
    luck: Floats  # a uniform draw, from which a borrowed schedule makes its choices


@dataclass
class Records(ParallelArrays):
    """The `lower` and `upper` bound that are written for each life.

    The unit's plan would write the same for any life from `low` to `high`.
    """

    lower: Floats
    upper: Floats
    low: Floats
    high: Floats


class _Cohort(NamedTuple):
    """Rows that are censored alike."""

    rows: Ints
    limits: Times
    ends: Times
    failures: int | None  # the number at which the test stops, if it does


def _from_the_start(data: Observations) -> Mask:
    """Mark the failures of which only an upper bound is known."""
    start = max(data.window[0].min(), 0.0 if data.ends[0] >= 0 else -np.inf)
    return (data.lower <= start) & ~data.kinds["right"] & ~data.kinds["exact"]


def _inspected_once(data: Observations) -> bool:
    """Whether these are current-status data, in which each unit was looked at only once."""
    at_entry = (data.lower == data.window[0]) & ~data.kinds["exact"]
    if (data.kinds["right"] | at_entry).all():
        return data.has_intervals
    return bool((data.kinds["right"] | _from_the_start(data)).all())


def _whole_lives(data: Observations) -> Observations:
    """Return the data with one row for each unit, and only the covariates that no unit changes.

    A covariate that changes, such as a load that is stepped up, does not divide the units into test conditions.
    """
    if data.unit is None:
        return data
    units, (earlier, later) = data.per_unit, data.histories.steps
    steady = [name for name, column in data.covariates.items() if (column[earlier] == column[later]).all()]
    return replace(units, covariates={name: units.covariates[name] for name in steady})


def _rows_drawn_singly(data: Observations) -> int:
    """Count the rows that a resample draws one by one, at the least, whatever their counts."""
    return 0 if data.unit is None else data.units


class Scheme:
    """The way in which a dataset was observed. `plans` draws plans for its units, and `records` applies them.

    Its `data` have one row for each unit, or for each group of units that are alike.
    """

    def __init__(self, data: Observations, floor: float | None = None) -> None:
        """`floor` is the value that the model's variable must exceed, if there is one."""
        self.rounding, self._drawn_singly = mark_of(data), _rows_drawn_singly(data)
        data = _whole_lives(data)
        self.data, self.floor = data, -np.inf if floor is None else floor
        self._coarse = self.rounding is not None and self.rounding.coarse
        self.schedules: list[Schedule] = [WATCHED]
        self._schedule = np.zeros(len(data), dtype=np.int64)  # of each row's units, if they are inspected
        self._timed = np.zeros(len(data))  # the chance that they are watched instead
        self._below = data.kinds["left"].copy()  # the rows that show their limit
        self._unlimited = np.zeros(len(data), dtype=bool)  # whether only the inspected units have a limit
        self._whole_cells = np.zeros(len(data), dtype=bool)
        conditions = _rows_by_condition(data)
        if data.has_intervals:
            self._inspect(np.arange(len(data)))
            if len(conditions) > 1 and not self._whole_cells.any():
                for rows in conditions:
                    if not data.kinds["right"][rows].all():
                        self._inspect(rows)
        self._once = _inspected_once(data)
        # A row is observed by the last, and so the narrowest, of the cohorts that hold it.
        sets = [each for rows in conditions for each in (rows, *_entry_cohorts(data, rows))]
        self._cohorts = [self._cohort(rows) for rows in sets]
        self._owner, self._place = np.zeros((2, len(data)), dtype=np.int64)
        for number, rows in enumerate(sets):
            self._owner[rows], self._place[rows] = number, np.arange(len(rows))
        self._stops = any(cohort.failures for cohort in self._cohorts)
        self._borrows = any(
            isinstance(self.schedules[each], BorrowedSchedule) for each in np.unique(self._schedule)
        )

    def _inspect(self, rows: Ints) -> None:
        """Find the schedule of these rows."""
        part = self.data.rows(rows)
        exact, survived = part.kinds["exact"], part.kinds["right"]
        found = part.rows(~exact & ~survived)
        shared = not (_overlap(found) or _covered(part.lower[exact], found).any())
        below = part.kinds["left"] if shared else _from_the_start(part)
        inspected = part.kinds["interval"] & ~below
        schedule, for_all = _schedule_of(part, inspected)
        self.schedules.append(schedule)
        self._schedule[rows], self._below[rows] = len(self.schedules) - 1, below
        # Where some units are timed from the start, a limit is the first inspection of the others.
        unlimited = not for_all and _covered(part.lower[exact], part.rows(below)).any()
        self._unlimited[rows], shown = unlimited, exact | inspected | (below & unlimited)
        share = 0.0 if for_all else part.census["exact"] / part.count[shown].sum()
        self._timed[rows] = np.where(shown, exact & (not for_all), share)
        # No row was cut short at a withdrawal, so none is in a resample.
        self._whole_cells[rows] = shared

    def _cohort(self, rows: Ints) -> _Cohort:
        part = self.data.rows(rows)
        # Where rounding is coarse, any end ties with a failure; among very many units the rule hardly matters.
        stops = not self._coarse and self.data.units <= DRAWN_SINGLY
        failures = part.failures if stops and _ended_at_a_failure(part) else None
        exempt = self._unlimited[rows] & part.kinds["exact"]
        return _Cohort(
            rows, _detection_limits(part, self._below[rows], exempt), _censoring_times(part), failures
        )

    @property
    def obstacle(self) -> str | None:
        """Why the data cannot be resampled, if they cannot."""
        data, distinct = self.data, float(self.data.census["exact"])
        if self.rounding and distinct:
            distinct = min(distinct, np.ptp(data.lower[data.kinds["exact"]]) / self.rounding.step)
        if distinct > limits.RESAMPLED_UNITS:
            return f"a resample would have more than {limits.RESAMPLED_UNITS:,} distinct values"
        if self._drawn_singly > limits.RESAMPLED_UNITS:
            return f"a resample would follow its units through more than {limits.RESAMPLED_UNITS:,} rows"
        if self._borrows and data.failures < FEWEST_FAILURES and 2 * data.census["exact"] < data.failures:
            return (
                f"the intervals overlap, and fewer than {FEWEST_FAILURES} failures do not say when each unit "
                "was inspected"
            )
        return None

    def _plans(self, parcels: Ints, samples: int, rng: np.random.Generator) -> Plans:
        """Draw plans for so many `parcels` of each row, in each resample."""
        data, own = self.data, np.repeat(np.arange(len(self.data)), parcels)
        turn = np.arange(len(own)) - np.repeat(np.cumsum(parcels) - parcels, parcels)
        count = data.count[own] // parcels[own] + (turn < data.count[own] % parcels[own])
        row = np.tile(own, samples)
        limit, end = np.full(len(row), -np.inf), np.full(len(row), np.inf)
        if self._once:
            limit = end = np.where(data.kinds["right"], data.lower, data.upper)[row]
        elif data.census["right"] or self._below.any():
            for which in positions_by_label(self._owner[row]):
                cohort, places = self._cohorts[self._owner[row[which[0]]]], self._place[row[which]]
                if self._below[cohort.rows].any():
                    limit[which] = cohort.limits(places, rng)
                if cohort.failures is None:
                    end[which] = cohort.ends(places, rng)
        schedule = self._schedule[row]
        if self._timed.any():
            timed = rng.random(len(row)) < self._timed[row]
            schedule[timed], limit[timed & self._unlimited[row]] = 0, -np.inf
        luck = rng.random(len(row)) if self._borrows else np.zeros(len(row))
        sample = np.repeat(np.arange(samples), len(own))
        return Plans(sample, row, np.tile(count, samples), limit, end, schedule, luck)

    def _merged(self, plans: Plans) -> Plans:
        """Merge the parcels whose units are alike and have the same plan."""
        traits = np.column_stack([covariate_levels(self.data), *self.data.window, self._whole_cells])
        kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()[plans.row]
        keys = np.array([plans.limit, plans.end, plans.schedule, kind, plans.sample])
        order = np.lexsort(keys)
        first = np.flatnonzero(np.r_[True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)])
        merged = plans[order[first]]
        merged.count = np.add.reduceat(plans.count[order], first)
        return merged

    @property
    def _parcels(self) -> Ints:
        if self._stops:
            return self.data.count
        return np.minimum(self.data.count, max(1, min(PARCELS, DRAWN_SINGLY // len(self.data))))

    @property
    def size(self) -> int:
        """About how many values are drawn for one resample, which may be far fewer than its units."""
        exact = 0 if self._coarse else self.data.census["exact"]
        return max(int(self._parcels.sum()), exact, self._drawn_singly)

    def plans(self, samples: int, rng: np.random.Generator) -> Plans:
        """Draw the plans of all the units in so many resamples. In start-stop data, each parcel is one unit."""
        if self._drawn_singly:
            return self._plans(self.data.count, samples, rng)
        parcels = self._parcels
        plans = self._plans(parcels, samples, rng)
        return plans if self._borrows or self.data.units < 2 * parcels.sum() else self._merged(plans)

    def _ends(self, plans: Plans, values: Floats) -> Floats:
        """Return each parcel's censoring time, given the lives in `values`.

        A test that ended at its r-th failure ends at the r-th failure again. Its parcels are single units.
        """
        end = plans.end.copy()
        for which in positions_by_label(self._owner[plans.row]) if self._stops else ():
            if failures := self._cohorts[self._owner[plans.row[which[0]]]].failures:
                lives = values[which].reshape(plans.sample[-1] + 1, -1)
                end[which] = np.partition(lives, failures - 1)[plans.sample[which], failures - 1]
        return end

    @np.errstate(invalid="ignore")
    def records(self, plans: Plans, values: Floats) -> Records:
        """Return what each plan writes for the life in `values`.

        Both bounds are infinite for a unit that never fails and is never censored.
        """
        data, end = self.data, self._ends(plans, values)
        limit = np.minimum(plans.limit, end)
        early, late = values <= limit, values > end
        low, high = np.where(late, end, -np.inf), np.where(early, limit, np.inf)
        exact, between = np.zeros(len(values), dtype=bool), np.flatnonzero(~early & ~late)
        for places in positions_by_label(plans.schedule[between]):
            which = between[places]
            row, first = plans.row[which], np.maximum(limit[which], self.floor)
            units = UnitPlans(data.lower[row], data.upper[row], first, end[which], plans.luck[which])
            cells = self.schedules[plans.schedule[which[0]]].cells(values[which], units)
            low[which], high[which], exact[which] = np.maximum(cells.low, first), cells.high, cells.exact
        cut = np.where(late, high, np.minimum(high, end))
        found = Records(low.copy(), np.where(self._whole_cells[plans.row], high, cut), low, cut)
        timed = written = least = most = values[exact]
        if self.rounding is not None:
            written, least, most = self.rounding.cells(timed)
            entry, truncated_at = (each[plans.row[exact]] for each in data.window)
            written = written.clip(np.maximum(low[exact], entry), np.minimum(cut[exact], truncated_at))
        found.lower[exact] = found.upper[exact] = written
        found.low[exact], found.high[exact] = np.maximum(least, low[exact]), np.minimum(most, cut[exact])
        return found


def why_not_resampled(data: Observations) -> str | None:
    """Say in a clause why the data cannot be resampled, or return None if they can.

    Most data can be cleared without working out their scheme.
    """
    few = data.has_intervals and data.failures < FEWEST_FAILURES
    many = max(data.census["exact"], _rows_drawn_singly(data)) > limits.RESAMPLED_UNITS
    return Scheme(data).obstacle if few or many else None


def scheme_of(data: Observations, floor: float | None = None) -> Scheme:
    """Return the scheme of these data, or raise `InputError` if they cannot be resampled."""
    scheme = Scheme(data, floor)
    if why := scheme.obstacle:
        raise InputError(f"These data cannot be resampled: {why}.")
    return scheme
