"""Dates as people write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from tracker.reading.notation.cells import tidy
from tracker.reading.notation.vocabulary import plain

AHEAD = 5  # years
ORDERS = ("dmy", "mdy")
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
    """The months that a title or a label names, as Jan23, ReturnsJan and Jan-Mar do."""
    words = re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(text[:200]))))
    return list(filter(None, map(_month, words)))


def _moment(year: str, month: str | int, day: str, *clock: str | None) -> datetime:
    hour, minute, second, half = clock or [None] * 4
    hours = int(hour or 0) if half is None else int(hour or 0) % 12 + 12 * (half.lower() == "pm")
    if len(year) not in (2, 4):
        raise ValueError(year)
    whole = int(year)
    if len(year) == 2:  # it is not far in the future
        whole += 2000 if 2000 + whole <= datetime.now().year + AHEAD else 1900
    moment = datetime(whole, int(month), int(day), hours, int(minute or 0))
    return moment + timedelta(seconds=float(second or 0))


def parse(cell: str, order: str) -> datetime | None:
    """None if the cell is no date. The order counts only for one such as 01/02/2024."""
    text = tidy(cell)
    with suppress(ValueError, OverflowError):
        if match := _FIGURES.fullmatch(text):
            first, _, second, third, *clock = match.groups()
            if len(first) == 4:
                return _moment(first, second, third, *clock)
            return _moment(third, *((second, first) if order == "dmy" else (first, second)), *clock)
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
    return bool(parse(cell, "dmy") or (_FIGURES.fullmatch(tidy(cell)) and parse(cell, "mdy")))
