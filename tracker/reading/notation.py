"""Cells as numbers, as labels and as dates, in the notations that people use.

Numbers are read a column at a time, because only the whole column shows its decimal mark. Labels are the
names of causes and groups.
"""

import re
import unicodedata
import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import (
    ABSENT,
    SPELLINGS,
    Marked,
    StoredNumber,
    Unusable,
    hours_in,
    marked,
    shown,
    tidy,
    value,
)
from tracker.reading.headers import unaccented
from tracker.reading.table import ColumnCells, DataTable

DATE_AS_LABEL = "is a date or a clock time. Write it as text."
NOT_PLAIN = {"point": re.compile(r"[^0-9.eE+\- \n]"), "comma": re.compile(r"[^0-9,eE+\- \n]")}


def _bare(cell: str) -> str:
    """Return the number in a cell without its marks of censoring; of two numbers, the longer."""
    text = tidy(cell)
    unmarked = text[:1].isdigit() and text[-1].isdigit() and "-" not in text
    ends = None if unmarked else marked(text)
    return max(filter(None, ends), key=len) if ends else text


def decimal_mark(table: DataTable, titles: Sequence[str]) -> str:
    """Return "point" or "comma": the decimal mark of these columns.

    Unless --decimal gives the mark, the first cell that can be read in only one way decides. If no cell
    decides, and a cell such as 1,234 could be read both ways, a `Question` is raised.
    """
    if table.decimal:
        return table.decimal
    table = table.whole or table
    if not any(map(table.may_hold_text, titles)):
        return "point"
    doubts = []
    hundreds = False
    for title in titles:
        if not isinstance(cells := table.columns[title], list):
            continue
        if len(titles) == 1 and not re.search("[.,]", "".join(cells)):
            break
        for row, cell in enumerate(cells):
            if "," not in cell and "." not in cell:
                hundreds = hundreds or len(cell.strip()) == 3
            elif not isinstance(cell, StoredNumber):
                fits = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(_bare(cell))]
                if len(fits) == 1:
                    return fits[0]
                if fits:
                    doubts.append((row, title, _bare(cell)))
    # 9.172 is taken at face value, unless semicolons or neighbours such as 950 hint at thousands.
    points_too = table.separator == ";" or (hundreds and table.separator != ",")
    for row, title, cell in doubts:
        if "," in cell or points_too:
            choices = [Choice(f"{cell} is {value(cell, mark):.15g}", {"decimal": mark}) for mark in SPELLINGS]
            problem = f"{title} is {shown(cell)}, and no other cell shows which is the decimal mark."
            if table.separator == ";":  # such files usually have decimal commas
                choices.reverse()
            raise Question(table.at_row(row, problem), choices)
    return "point"


def _plain(cells: list[str], decimal: str) -> Floats | None:
    """Convert all the cells at once, or return None if any needs a closer look. `float` alone would take 1_000."""
    if NOT_PLAIN[decimal].search("\n".join(cells)):
        return None
    with suppress(ValueError):
        spelled = cells if decimal == "point" else [cell.replace(",", ".") for cell in cells]
        return np.array([float(cell) if cell else np.nan for cell in spelled])
    return None


def ends_of(cell: str, decimal: str) -> tuple[float | None, float | None]:
    """Return the lower and upper end of one cell. An end that is not a number is None."""
    if isinstance(cell, StoredNumber):
        decimal = "point"
    if (found := value(text := tidy(cell), decimal)) is not None:
        return found, found
    lower, upper = marked(text) or Marked(text, text)
    return (
        -np.inf if lower is None else value(lower, decimal),
        np.inf if upper is None else value(upper, decimal),
    )


def intervals(table: DataTable, title: str, beside: Sequence[str] = ()) -> tuple[Floats, Floats]:
    """Read a column as the lower and upper end of each cell: equal for a plain number, and NaN if it is missing.

    An open end is infinite. The columns `beside` share this column's decimal mark, and so help to find it.
    """
    lower, upper = _as_written(table, title, beside)
    if table.missing:
        missing = (lower == upper) & np.isin(lower, table.missing)
        return np.where(missing, np.nan, lower), np.where(missing, np.nan, upper)
    return lower, upper


def _require_usable(table: DataTable, title: str, cells: ColumnCells, as_labels: bool = False) -> None:
    """Refuse the first unusable cell. Among labels, a line that ends early only leaves a blank."""
    if isinstance(cells, list) and Unusable in set(map(type, cells)):
        for row, cell in enumerate(cells):
            if isinstance(cell, Unusable) and not (as_labels and cell is ABSENT):
                reason = DATE_AS_LABEL if as_labels and cell.is_date else cell.reason
                table.refuse(row, f"{title} {reason}")


def _as_written(table: DataTable, title: str, beside: Sequence[str]) -> tuple[Floats, Floats]:
    cells = table.columns[title]
    if not isinstance(cells, list):
        if cells.dtype.kind == "b":
            table.refuse(0, f"{title} is {cells[0]}, which is not a number.")
        numbers = cells.astype(float)
        return numbers, numbers
    _require_usable(table, title, cells)
    # No clock shows 24 hours or more, so such a cell shows that the column holds durations.
    if ":" in "".join(cells) and any(hours_in(cell) >= 24 for cell in (table.whole or table).distinct(title)):
        table.note(f"{title} is read as hours and minutes, and given in hours")
        cells = [StoredNumber(hours) if (hours := hours_in(cell)) >= 0 else cell for cell in cells]
    decimal = decimal_mark(table, [title, *beside])
    if decimal == "comma":
        table.note("decimal commas")
    both_marks = decimal == "comma" and StoredNumber in set(map(type, cells))
    if not both_marks and (values := _plain(cells, decimal)) is not None:
        return values, values
    lower, upper = np.empty((2, len(cells)))
    for row, cell in enumerate(cells):
        low, high = ends_of(cell, decimal)
        if low is None or high is None or low > high:
            table.refuse(row, f"{title} is {shown(cell.strip())}, {_why_not(tidy(cell), decimal)}")
        lower[row], upper[row] = low, high
    group = "," if decimal == "point" else "."
    grouped = (cell for cell in cells if group in cell and not isinstance(cell, StoredNumber))
    if any(group in _bare(cell).strip(".") for cell in grouped):
        table.note(f"{group!r} separates thousands")
    return lower, upper


def _why_not(text: str, decimal: str) -> str:
    if re.match(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d+:\d\d", text):
        return "a date or a clock time, which is not a number. Give the time in service, such as hours."
    if any(spelling.fullmatch(text) for spelling in SPELLINGS.values()):
        return f"which is not a number with a decimal {decimal}. Use one mark throughout; --decimal names it."
    return "which is not a number. Correct it, or remove the row."


def numbers(table: DataTable, title: str, beside: Sequence[str] = ()) -> Floats:
    """Read a column as plain numbers, with NaN for a blank. It is `intervals`, but refuses censored cells."""
    lower, upper = intervals(table, title, beside)
    table.require(
        ~(lower < upper), f"{title} has a mark of censoring, which only a single column of times can have."
    )
    return lower


LONGEST = 80
COLOUR = re.compile(r"\x1b\[[\d;]*m")  # as text copied from a terminal has


def coded_labels(table: DataTable, title: str) -> tuple[list[str], Ints]:
    """Return `table.coded(title)`, after refusing any unusable cell. A line that ends early leaves a blank."""
    _require_usable(table, title, table.columns[title], as_labels=True)
    return table.coded(title)


def label(cell: str) -> str:
    """Return a cell as printable text on one line. A whole number has no decimals, however it was stored."""
    visible = (letter for letter in tidy(COLOUR.sub("", cell)) if unicodedata.category(letter) != "Cf")
    text = "".join(letter if letter.isprintable() else " " for letter in visible)
    text = " ".join(unicodedata.normalize("NFC", text).split()).strip("' ")
    return whole[1] if (whole := re.fullmatch(r"(-?\d+)(\.0+|,00?)", text)) else text


def folded(name: str) -> str:
    """Return a key that is equal for names that differ only in letter case or spaces."""
    return "".join(name.casefold().split())


def code_digits(cell: str, value: float) -> str:
    """Return the digits that tell two spellings of one number apart as codes.

    1.1 differs from 1.10, and 01 from 1, but 1 does not differ from 1.0. `value` is the cell's number.
    """
    written = re.sub(r"[^\de]", "", re.sub(r"^[+-]?0(?=[.,])", "", tidy(cell).lower()))
    whole = f"{abs(value):.0f}"
    return whole if value.is_integer() and re.fullmatch(f"{whole}0*", written) else written


def shortened(name: str) -> str:
    """Cut a long name, and end it with a checksum so that different names stay different."""
    if len(name) <= LONGEST:
        return name
    return f"{name[: LONGEST - 11]}...{zlib.crc32(name.encode()):08x}"


AHEAD = 5  # a year of two digits is taken to be at most this many years in the future
DATE_ORDERS = ("dmy", "mdy")
_CLOCK = r"(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?"
_FIGURES = re.compile(rf"(\d{{1,4}})([-/.])(\d\d?)\2(\d{{1,4}}){_CLOCK}", re.IGNORECASE | re.ASCII)
_WORDED = re.compile(
    rf"(?:(\d\d?)[-/. ]*([a-z]{{3,9}})|([a-z]{{3,9}})[-/. ]+(\d\d?)\b)[-/., ]*(\d{{4}}|\d\d){_CLOCK}",
    re.IGNORECASE | re.ASCII,
)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
_MONTHS = "january february march april may june july august september october november december"


def _month(word: str) -> int | None:
    names = enumerate(_MONTHS.split(), 1)
    return next((number for number, name in names if len(word) > 2 and name.startswith(word.lower())), None)


def months_in(text: str) -> list[int]:
    """Return the numbers of the months that a title or a label names, as Jan23, ReturnsJan and Jan-Mar do."""
    words = re.findall(r"[^\W\d_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(text[:200]))))
    return list(filter(None, map(_month, words)))


def _moment(year: str, month: str | int, day: str, *clock: str | None) -> datetime:
    hour, minute, second, half = clock or [None] * 4
    hours = int(hour or 0)
    if half is not None:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    if len(year) not in (2, 4):
        raise ValueError(year)
    whole = int(year)
    if len(year) == 2:
        whole += 2000 if 2000 + whole <= datetime.now().year + AHEAD else 1900
    moment = datetime(whole, int(month), int(day), hours, int(minute or 0))
    return moment + timedelta(seconds=float(second or 0))


def parse_date(cell: str, order: str) -> datetime | None:
    """Return the date in a cell, or None. `order`, "dmy" or "mdy", matters only for a form like 01/02/2024."""
    text = tidy(cell)
    with suppress(ValueError, OverflowError):
        if match := _FIGURES.fullmatch(text):
            first, _, second, third, *clock = match.groups()
            if len(first) == 4:
                return _moment(first, second, third, *clock)
            day, month = (first, second) if order == "dmy" else (second, first)
            return _moment(third, month, day, *clock)
        if match := _WORDED.fullmatch(text):
            day, name, name_first, day_second, year, *clock = match.groups()
            return _moment(year, _month(name or name_first) or 0, day or day_second, *clock)
        if match := re.fullmatch(r"(\d{4})-(\d\d)", text):
            return _moment(match[1], match[2], "1")
        if match := re.fullmatch(r"([a-z]{3,9})[-/. ]+(\d{4})", text, re.IGNORECASE):
            return _moment(match[2], _month(match[1]) or 0, "1")
        if match := _PACKED.fullmatch(text):
            return _moment(*match.groups())
        if re.match(r"\d{4}-\d\d-\d\d", text):  # with a time zone
            found = datetime.fromisoformat(text)
            return found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
    return None


def is_date(cell: str) -> bool:
    """Return whether a cell is a date, in either order of day and month."""
    return bool(parse_date(cell, "dmy") or (_FIGURES.fullmatch(tidy(cell)) and parse_date(cell, "mdy")))
