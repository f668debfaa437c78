"""Observations as a table holds them, before they are sorted and merged."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from tracker import limits
from tracker.arrays import Floats, Ints, Mask
from tracker.reading.ambiguity import Choice
from tracker.reading.columns.search import Search
from tracker.reading.notation import headers
from tracker.reading.notation.numbers import numbers
from tracker.reading.notation.statuses import Status
from tracker.reading.options import ruling_out

SELDOM = 0.34  # the share of rows without a count, up to which they may be slips


@dataclass(frozen=True)
class Times:
    """In the order of the table. A row of the table can give several."""

    rows: Ints  # of the table
    lower: Floats
    upper: Floats
    count: Floats

    def __getitem__(self, which: Mask) -> Self:
        return type(self)(self.rows[which], self.lower[which], self.upper[which], self.count[which])

    @classmethod
    def stacked(cls, parts: Iterable[tuple[Floats, Floats, Floats]]) -> Self:
        """From lower bounds, upper bounds and counts, each with a value for every row."""
        lower, upper, count = (np.array(column) for column in zip(*parts, strict=True))
        rows = np.tile(np.arange(lower.shape[1]), len(lower))
        return cls(rows, lower.ravel(), upper.ravel(), count.ravel())

    @property
    def survived(self) -> Mask:
        return np.isinf(self.upper)


def ends(time: Floats, status: Ints | Status) -> tuple[Floats, Floats]:
    return np.where(status == Status.LEFT, -np.inf, time), np.where(status == Status.RIGHT, np.inf, time)


def require_filled(search: Search, title: str, values: Floats, problem: str = "") -> None:
    if (missing := np.isnan(values)).any():
        rows = "that row" if missing.sum() == 1 else f"the {missing.sum():,} such rows"
        words = f"the value was never recorded for {rows}, for no reason to do with its size or with survival"
        search.ask(
            problem or f"{title} is missing.", [Choice(words, {"drop": ["missing"]})], int(missing.argmax())
        )
    search.table.require(np.isfinite(values), f"{title} is infinite. Correct it, or remove the row.")


def counts(search: Search, title: str, blank_is_none: bool = False) -> Floats:
    count = numbers(search.table, title)
    count = np.where(np.isnan(count) & blank_is_none, 0.0, count)
    if np.isnan(count).mean() > SELDOM:  # leaving so many out would lose what they say
        search.table.require(~np.isnan(count), f"{title} is missing. Write 1 for one unit, and 0 for none.")
    require_filled(search, title, count)
    if headers.is_cumulative(title) and not search.periods:
        search.table.note(f"{title} holds totals so far")
        count = np.diff(count, prepend=0)
        search.table.require(
            count >= 0, f"{title} falls, though it is a total so far. Put the rows in order of time."
        )
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    if not whole.all():
        row = int(whole.argmin())
        problem = (
            f"{title} is {count[row]:.15g}, but a count must be a whole number from 0 to {limits.COUNT:,}."
        )
        titled = title == search.roles.get("count") and "count" not in search.told
        search.ask(problem, [Choice("it is no count of units", ruling_out(["count"]))] * titled, row)
    return count
