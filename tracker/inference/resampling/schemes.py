"""How a dataset was observed, so that a resample can be observed in the same way.

Every unit has a plan: a limit below which its life is not told, an end beyond which it is not, and between them a
schedule of inspections or else a clock, which may round. A row shows part of its units' plans, and the rest is
drawn from what the other rows show. Plans are drawn before lives, so the likelihood holds for the resample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask, ParallelArrays, positions_by_label
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.inference.resampling import censoring, inspections
from tracker.inference.resampling.censoring import Times
from tracker.inference.resampling.inspections import WATCHED, Borrowed, Schedule, Units
from tracker.inference.resampling.rounding import mark_of

PARCELS = 32  # the most plans that are drawn for one row, whose units share them evenly
DRAWN_SINGLY = 1_000_000  # units, or parcels; more are drawn by the cell
FEWEST_FAILURES = 10  # from which overlapping inspections are pieced together


@dataclass
class Plans(ParallelArrays):
    """Parcels of units, each of one resample and with one plan."""

    sample: Ints
    row: Ints  # of the data, for the covariates and the window
    count: Ints
    limit: Floats
    end: Floats
    schedule: Ints  # a place in `Scheme.schedules`
    luck: Floats


@dataclass
class Records(ParallelArrays):
    """What is written for each life, and the bounds of all the lives for which its plan would write the same."""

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
    """The failures of which only an upper bound is known."""
    start = max(data.window[0].min(), 0.0 if data.ends[0] >= 0 else -np.inf)
    return (data.lower <= start) & ~data.kinds["right"] & ~data.kinds["exact"]


def _inspected_once(data: Observations) -> bool:
    at_entry = (data.lower == data.window[0]) & ~data.kinds["exact"]
    if (data.kinds["right"] | at_entry).all():
        return data.has_intervals
    return bool((data.kinds["right"] | _from_the_start(data)).all())


class Scheme:
    def __init__(self, data: Observations, floor: float | None = None) -> None:
        """`floor` is what the model's values must exceed, if anything."""
        self.data, self.floor = data, -np.inf if floor is None else floor
        self.rounding = mark_of(data)
        self._coarse = self.rounding is not None and self.rounding.coarse
        self.schedules: list[Schedule] = [WATCHED]
        self._schedule = np.zeros(len(data), dtype=np.int64)  # of each row's units, if they are inspected
        self._timed = np.zeros(len(data))  # the chance that they are watched instead
        self._below = data.kinds["left"].copy()  # the rows that show their limit
        self._unlimited = np.zeros(len(data), dtype=bool)  # whether only the inspected units have a limit
        self._whole_cells = np.zeros(len(data), dtype=bool)
        conditions = censoring.conditions(data)
        if data.has_intervals:
            self._inspect(np.arange(len(data)))
            if len(conditions) > 1 and not self._whole_cells.any():
                for rows in conditions:
                    if not data.kinds["right"][rows].all():
                        self._inspect(rows)
        self._once = _inspected_once(data)
        # A row is observed by the last, and so the narrowest, of the cohorts that hold it.
        sets = [each for rows in conditions for each in (rows, *censoring.cohorts(data, rows))]
        self._cohorts = [self._cohort(rows) for rows in sets]
        self._owner, self._place = np.zeros((2, len(data)), dtype=np.int64)
        for number, rows in enumerate(sets):
            self._owner[rows], self._place[rows] = number, np.arange(len(rows))
        self._stops = any(cohort.failures for cohort in self._cohorts)
        self._borrows = any(isinstance(self.schedules[each], Borrowed) for each in np.unique(self._schedule))

    def _inspect(self, rows: Ints) -> None:
        """Find the schedule of these rows."""
        part = self.data.rows(rows)
        exact, survived = part.kinds["exact"], part.kinds["right"]
        found = part.rows(~exact & ~survived)
        shared = not (inspections.overlap(found) or inspections.covered(part.lower[exact], found).any())
        below = part.kinds["left"] if shared else _from_the_start(part)
        inspected = part.kinds["interval"] & ~below
        schedule, for_all = inspections.schedule_of(part, inspected)
        self.schedules.append(schedule)
        self._schedule[rows], self._below[rows] = len(self.schedules) - 1, below
        # Where some units are timed from the start, a limit is the first inspection of the others.
        unlimited = not for_all and inspections.covered(part.lower[exact], part.rows(below)).any()
        self._unlimited[rows], shown = unlimited, exact | inspected | (below & unlimited)
        share = 0.0 if for_all else part.census["exact"] / part.count[shown].sum()
        self._timed[rows] = np.where(shown, exact & (not for_all), share)
        # No row was cut short at a withdrawal, so none is in a resample.
        self._whole_cells[rows] = shared

    def _cohort(self, rows: Ints) -> _Cohort:
        part = self.data.rows(rows)
        # Where rounding is coarse, any end ties with a failure; among very many units the rule hardly matters.
        stops = not self._coarse and self.data.units <= DRAWN_SINGLY
        failures = part.failures if stops and censoring.ended_at_a_failure(part) else None
        exempt = self._unlimited[rows] & part.kinds["exact"]
        return _Cohort(
            rows, censoring.limits(part, self._below[rows], exempt), censoring.ends(part), failures
        )

    @property
    def obstacle(self) -> str | None:
        """Why the data cannot be resampled, if they cannot."""
        data, distinct = self.data, float(self.data.census["exact"])
        if self.rounding and distinct:
            distinct = min(distinct, np.ptp(data.lower[data.kinds["exact"]]) / self.rounding.step)
        if distinct > limits.RESAMPLED_UNITS:
            return f"a resample would have more than {limits.RESAMPLED_UNITS:,} distinct values"
        if self._borrows and data.failures < FEWEST_FAILURES and 2 * data.census["exact"] < data.failures:
            return (
                f"the intervals overlap, and fewer than {FEWEST_FAILURES} failures do not say when each unit "
                "was inspected"
            )
        return None

    def _plans(self, parcels: Ints, samples: int, rng: np.random.Generator) -> Plans:
        """For so many parcels of each row, in each resample."""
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
        """With one parcel for all the units that are alike and have the same plan."""
        traits = np.column_stack([censoring.levels(self.data), *self.data.window, self._whole_cells])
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
        return max(int(self._parcels.sum()), 0 if self._coarse else self.data.census["exact"])

    def plans(self, samples: int, rng: np.random.Generator) -> Plans:
        """The plans of all the units of so many resamples."""
        parcels = self._parcels
        plans = self._plans(parcels, samples, rng)
        return plans if self._borrows or self.data.units < 2 * parcels.sum() else self._merged(plans)

    def _ends(self, plans: Plans, values: Floats) -> Floats:
        """A test that ended at a failure ends at the same failure again. Its parcels are single units."""
        end = plans.end.copy()
        for which in positions_by_label(self._owner[plans.row]) if self._stops else ():
            if failures := self._cohorts[self._owner[plans.row[which[0]]]].failures:
                lives = values[which].reshape(plans.sample[-1] + 1, -1)
                end[which] = np.partition(lives, failures - 1)[plans.sample[which], failures - 1]
        return end

    @np.errstate(invalid="ignore")
    def records(self, plans: Plans, values: Floats) -> Records:
        """What is written of a life in each parcel. Both bounds are infinite where nothing ends an endless one."""
        data, end = self.data, self._ends(plans, values)
        limit = np.minimum(plans.limit, end)
        early, late = values <= limit, values > end
        low, high = np.where(late, end, -np.inf), np.where(early, limit, np.inf)
        exact, between = np.zeros(len(values), dtype=bool), np.flatnonzero(~early & ~late)
        for places in positions_by_label(plans.schedule[between]):
            which = between[places]
            row, first = plans.row[which], np.maximum(limit[which], self.floor)
            units = Units(data.lower[row], data.upper[row], first, end[which], plans.luck[which])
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

    def checked(self) -> "Scheme":
        if why := self.obstacle:
            raise InputError(f"These data cannot be resampled: {why}.")
        return self


def obstacle(data: Observations) -> str | None:
    """Why the data cannot be resampled, as a clause; None if they can. Most need no scheme to tell."""
    few = data.has_intervals and data.failures < FEWEST_FAILURES
    return Scheme(data).obstacle if few or data.census["exact"] > limits.RESAMPLED_UNITS else None


def scheme_of(data: Observations) -> Scheme:
    """It raises an `InputError` where there is an `obstacle`."""
    return Scheme(data).checked()
