"""Which columns hold truncation, by their titles and by what is in them."""

import re
from collections.abc import Iterator
from itertools import islice

from tracker.reading.ambiguity import Choice
from tracker.reading.columns.search import Search
from tracker.reading.notation import headers, statuses, vocabulary
from tracker.reading.notation.cells import Unusable, is_blank, is_number, tidy
from tracker.reading.options import naming, ruling_out
from tracker.reading.table import Table

SIDES = ("entry", "truncated_at")
MEANINGS = {
    "entry": "each unit was watched only from the age in {} (left truncation)",
    "truncated_at": "each unit was seen only because it failed by the age in {} (right truncation)",
}
SLIPS = 0.1  # the share of impossible rows, up to which they are at fault and not the column
SURELY_NUMBERING = 8  # rows: no ages run 1, 2, 3 for so long
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|\d+:\d\d.*|(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])")
NEARLY_A_NUMBER = re.compile(r"[<>~≈]?=?\s*\d[\d.,]*\s*(\w*)\.?")


def as_side(side: str, title: str) -> Choice:
    return Choice(MEANINGS[side].format(title), naming(**{side: title}))


def _filled(table: Table, title: str) -> Iterator[str]:
    """Some of the distinct cells that are not blank, from anywhere in the column."""
    return islice((cell for cell in table.distinct(title) if not is_blank(cell)), 500)


def _is_date(cell: str) -> bool:
    return cell.is_date if isinstance(cell, Unusable) else bool(DATE.fullmatch(statuses.word(cell)))


def _may_be_age(cell: str) -> bool:
    """Judged leniently, so that a column of cells such as "800 h" is refused and not passed over."""
    if isinstance(cell, Unusable) or is_number(cell):
        return True
    nearly = NEARLY_A_NUMBER.fullmatch(tidy(cell))
    return nearly is not None and (not nearly[1] or headers.is_unit(nearly[1]))


def _says_whether(table: Table, title: str) -> bool:
    """A column headed Truncated may say whether a unit is, and not when."""
    name = headers.key(title)
    if not headers.names_truncation(title) or headers.names_time(title) or name == "truncated at":
        return False
    words, unsided = set(map(statuses.word, _filled(table, title))), headers.truncation_side(title) is None
    return words == {"0", "1"} or (words == {"1"} and "truncated" in name) or (words == {"0"} and unsided)


def _holds_ages(table: Table, title: str) -> bool:
    if _is_ours(table, title) and any(map(is_number, _filled(table, title))):
        return True
    aged = any(_may_be_age(cell) and not _is_date(cell) for cell in _filled(table, title))
    return aged and not _says_whether(table, title)


def _is_ours(table: Table, title: str) -> bool:
    """Whether the column is one of a dataset as we print it, whose values need no second look."""
    return title in SIDES and list(table.columns)[:3] == ["lower", "upper", "count"]


def _numbers_the_rows(search: Search, title: str) -> bool:
    height = len(search.table.lines)
    leads = (
        title == next(iter(search.table.columns)) and statuses.word(search.table.texts(title, 1)[0]) == "1"
    )
    return height >= (3 if leads else SURELY_NUMBERING) and search.of(title).counts_rows


def _other_meaning(table: Table, title: str) -> str | None:
    """What else than ages the values look like."""
    values = set()
    for word in map(statuses.word, table.distinct(title)):
        if not re.fullmatch(r"\d{1,15}", word):
            return None
        values.add(int(word))
    if values == {0, 1}:
        return "is a code"
    if 1 < len(values) == len(table.lines) and max(values) - min(values) < 1.5 * len(values):
        return "only numbers the rows"
    if len(values) > 1 and min(values) >= 1950 and max(values) <= 2050:
        return "is a calendar year"
    return None


def _is_entry(search: Search, title: str) -> bool:
    """Whether a column of numbers holds ages. The bare word Entry is also that for a line of a log."""
    if headers.key(title) != "entry" or _is_ours(search.table, title):
        return True
    if _numbers_the_rows(search, title):
        search.table.note(f"{title} only numbers the rows")
        return False
    if meaning := _other_meaning(search.table, title):
        choices = [as_side("entry", title), Choice(f"it {meaning}", ruling_out(["entry"]))]
        search.ask(f"{title} may or may not hold ages.", choices)
    return True


def _has_other_times(search: Search, titles: list[str]) -> bool:
    counts = search.named(vocabulary.COUNT)
    flags = [title for title in search.named(vocabulary.STATUS) if statuses.are_flags(search.of(title).words)]
    return bool(
        search.times() or "time" in search.told or set(search.measures()).difference(titles, counts, flags)
    )


def reserve(search: Search) -> None:
    """Give the columns of truncation their roles, so that none is taken for the times."""
    table = search.table
    titles = [
        each for each in search.free() if headers.truncation_side(each) or headers.names_truncation(each)
    ]
    if not titles:
        return
    if not _has_other_times(search, titles) and len(set(titles).intersection(search.measures())) == 1:
        return  # the only values that there are to fit
    found: dict[str, list[str]] = {side: [] for side in SIDES}
    for title in titles:
        side = headers.truncation_side(title)
        if not _holds_ages(table, title):
            if not headers.names_truncation(title) and any(map(_is_date, _filled(table, title))):
                table.note(f"{title} holds dates, not ages, and is not read as truncation")
                search.put_aside(title, "it holds dates, not ages")
        elif side is None:
            search.unsided.append(title)
        elif search.is_open(side) and _is_entry(search, title):
            found[side].append(title)
        elif not statuses.are_flags(search.of(title).words):  # which might yet be the status
            search.put_aside(title, "it holds no ages of truncation")
    for side, candidates in found.items():
        search.assign(side, candidates)


def _check_units(search: Search, side: str) -> None:
    title = search.roles[side]
    for times in search.times():
        units = headers.unit_of_time(title), headers.unit_of_time(times)
        if None not in units and units[0] != units[1]:
            choices = [
                Choice("both are ages in one unit all the same", naming(**{side: title})),
                Choice(f"{title} is no age on the clock of {times}", ruling_out([side])),
            ]
            search.ask(
                f"{title} is in {units[0]}, but {times} is in {units[1]}. Ages need one unit.", choices
            )


def _check_unused(search: Search, title: str) -> None:
    """Refuse a column that speaks of truncation, but gives no ages."""
    table = search.table
    words = set(map(statuses.word, _filled(table, title)))
    if words <= statuses.FALSE | {"f"}:
        return
    side = headers.truncation_side(title) or "entry"
    choices = [as_side(side, title)] * (words <= {"0", "1"})
    search.ask(
        f"{title} seems to say that units are truncated, but not at what ages. Name the column of those with "
        "--entry-column (watched only from that age) or --truncation-column (seen only because it failed by then).",
        [*choices, Choice("no unit is truncated", ruling_out([side]))],
    )


def check(search: Search) -> None:
    """Once every role is given: refuse where truncation might be misread, or left out."""
    for side in SIDES:
        if side in search.roles and side not in search.told:
            _check_units(search, side)
    for title in filter(headers.names_truncation, search.free()):
        its_side = headers.truncation_side(title)
        if not search.unsided and all(map(search.is_open, [its_side] if its_side else SIDES)):
            _check_unused(search, title)
