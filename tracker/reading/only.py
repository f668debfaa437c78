"""The rows that --only keeps: those that have, in each column that it names, one of the values that it gives."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from shlex import quote

import numpy as np

from tracker.arrays import Ints, Mask
from tracker.errors import InputError
from tracker.reading.notation import labels
from tracker.reading.notation.cells import Stored, is_blank, shown, tidy, value
from tracker.reading.notation.numbers import decimal_mark
from tracker.reading.table import Table, listed, lowered

Wanted = Mapping[str, Sequence[str]]  # the values to keep, by column


def by_column(texts: Sequence[str], titles: Iterable[str]) -> dict[str, list[str]]:
    """A title may hold an = sign, and so may a value. Only the titles can say where one ends."""
    known = {title.lower() for title in titles}
    wanted: dict[str, list[str]] = {}
    for text in texts:
        signs = [place for place, letter in enumerate(text) if letter == "="]
        columns = {place: lowered(text[:place]) for place in signs}
        place = max((each for each in signs if columns[each] in known), default=signs[0])
        wanted.setdefault(columns[place], []).append(text[place + 1 :].strip())
    return wanted


def _same_number(cell: float | None, wanted: float) -> bool:
    """But for rounding, as in a spreadsheet's 0.1 + 0.2. Whole numbers may be long serials, and must be equal."""
    if cell is None or (cell.is_integer() and wanted.is_integer()):
        return cell == wanted
    return math.isclose(cell, wanted, rel_tol=1e-12)


def _matches(table: Table, title: str, cells: Sequence[str], given: str) -> tuple[set[int], set[int]]:
    """The places of the cells that the value names, and of those that it may have been meant for too."""
    name, names = labels.label(given), [labels.label(cell) for cell in cells]
    exact = {place for place, each in enumerate(names) if name in (each, labels.bounded(each))}
    number = next(
        (each for mark in ("point", "comma") if (each := value(tidy(given), mark)) is not None), None
    )
    if number is None or math.isnan(number):
        loose = labels.folded(name).rstrip(".")
        alike = {place for place, each in enumerate(names) if labels.folded(each).rstrip(".") == loose}
        return exact or alike, alike
    mark = decimal_mark(table, [title])
    numbers = [value(tidy(cell), "point" if isinstance(cell, Stored) else mark) for cell in cells]
    if (spelled := next((numbers[place] for place in exact if numbers[place] is not None), None)) is not None:
        number = spelled
    alike = {place for place, each in enumerate(numbers) if _same_number(each, number)}
    # As for the groups of a regression, 1.1 and 1.10 are two codes if the column has both.
    plain = {place for place in alike if isinstance(cells[place], Stored) or "e" in names[place].lower()}
    same = {place for place in alike if labels.digits(cells[place], number) == labels.digits(given, number)}
    return exact | (same | plain if exact else alike), alike


def _having(table: Table, title: str, values: Sequence[str]) -> tuple[Mask, list[str]]:
    """The rows that have one of these values, and remarks on those that nearly do."""
    cells, codes = labels.coded(table, title)
    kept: set[int] = set()
    near: set[int] = set()
    for given in values:
        named, alike = _matches(table, title, cells, given)
        if not named:
            found = dict.fromkeys(shown(labels.label(cell)) for cell in cells if not is_blank(cell))
            has = f"It has {listed(found)}." if found else "It is blank throughout."
            several = " To keep several values, give --only for each." * ("," in given)
            raise InputError(f"{table.name}: no row has {shown(given)} in {title}. {has}{several}")
        kept, near = kept | named, near | alike
    remarks = [
        f"{shown(name)} is taken for another {title}, which --only {quote(f'{title}={name}')} would add"
        for name in sorted({labels.label(cells[place]) for place in near - kept})
    ]
    blanks = [place for place, cell in enumerate(cells) if not tidy(cell)]
    if (blank := np.flatnonzero(np.isin(codes, blanks))).size:
        rows = f"{blank.size:,} rows" if blank.size > 1 else "1 row"
        remarks.append(f"left out {rows} with no {title}, as on {table.line_word} {table.lines[blank[0]]}")
    return np.isin(codes, list(kept)), remarks


def _condition(wanted: Wanted) -> str:
    return " and ".join(f"{title} is {' or '.join(values)}" for title, values in wanted.items())


def rows(table: Table, wanted: Wanted, outcomes: Iterable[str] = ()) -> Ints:
    """Those to keep, of which it makes a note. `outcomes` are the columns that say when or how a unit failed."""
    found = {title: _having(table, title, values) for title, values in wanted.items()}
    kept = np.flatnonzero(np.logical_and.reduce([mask for mask, _ in found.values()]))
    if not kept.size:
        raise InputError(f"{table.name} has no row where {_condition(wanted)}, though it has each of those.")
    table.note(f"kept only the {kept.size:,} of {len(table.lines):,} rows where {_condition(wanted)}")
    for _, remarks in found.values():
        for remark in remarks:
            table.note(remark)
    if kept.size < len(table.lines) and (biased := wanted.keys() & set(outcomes)):
        table.note(f"choosing units by how they ended ({listed(sorted(biased))}) biases the fit")
    return kept


def narrowed(table: Table, wanted: Wanted, outcomes: Iterable[str]) -> Table:
    """The table of the rows to keep. It remembers the whole, by which their cells are to be understood."""
    return replace(table.taking(rows(table, wanted, outcomes), table.columns), whole=table)
