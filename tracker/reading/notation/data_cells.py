"""Cells that are data and no title, though they are not plain numbers. Only their look matters here."""

import re

from tracker.reading.notation.cells import Unusable, is_number, tidy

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

DATE = re.compile(_DATE, re.IGNORECASE)
BOUNDS = re.compile(rf"{_SIGN}-?{_NUMBER}|{_NUMBER}-|{_NUMBER}{_TO}{_NUMBER}|{_BRACKETS}", re.IGNORECASE)
_WHOLE = re.compile(
    rf"^\d+,\d+{_TO}\d+,\d+$|{_BRACKETS}|(?<![\w.-])(?:{_DATE}|{_POINTED}{_TO}{_POINTED})(?![\w.-])",
    re.IGNORECASE,
)
_MARKS = re.compile(rf"{_SIGN}(?=[-.]?\d)|(?<=\d)-(?![^\s,;|])")


def looks_dated(cell: str) -> bool:
    """Even if it is no date that `date_forms` can read, so that its row is refused and not taken for a title."""
    return bool(DATE.fullmatch(tidy(cell)))


def is_bounds(cell: str) -> bool:
    """Such as <2, 5-, [3, 5] or 100-200."""
    return bool(BOUNDS.fullmatch(tidy(cell))) and not looks_dated(cell)


def is_plain(cell: str) -> bool:
    """Whether it is a number, or what a workbook holds in place of one."""
    return isinstance(cell, Unusable) or is_number(cell)


def is_datum(cell: str) -> bool:
    return is_plain(cell) or looks_dated(cell) or is_bounds(cell)


def as_numbers(line: str) -> str:
    """The line with a number for each date or pair of bounds, whose own commas and spaces split nothing."""
    return _MARKS.sub("", _WHOLE.sub("inf", line))  # unlike 1,1, two of these never pass for one number
