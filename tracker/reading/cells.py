"""What one cell holds: a blank, a number, a censored time, or something that looks like a date.

A cell is always a string. Two subclasses of `str` carry what a workbook or an array knew beyond the text. The
tests from `looks_dated` on judge only by appearance, and serve to tell rows of data from titles and headers.

This module does not import NumPy.
"""

import re
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

BLANKS = {"", "na", "n/a", "<na>", "nan", "none", "null", "*", ".", "-", "\u2013", "\u2014"}
INFINITE = re.compile(r"[+-]?(inf|infinity)", re.IGNORECASE)


class StoredNumber(str):
    """A cell that a workbook or an array held as a number, so that its decimal mark is known to be a point."""

    __slots__ = ()


class Unusable(str):
    """A cell that is refused if its column is read. `reason` completes a sentence that starts with the title."""

    reason: str

    @classmethod
    def because(cls, text: str, reason: str) -> Self:
        """Make a cell with this text and this reason for refusing it."""
        cell = cls(text)
        cell.reason = reason
        return cell

    @property
    def is_date(self) -> bool:
        """Whether the cell is a date or a clock time, which only a column of dates can use."""
        return self.reason == DATE


ABSENT = Unusable.because("", "is missing, as the line is short. Write NA for an open end.")
DATE = "is a date or a clock time. Give the time in service as a plain number, such as hours."


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


SPELLINGS = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}
_EITHER_SPELLING = re.compile("|".join(each.pattern for each in SPELLINGS.values()), re.ASCII)
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ", "\u200b\u200e\u200f\ufeff")
_QUOTES = "'\u2018\u201c\u201d\u201e\u00ab\u00bb"  # as spreadsheets and word processors add them
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")


def tidy(cell: str) -> str:
    """Strip a cell of spaces, typographic characters, and any quotes that splitting its line left on it."""
    if not cell.isascii():
        cell = _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
        cell = cell.translate(_TYPOGRAPHY)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip(_QUOTES)


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty or holds a usual mark of a missing value, such as NA."""
    return tidy(cell).lower() in BLANKS


def value(cell: str, decimal: str) -> float | None:
    """Return a tidy cell's number under the decimal mark "point" or "comma": NaN if blank, and None if text."""
    if SPELLINGS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if cell.isascii() and INFINITE.fullmatch(cell):
        return float(cell)
    return float("nan") if cell.lower() in BLANKS else None


def hours_in(cell: str) -> float:
    """Return the hours in a duration such as 1250:30 or 1250:30:15, or NaN if the cell has another form."""
    found = re.fullmatch(r"\s*(\d{1,9}):([0-5]\d)(?::([0-5]\d))?\s*", cell)
    return int(found[1]) + int(found[2]) / 60 + int(found[3] or 0) / 3600 if found else float("nan")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark, with or without a censored time's +."""
    cell = tidy(cell).removesuffix("+").rstrip()
    return bool(_EITHER_SPELLING.fullmatch(cell) or INFINITE.fullmatch(cell))


def shown(cell: str) -> str:
    """Quote a cell for a message, cut to 40 characters."""
    return repr(cell[:40])


class Marked(NamedTuple):
    """The two ends written in a cell that shows its own censoring. An open end is None."""

    lower: str | None
    upper: str | None


_MARKS = {
    r"(?:>=?|\u2265)\s*(.+)|(.*\d)\s*\+": lambda number: Marked(number, None),
    r"(?:<=?|\u2264)\s*(.+)|(.*\d)\s*-": lambda number: Marked(None, number),
    r"\[(.+?)(?:, |;|,(?=[^,]*$)) ?(.+)\]|(\d.*?\d|\d) ?(?:-|\u2013| to ) ?(\d.*)": Marked,
}


def marked(cell: str) -> Marked | None:
    """Return the ends in a tidy cell such as 400+, >400, <2, 100-200, or R's 5- and [3, 5]; otherwise None."""
    for pattern, ends in _MARKS.items():
        if match := re.fullmatch(pattern, cell):
            found = [each.strip() for each in match.groups() if each is not None]
            if all(map(_EITHER_SPELLING.fullmatch, found)):
                return ends(*found)  # type: ignore[operator]
    return None


def cell_of(item: Any) -> str:
    """Convert a Python value to a cell."""
    if item is None:
        return ""
    numpys = type(item).__name__ in ("datetime64", "timedelta64")  # by name, so that queries need no NumPy
    if numpys or isinstance(item, date | time | timedelta):
        return "" if str(item) == "NaT" else Unusable.because(str(item), DATE)
    if isinstance(item, Real | Decimal) and not isinstance(item, bool):
        try:
            return StoredNumber(repr(float(item)).removesuffix(".0"))
        except (OverflowError, ValueError):
            return Unusable.because("?", "is beyond the range of floating-point numbers.")
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_CLOCK = r"(?:[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?)?"
_DATES = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)",
    r"\d{4}年\d\d?月\d\d?日",
    rf"{_DAY}[-/ ]?{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)",
    rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ])\d{{4}}",
    rf"\d{{4}}[-/ ]{_MONTH}(?:[-/ ]\d\d?)?",
    rf"{_MONTH}[-/ ](?:\d{{4}}|\d\d)",
    r"\d{4}[-/](?:0[1-9]|1[0-2])",
    r"\d\d?/\d{4}",
)
_DATE = rf"(?:{'|'.join(_DATES)}){_CLOCK}"
_SIGN = "(?:[<>]=?|[\u2264\u2265]) ?"
_TO = r"(?:[-\u2013]| [-\u2013] | to |\.\.)"
_END = r" ?(?:[-+]?(?:\d[\d.,]{0,30}(?:e[-+]?\d+)?|\.\d+|inf|\u221e)|NA|\*)? ?"
_BRACKETS = rf"[\[(](?=[^\])]{{0,40}}\d){_END}[,;]{_END}[\])]"
_NUMBER = r"(?:\d[\d.,]{0,30}|\.\d+)(?:e[-+]?\d+)?"
_POINTED = r"\d{1,30}(?:\.\d+)?"

_DATED = re.compile(_DATE, re.IGNORECASE)
BOUNDS = re.compile(rf"{_SIGN}-?{_NUMBER}|{_NUMBER}-|{_NUMBER}{_TO}{_NUMBER}|{_BRACKETS}", re.IGNORECASE)
_WHOLE = re.compile(
    rf"^\d+,\d+{_TO}\d+,\d+$|{_BRACKETS}|(?<![\w.-])(?:{_DATE}|{_POINTED}{_TO}{_POINTED})(?![\w.-])",
    re.IGNORECASE,
)
_CENSORING_SIGNS = re.compile(rf"{_SIGN}(?=[-.]?\d)|(?<=\d)-(?![^\s,;|])")


def looks_dated(cell: str) -> bool:
    """Return whether a cell looks like a date.

    This accepts more than `notation.parse_date` can read, so that a row with a bad date is refused and not
    taken for a title.
    """
    return bool(_DATED.fullmatch(tidy(cell)))


def is_bounds(cell: str) -> bool:
    """Return whether a cell looks like a censored value, such as <2, 5-, [3, 5] or 100-200."""
    return bool(BOUNDS.fullmatch(tidy(cell))) and not looks_dated(cell)


def is_plain(cell: str) -> bool:
    """Return whether a cell is a number, a long duration, or an unusable cell that stands in place of a number."""
    return isinstance(cell, Unusable) or is_number(cell) or hours_in(cell) >= 24


def is_datum(cell: str) -> bool:
    """Return whether a cell looks like data and not like a title: a number, a date or a censored value."""
    return is_plain(cell) or looks_dated(cell) or is_bounds(cell)


def as_numbers(line: str) -> str:
    """Put a number in place of each date or pair of bounds, so that their commas and spaces split nothing."""
    # Unlike 1,1, two of these never pass for one number.
    return _CENSORING_SIGNS.sub("", _WHOLE.sub("inf", line))
