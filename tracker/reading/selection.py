"""Which rows are used: those that --only keeps, less those that --drop leaves out.

--only keeps the rows that have, in each column that it names, one of the values that it gives. --drop leaves
out summaries, rows with a missing value, or zeros. Without --drop, each of those raises a question.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from shlex import quote

import numpy as np

from tracker.arrays import Ints, Mask
from tracker.errors import InputError
from tracker.reading import notation, statuses
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import StoredNumber, Unusable, is_blank, shown, tidy, value
from tracker.reading.columns import tallies
from tracker.reading.columns.search import Contents, RoleSearch, Times
from tracker.reading.formats.sheets import SUMMARY
from tracker.reading.notation import decimal_mark
from tracker.reading.options import Reading, is_none
from tracker.reading.table import DataTable, listed, lowered, plural

Wanted = Mapping[str, Sequence[str]]  # the values to keep, by column


def by_column(texts: Sequence[str], titles: Iterable[str]) -> dict[str, list[str]]:
    """Split texts of the form COLUMN=VALUE, and return the values by lower-case column.

    Both a title and a value may hold an = sign, so the table's `titles` decide where the column's name ends.
    """
    known = {title.lower() for title in titles}
    wanted: dict[str, list[str]] = {}
    for text in texts:
        signs = [place for place, letter in enumerate(text) if letter == "="]
        columns = {place: lowered(text[:place]) for place in signs}
        place = max((each for each in signs if columns[each] in known), default=signs[0])
        wanted.setdefault(columns[place], []).append(text[place + 1 :].strip())
    return wanted


def _same_number(cell: float | None, wanted: float) -> bool:
    """Compare numbers up to rounding, as in 0.1 + 0.2. Whole numbers may be long serials, and must be equal."""
    if cell is None or (cell.is_integer() and wanted.is_integer()):
        return cell == wanted
    return math.isclose(cell, wanted, rel_tol=1e-12)


def _matches(table: DataTable, title: str, cells: Sequence[str], given: str) -> tuple[set[int], set[int]]:
    """Return the indices of the cells that `given` names, and of all those that it might have been meant to name."""
    name, names = notation.label(given), [notation.label(cell) for cell in cells]
    exact = {place for place, each in enumerate(names) if name in (each, notation.shortened(each))}
    readings = (value(tidy(given), mark) for mark in ("point", "comma"))
    number = next((each for each in readings if each is not None), None)
    if number is None or math.isnan(number):
        loose = notation.folded(name).rstrip(".")
        alike = {place for place, each in enumerate(names) if notation.folded(each).rstrip(".") == loose}
        return exact or alike, alike
    mark = decimal_mark(table, [title])
    numbers = [value(tidy(cell), "point" if isinstance(cell, StoredNumber) else mark) for cell in cells]
    if (spelled := next((numbers[place] for place in exact if numbers[place] is not None), None)) is not None:
        number = spelled
    alike = {place for place, each in enumerate(numbers) if _same_number(each, number)}
    # As for the groups of a regression, 1.1 and 1.10 are two codes if the column has both.
    plain = {at for at in alike if isinstance(cells[at], StoredNumber) or "e" in names[at].lower()}
    digits = notation.code_digits(given, number)
    same = {at for at in alike if notation.code_digits(cells[at], number) == digits}
    return exact | (same | plain if exact else alike), alike


def _having(table: DataTable, title: str, values: Sequence[str]) -> tuple[Mask, list[str]]:
    """Mark the rows that have one of these values, and return remarks on the rows that were narrowly left out."""
    cells, codes = notation.coded_labels(table, title)
    kept: set[int] = set()
    near: set[int] = set()
    for given in values:
        named, alike = _matches(table, title, cells, given)
        if not named:
            found = dict.fromkeys(shown(notation.label(cell)) for cell in cells if not is_blank(cell))
            has = f"It has {listed(found)}." if found else "It is blank throughout."
            several = " To keep several values, give --only for each." if "," in given else ""
            raise InputError(f"{table.name}: no row has {shown(given)} in {title}. {has}{several}")
        kept, near = kept | named, near | alike
    remarks = [
        f"{shown(name)} is taken for another {title}, which --only {quote(f'{title}={name}')} would add"
        for name in sorted({notation.label(cells[place]) for place in near - kept})
    ]
    blanks = [place for place, cell in enumerate(cells) if not tidy(cell)]
    if (blank := np.flatnonzero(np.isin(codes, blanks))).size:
        rows = f"{blank.size:,} {plural('row', blank.size)}"
        remarks.append(f"left out {rows} with no {title}, as on {table.line_word} {table.lines[blank[0]]}")
    return np.isin(codes, list(kept)), remarks


def rows_to_keep(table: DataTable, wanted: Wanted, outcomes: Iterable[str] = ()) -> Ints:
    """Return the rows that --only keeps, and note the selection in the table.

    `outcomes` are the columns that say when or how a unit failed. Selecting on one of them is noted as a
    bias.
    """
    found = {title: _having(table, title, values) for title, values in wanted.items()}
    kept = np.flatnonzero(np.logical_and.reduce([mask for mask, _ in found.values()]))
    condition = " and ".join(f"{title} is {' or '.join(values)}" for title, values in wanted.items())
    if not kept.size:
        raise InputError(f"{table.name} has no row where {condition}, though it has each of those.")
    table.note(f"kept only the {kept.size:,} of {len(table.lines):,} rows where {condition}")
    for _, remarks in found.values():
        for remark in remarks:
            table.note(remark)
    if kept.size < len(table.lines) and (biased := wanted.keys() & set(outcomes)):
        table.note(f"choosing units by how they ended ({listed(sorted(biased))}) biases the fit")
    return kept


_SUMMARY_LABEL = re.compile(
    r"\s*((grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev\.?"
    r"|mt[bt]f|mittelwert|moyenne)"
    r"( (of )?(hours|time|units|failures|count|life))?\s*(\(.*\))?[\s:=]*",
    re.IGNORECASE,
)


def _without(table: DataTable, rows: Mask, what: str) -> DataTable:
    """Return the table without these rows, and note them. `what` completes the words "the rows"."""
    if rows.all():
        raise InputError(f"{table.name} has only rows {what}, and --drop leaves them out.")
    count, where = int(rows.sum()), f"as on {table.line_word} {table.lines[int(rows.argmax())]}"
    said = f"left out {count:,} {plural('row', count)} {what}, {where}"
    table.note(said if count else f"no row is one {what}")
    return table.taking(np.flatnonzero(~rows), table.columns)


def without_summaries(table: DataTable, reading: Reading) -> DataTable:
    """Leave out rows such as Total or Mean under --drop summaries, or ask about them without that option."""
    problems: dict[int, str] = {}  # by row
    for title in filter(table.may_hold_text, table.columns):
        if not re.search("[AaSsTt]", "".join(cells := table.texts(title))):  # spares numbers
            continue
        labelled = set(filter(_SUMMARY_LABEL.fullmatch, set(cells)))
        for row, cell in enumerate(cells if labelled or Unusable in set(map(type, cells)) else ()):
            if cell in labelled:
                problems.setdefault(row, f"{shown(cell)} marks a summary, not a unit.")
            elif getattr(cell, "reason", None) == SUMMARY:
                problems.setdefault(row, f"{title} {SUMMARY.partition('. ')[0]}.")
    if "summaries" in reading.drop:
        return _without(table, np.isin(np.arange(len(table.lines)), list(problems)), "of summaries")
    if problems:
        rows = "that row only sums" if len(problems) == 1 else f"the {len(problems):,} such rows only sum"
        dropped = Choice(f"{rows} up the others", {"drop": ["summaries"]})
        raise Question(table.at_row(*min(problems.items())), [dropped])
    return table


def missing_codes(reading: Reading) -> list[float]:
    """Return the numbers that --missing names."""
    try:
        return [float(code.replace(",", ".")) for code in reading.missing if not is_none(code)]
    except ValueError:
        raise InputError(f"--missing takes numbers or none, not {listed(reading.missing)}.") from None


def _blank(table: DataTable, title: str) -> Mask:
    """Mark the rows whose cell is blank, or a number that --missing names."""
    cells, codes = table.coded(title)
    blank = np.array([is_blank(cell) and cell.strip().lower() != "none" for cell in cells])[codes]
    if table.missing:
        blank |= np.isin(Contents(table.columns[title], table.decimal, False).values, table.missing)
    return blank


def without_missing(search: RoleSearch) -> DataTable:
    """Return the table without the rows that lack a value which is to be read.

    A blank that has a meaning is not missing: an open end, no age at entry, or no cause.
    """
    table, roles = search.table, search.roles
    needed = [roles.get(role) for role in ("time", "count", "covariate", "start date")]
    needed += [*search.covariates.values(), *(title for title, values in search.only.items() if not values)]
    if statuses.BLANK not in search.reading.meanings and roles.get("status") != roles.get("cause"):
        needed.append(roles.get("status"))
    rows = np.zeros(len(table.lines), dtype=bool)
    for title in filter(None, needed):
        rows |= _blank(table, title)
    if "lower" in roles:  # a tally needs its lower bound, and any other row needs one of the two
        rows |= _blank(table, roles["lower"]) & (tallies.in_use(search) | _blank(table, roles["upper"]))
    return _without(table, rows, "with a missing value")


def without_zeros(table: DataTable, found: Times) -> Times:
    """Leave out the units that failed by time 0 or were last seen running at 0, and note their rows."""
    zero = (found.upper == 0) | ((found.lower == 0) & found.survived)
    rows = np.isin(np.arange(len(table.lines)), found.rows[zero & (found.count > 0)])
    _without(table, rows, "with a value of 0")
    return found[~zero]
