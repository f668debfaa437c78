"""What a column looks like. It is judged leniently, on a sample of rows, and only to decide what to use or ask."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask
from tracker.reading.notation import date_forms, statuses
from tracker.reading.notation.cells import SPELLINGS, Stored, Unusable, is_blank, marked, tidy, value
from tracker.reading.packed import Column
from tracker.reading.table import Table, coded, levels_of

SAMPLE = 2000  # rows from the top, and as many from all the rest
FEW = 50  # distinct cells, beyond which a column holds no codes


def sampled(table: Table) -> Table:
    """Rows to judge by. A column that hardly varies in them is read whole, since its rare cells may be the failures."""
    height = len(table.lines)
    if height <= 2 * SAMPLE:
        return table
    rows = np.r_[np.arange(SAMPLE), np.linspace(SAMPLE, height - 1, SAMPLE).astype(np.int64)]
    first = table.taking(rows, table.columns)
    for title in table.columns:
        if len(list(islice(first.distinct(title), 3))) <= 2:
            cells, codes = table.coded(title)
            rows = np.append(rows, [(codes == code).argmax() for code in range(len(cells[:FEW]))])
    return table.taking(levels_of(rows), table.columns)


def _number(cell: str, decimal: str) -> float:
    if isinstance(cell, Unusable):
        return np.nan
    text = tidy(cell)
    found = value(text, "point" if isinstance(cell, Stored) else decimal)
    if found is None and (ends := marked(text)):
        found = value(ends.upper or ends.lower or "", decimal)
    return np.nan if found is None else found


@dataclass(frozen=True, eq=False)
class Contents:
    column: Column
    decimal: str | None
    titled_date: bool

    @cached_property
    def _coded(self) -> tuple[list[str], Ints]:
        return coded(self.column)

    @property
    def cells(self) -> list[str]:
        """The distinct ones."""
        return self._coded[0]

    @property
    def codes(self) -> Ints:
        """The place of each row's cell among `cells`."""
        return self._coded[1]

    @cached_property
    def blank(self) -> Mask:
        return np.array([is_blank(cell) for cell in self.cells])[self.codes]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_blank(cell)]

    @cached_property
    def by_row(self) -> list[str]:
        """Each row's cell, spelled as a status."""
        spelled = [statuses.word(cell) for cell in self.cells]
        return [spelled[code] for code in self.codes.tolist()]

    @cached_property
    def levels(self) -> int:
        return len(set(map(statuses.word, self.filled)))

    @cached_property
    def words(self) -> set[str]:
        """The distinct words; none if they are too many to be codes."""
        return set(map(statuses.word, self.filled)) if self.levels <= FEW else set()

    @cached_property
    def values(self) -> Floats:
        """NaN where a row has no number. The decimal mark is the one that reads the most cells."""
        readings = []
        for mark in [self.decimal] if self.decimal else SPELLINGS:
            readings.append(np.array([_number(cell, mark) for cell in self.cells]))
            if np.isnan(readings[-1]).sum() == len(self.cells) - len(self.filled):
                break  # no mark reads a blank
        return min(readings, key=lambda each: np.isnan(each).sum())[self.codes]

    @cached_property
    def sized_as_days(self) -> bool:
        """Whether its numbers could be a spreadsheet's dates, from 1927 to 2173."""
        return bool(((self.numbers > 1e4) & (self.numbers < 1e5)).all())

    @cached_property
    def day_numbers(self) -> bool:
        """Whether it holds a spreadsheet's dates, saved without their format."""
        return self.titled_date and self.numeric and self.sized_as_days

    @cached_property
    def dates(self) -> bool:
        cells = self.filled[:FEW]
        dated = [cell.is_date if isinstance(cell, Unusable) else date_forms.is_date(cell) for cell in cells]
        return 2 * sum(dated) > len(cells) or self.day_numbers

    @cached_property
    def has_numbers(self) -> bool:
        """One is enough, so that a column with slips in it is refused and not passed over."""
        unusable = any(cell and isinstance(cell, Unusable) for cell in self.cells)
        return unusable or not np.isnan(self.values).all()

    @cached_property
    def numeric(self) -> bool:
        return 2 * (~np.isnan(self.values)).sum() > (~self.blank).sum()

    @cached_property
    def marked(self) -> bool:
        """Whether some cells say themselves that they are censored."""
        return any(value(text, "point") is None and marked(text) for text in map(tidy, self.filled))

    @cached_property
    def numbers(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def whole(self) -> bool:
        """Whether its numbers could be counts."""
        return self.numeric and bool(
            ((self.numbers >= 0) & (self.numbers % 1 == 0)).all() and self.numbers.size
        )

    @cached_property
    def flags(self) -> bool:
        """Whether it holds only codes such as 0 and 1, yes and no, or R's 1 and 2."""
        return statuses.are_flags(self.words) or (self.words == {"1", "2"} and len(self.column) > 2)

    @cached_property
    def step(self) -> float | None:
        """By which it rises from each row to the next, if that is always the same."""
        steps = np.diff(self.values[:SAMPLE])
        return float(steps[0]) if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0]) else None

    @property
    def counts_rows(self) -> bool:
        return self.values[0] in (0, 1) and (self.step == 1 or len(self.column) == 1)

    @property
    def years(self) -> bool:
        return self.whole and self.numbers.min() >= 1850 and self.numbers.max() <= 2100

    @property
    def serials(self) -> bool:
        """Whether it gives each row its own number, from a run of them."""
        rows = len(self.column)
        return self.whole and self.levels == rows > 1 and float(np.ptp(self.numbers)) < 1.5 * rows

    @property
    def repeats(self) -> bool:
        """Whether most of its values come more than once, as those of a setting do."""
        return bool(np.median(np.bincount(self.codes)) > 1)

    @property
    def numbers_groups(self) -> bool:
        """Whether it runs 1, 1, 1, 2, 2, 2 in long blocks, or the other way."""
        blocks = np.diff(np.flatnonzero(np.r_[True, np.diff(self.codes) != 0, True]))
        long = blocks.min() >= max(5, len(self.column) / 10)
        return self.whole and bool(long and 1 < len(blocks) == self.levels >= self.numbers.max())

    def rows_with(self, word: str) -> Mask:
        return np.array([each == word for each in self.by_row])


class _ArrayContents(Contents):
    """The same answers for an array of numbers, without writing each out as a cell."""

    column: NDArray[Any]

    @cached_property
    def blank(self) -> Mask:
        return np.isnan(self.column)

    @cached_property
    def levels(self) -> int:
        return len(levels_of(self.column[~self.blank]))

    @cached_property
    def values(self) -> Floats:
        return self.column.astype(float)

    @cached_property
    def dates(self) -> bool:
        packed = self.column.dtype.kind != "f" and (self.values > 1e7).any()  # such as 20240131
        return super().dates if packed else self.day_numbers

    @cached_property
    def has_numbers(self) -> bool:
        return not self.blank.all()

    @cached_property
    def marked(self) -> bool:
        return False


def contents(column: Column, decimal: str | None, titled_date: bool) -> Contents:
    of_numbers = not isinstance(column, list) and column.dtype.kind != "b"
    return (_ArrayContents if of_numbers else Contents)(column, decimal, titled_date)
