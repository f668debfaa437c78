"""Finding the column that holds the lifetimes, or the two columns that bound them."""

import re
from itertools import permutations

import numpy as np

from tracker.reading import headers
from tracker.reading.ambiguity import Choice
from tracker.reading.cells import shown
from tracker.reading.columns import dates, nevada, tallies
from tracker.reading.columns.search import BY_TITLE, RoleSearch
from tracker.reading.columns.truncation import SLIPS
from tracker.reading.options import naming
from tracker.reading.table import listed

MOST = 6  # columns that are offered as the life
SPOILED = re.compile(r"([<>~≈$]=?|about|approx\.?|ca\.?|over|under)?\s*[-+.,]?\d", re.IGNORECASE)


def below(search: RoleSearch, lower: str, upper: str) -> bool:
    """Return whether both columns are numeric, and `lower` never exceeds `upper` and is not always equal to it."""
    low, high = search.of(lower), search.of(upper)
    if not (low.numeric and high.numeric):
        return False
    return not (low.values > high.values).any() and not (low.values == high.values).all()


def watched(search: RoleSearch, entry: str, time: str) -> list[Choice]:
    """Offer to read two columns as the ages at which observation began and ended, if their values allow it."""
    possible = below(search, entry, time) and np.isfinite(search.of(time).values).all()
    if not possible or not search.is_open("entry") or headers.encloses(entry):
        return []
    options = naming(entry=entry, time=time, lower=None, upper=None)
    return [Choice(f"each unit was watched from the age in {entry} to that in {time}", options)]


def enclosed(lower: str, upper: str) -> Choice:
    """Offer to read two columns as the bounds on each failure time."""
    return Choice(
        f"each failure lies between {lower} and {upper}", naming(lower=lower, upper=upper, time=None)
    )


def _span(first: str, last: str) -> Choice:
    words = f"{first} and {last} are readings of a calendar or a meter, and the life is their difference"
    return Choice(words, naming(**{"start date": first, "end date": last}))


def _alone(title: str) -> Choice:
    return Choice(f"{title} holds the lives, or the values to fit", naming(time=title))


def _is_closed(search: RoleSearch, lower: str, upper: str) -> bool:
    """Return whether no row has an open end or equal ends. Only bounds can have either."""
    return bool(
        (search.of(lower).values < search.of(upper).values).all()
        and np.isfinite(search.of(upper).values).all()
    )


def _has_open_ends(search: RoleSearch, lower: str, upper: str) -> bool:
    """Return whether more rows have an open end or equal ends than slips or two small counts would explain."""
    low, high = search.of(lower).values, search.of(upper).values
    return bool((~np.isfinite(low + high) | ((low == high) & ((low > 3) | (low % 1 > 0)))).mean() > 0.02)


def _ask_if_watched(search: RoleSearch, lower: str, upper: str) -> None:
    """Ask whether Start and End bound the failures or the period of observation.

    They are taken as bounds without a question if they have open ends or lie on a common grid.
    """
    if headers.encloses(lower) or tallies.in_use(search) or not _is_closed(search, lower, upper):
        return
    status = search.roles.get("status") or search.roles.get("cause")
    if status is None and (
        "count" in search.roles or np.isin(search.of(upper).values, search.of(lower).values).any()
    ):
        return
    if status is None or not any(word.startswith("i") for word in search.of(status).words):
        ways = [*watched(search, lower, upper), enclosed(lower, upper)]
        problem = f"{lower} and {upper} may enclose each failure, or be the ends of a watch."
        if not status:
            ways.reverse()
        search.ask(problem, [*ways, _span(lower, upper)])


def _bounds(search: RoleSearch) -> None:
    """Give the roles of lower and upper bound, if the options or the titles point to such a pair."""
    sides = {
        side: [
            each for each in search.free() if headers.bound_side(each) == side and not search.of(each).dates
        ]
        for side in ("lower", "upper")
    }
    ends = sides["lower"] + sides["upper"]
    if not search.roles.keys() & sides.keys():
        if not all(sides.values()) or search.told & sides.keys():
            return
        if not any(search.of(each).has_numbers for each in ends) and search.measures():
            return
        rivals = [title for title in search.measures() if headers.names_time(title) and title not in ends]
        if headers.encloses(ends[0]):
            rivals = [title for title in rivals if headers.key(title) not in headers.WEAK_TIME]
        if rivals:
            ways = [*watched(search, ends[0], ends[-1]), enclosed(ends[0], ends[-1])]
            spans = np.allclose(
                search.of(ends[-1]).values - search.of(ends[0]).values, search.of(rivals[0]).values
            )
            alone = [*map(_alone, rivals), *watched(search, ends[0], rivals[0])]
            problem = f"the times could be in {listed(rivals)}, or between {listed(ends)}."
            search.ask(problem, alone + ways if spans or not headers.encloses(ends[0]) else ways + alone)
        if len(ends) == 2:
            _ask_if_watched(search, *ends)
    for side, titles in sides.items():
        search.assign(side, titles)
        if side not in search.roles:
            others = [each for each in search.measures() if not headers.describes(each)]
            choices = [Choice(f"{each} holds the {side} bounds", naming(**{side: each})) for each in others]
            search.ask(f"an interval needs two columns, and none is named as its {side} end.", choices[:MOST])
    search.told.add("time")


def _likeness(search: RoleSearch, title: str) -> tuple[int, int]:
    """Return a key that is higher for a column that is likelier to be the lifetime: by title, then by variety."""
    column = search.of(title)
    titled = [
        headers.names_life(title),
        headers.has(title, headers.VALUES | headers.TIME - headers.WEAK_TIME)
        or headers.key(title) in headers.LONE_TIME | {"t"}
        or (
            search.names_age(title)
            and bool(search.roles.keys() & {"status", "failures"} or tallies.counting(search))
        ),
        not (headers.describes(title) or headers.hints_count(title) or column.years or column.step == 1),
        search.names_age(title),
    ]
    rank = len(titled) - titled.index(True) if any(titled) else 0
    if headers.names_start(title):
        rank -= 2
    return rank, column.levels if column.whole else column.levels + 1


def _rivals(search: RoleSearch, best: str, others: list[str]) -> list[str]:
    """Return the other columns that leave a doubt whether `best` is the lifetime."""
    if not headers.names_life(best) and headers.key(best) != "x":
        strong = headers.has(best, headers.TIME - headers.WEAK_TIME)
        settings = [each for each in others if headers.describes(each) and search.of(each).repeats]
        return [each for each in others if headers.names_time(each) or not strong or each not in settings]
    plain = headers.key(best) in ("time", "x")
    # An evenly spaced time with no status may only say when each value was measured.
    series = (
        search.of(best).step and len(search.table.lines) > 3 and not search.roles.keys() & {"status", "count"}
    )
    return [
        each
        for each in others
        if (headers.names_time(each) and not (plain and headers.describes(each)))
        or (headers.has(each, headers.VALUES) and not headers.describes(each))
        or (series and not search.of(each).whole and not tallies.in_use(search))
    ]


def _candidates(search: RoleSearch) -> list[str]:
    """Return the columns that could be the lifetime, the likeliest first."""
    measures = [
        title for title in search.varying() if not search.of(title).dates or headers.names_life(title)
    ]
    if counting := tallies.counting(search):
        counting += [
            each for each in measures if headers.has(each, headers.WELL) and not headers.names_time(each)
        ]
    measures = [title for title in measures if title not in counting] or measures
    for fits in (
        lambda title: search.of(title).numeric or headers.names_time(title),
        lambda title: (
            not (search.of(title).flags and search.of(title).levels == 2) or headers.names_time(title)
        ),
        lambda title: (
            headers.key(title) not in headers.GROUPS | headers.CALENDAR | headers.CAUSE
            or search.names_age(title)
        ),
    ):
        measures = list(filter(fits, measures)) or measures
    # A column named as times but full of text is refused for that, not passed over.
    spoiled = [title for title in search.named(headers.TIME) if title not in search.measures()]
    if spoiled and not any(map(headers.names_time, measures)):
        return spoiled
    if "status" in search.roles and (surpyval := search.named(frozenset({"x"}))):
        measures = [*surpyval, *(each for each in measures if each not in surpyval)]
        return measures if not any(map(headers.names_time, measures)) else measures[1:]
    if len(measures) < 2:
        return measures
    return sorted(measures, key=lambda title: _likeness(search, title), reverse=True)


def _ask(search: RoleSearch, titles: list[str]) -> None:
    """Ask which of these columns is the lifetime, offering too the readings that use two of them."""
    starts = [title for title in titles if headers.names_start(title)]
    pairs = [(start, title) for start in starts for title in titles if title not in starts]
    first = [choice for pair in pairs for choice in watched(search, *pair)][:1]
    gapped = [
        enclosed(*pair)
        for pair in permutations(titles[:4], 2)
        if below(search, *pair) and _has_open_ends(search, *pair)
    ]
    alone = [_alone(each) for each in titles if not (gapped and search.of(each).blank.mean() > 0.02)]
    either = len(titles) == 2 and bool((search.of(titles[0]).blank != search.of(titles[1]).blank).all())
    lists = tallies.as_lists(search, titles)
    paired = lists + gapped if either else gapped + lists
    plain = len(titles) > 3 or (headers.names_life(titles[0]) and not search.of(titles[0]).blank.any())
    spans = [pair for pair in pairs if below(search, *pair)][:1]
    if spans and (
        search.of(spans[0][0]).years or headers.has(spans[0][0], headers.CALENDAR | {"odometer", "meter"})
    ):
        first.insert(0, _span(*spans[0]))
    else:
        first += [_span(*pair) for pair in spans]
    choices = first + alone[:MOST] + paired if plain else first + paired + alone[:MOST]
    problem = f"{listed(titles)} could each be the time column."
    if search.table.header_line is None and search.table.line_word == "line":
        problem = "several columns hold numbers, and no header names them."
        if len(titles) == len(search.table.columns):
            choices.append(Choice("every number is a time", naming(time="all")))
    if len(alone) > MOST:
        problem += " --column names any of them."
    search.ask(problem, choices)


def _time(search: RoleSearch) -> None:
    candidates, free = _candidates(search), search.free()
    named = candidates and (headers.names_time(candidates[0]) or headers.has(candidates[0], headers.VALUES))
    if not named or not search.of(candidates[0]).numeric:
        measured = (
            bool(candidates) and not search.of(candidates[0]).whole and not headers.describes(candidates[0])
        )
        dates.ask_if_possible(search, list(map(_alone, candidates[:MOST])), last=measured)
    if not candidates and len(free) == 1 and not headers.names_label(free[0]):
        candidates = free
    if not candidates:
        others = [each for each in search.table.columns if search.of(each).has_numbers]
        problem = f"no column seems to hold times ({listed(search.table.columns)}). Name one with --column."
        search.ask(problem, list(map(_alone, others[:MOST])))
    if entry := search.roles.get("entry"):  # a column that it exceeds is the time watched, and not the age
        later = [
            each for each in candidates if (search.of(entry).values > search.of(each).values).mean() <= SLIPS
        ]
        candidates = later if any(map(headers.names_time, later)) else candidates
    best, *others = candidates
    if _rivals(search, best, others):
        sure = headers.names_life(best)
        _ask(search, [best, *_rivals(search, best, others)] if sure else candidates)
    search.give("time", best, BY_TITLE if headers.names_time(best) else "no other column could be")


def find(search: RoleSearch) -> None:
    """Give the role of the times, or of their bounds, unless it is settled. Asks if several readings are possible."""
    if search.is_open("time") and not tallies.in_use(search) and nevada.looks_like_one(search):
        problem = "this looks like a warranty chart, of shipments and their returns in each period."
        nevada.ask_for_ages(search, problem)
    if search.is_open("time"):
        _bounds(search)
    if search.is_open("time"):
        _time(search)
    if "time" in search.roles and not tallies.in_use(search):
        search.assign("inspected", search.named(headers.LAST_INSPECTED))
    title = search.roles.get("time", "")
    if search.table.header_line and "time" not in search.told and SPOILED.match(title):
        problem = (
            f"{shown(title)} is not a number, but may be data and not a header. If it is data, correct it."
        )
        search.ask(problem, [Choice("it is the column's title", naming(time=title))])
