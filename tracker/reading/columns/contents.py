"""What a column looks like. It is judged leniently, on a sample of rows, and only to decide what to use or ask."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.reading.notation import date_forms, statuses
from tracker.reading.notation.cells import SPELLINGS, Stored, Unusable, is_blank, marked, tidy, value
from tracker.reading.table import Table

SAMPLE = 2000  # rows from the top, and as many from all the rest
FEW = 50  # distinct cells, beyond which a column holds no codes


def sampled(table: Table) -> Table:
    """Rows to judge by. A column that hardly varies in them is read whole, since its rare cells may be the failures."""
    height = len(table.lines)
    if height <= 2 * SAMPLE:
        return table
    rows = np.union1d(np.arange(SAMPLE), np.linspace(SAMPLE, height - 1, SAMPLE).astype(np.int64))
    first = table.taking(rows, table.columns)
    for title in table.columns:
        if len(first.distinct(title)) <= 2:
            rows = np.union1d(rows, np.unique(table.coded(title)[1], return_index=True)[1][:FEW])
    return table.taking(rows, table.columns)


def _number(cell: str, decimal: str) -> float:
    if isinstance(cell, Unusable):
        return np.nan
    text = tidy(cell)
    if (found := value(text, "point" if isinstance(cell, Stored) else decimal)) is None and (
        ends := marked(text)
    ):
        found = value(ends.upper or ends.lower or "", decimal)
    return np.nan if found is None else found


@dataclass(frozen=True, eq=False)
class Contents:
    cells: list[str]  # the distinct ones
    codes: Ints  # the place of each row's cell among them
    decimal: str | None
    titled_date: bool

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
        marks = [self.decimal] if self.decimal else list(SPELLINGS)
        readings = [np.array([_number(cell, mark) for cell in self.cells]) for mark in marks]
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
        return statuses.are_flags(self.words) or (self.words == {"1", "2"} and len(self.codes) > 2)

    @cached_property
    def step(self) -> float | None:
        """By which it rises from each row to the next, if that is always the same."""
        steps = np.diff(self.values[:SAMPLE])
        return float(steps[0]) if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0]) else None

    @property
    def counts_rows(self) -> bool:
        return self.values[0] in (0, 1) and (self.step == 1 or len(self.codes) == 1)

    @property
    def years(self) -> bool:
        return self.whole and self.numbers.min() >= 1850 and self.numbers.max() <= 2100

    @property
    def serials(self) -> bool:
        """Whether it gives each row its own number, from a run of them."""
        rows = len(self.codes)
        return self.whole and self.levels == rows > 1 and float(np.ptp(self.numbers)) < 1.5 * rows

    @property
    def repeats(self) -> bool:
        """Whether most of its values come more than once, as those of a setting do."""
        return bool(np.median(np.bincount(self.codes)) > 1)

    @property
    def numbers_groups(self) -> bool:
        """Whether it runs 1, 1, 1, 2, 2, 2 in long blocks, or the other way."""
        blocks = np.diff(np.flatnonzero(np.r_[True, np.diff(self.codes) != 0, True]))
        long = blocks.min() >= max(5, len(self.codes) / 10)
        return self.whole and bool(long and 1 < len(blocks) == self.levels >= self.numbers.max())

    def rows_with(self, word: str) -> Mask:
        return np.array([each == word for each in self.by_row])
