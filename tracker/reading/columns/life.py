"""Finding the column that holds the lifetimes, or the two columns that bound them."""

import re
from itertools import permutations

import numpy as np

from tracker.reading import headers
from tracker.reading.ambiguity import MOST_OFFERS, Choice
from tracker.reading.cells import shown
from tracker.reading.columns import dates, nevada, tallies
from tracker.reading.columns.search import BY_TITLE, RoleSearch, Strength, as_role
from tracker.reading.columns.truncation import SLIPS
from tracker.reading.options import naming
from tracker.reading.table import listed

MOST = 4  # columns among which pairs are offered
NO_LIVES = headers.GROUPS | headers.CALENDAR | headers.CAUSE  # as whole titles
SPOILED = re.compile(r"([<>~≈$]=?|about|approx\.?|ca\.?|over|under)?\s*[-+.,]?\d", re.IGNORECASE)


def below(search: RoleSearch, lower: str, upper: str) -> bool:
    """Return whether both columns are numeric, and `lower` never exceeds `upper` and is not always equal to it."""
    low, high = search.of(lower), search.of(upper)
    if not (low.numeric and high.numeric):
        return False
    return not (low.values > high.values).any() and not (low.values == high.values).all()


def is_difference(search: RoleSearch, title: str, first: str, last: str) -> bool:
    """Return whether a column holds `last` less `first` in every row, but for slips in 2% of them."""
    difference = search.of(last).values - search.of(first).values
    return bool(np.isclose(difference, search.of(title).values).mean() >= 0.98)


def watched(search: RoleSearch, entry: str, time: str) -> list[Choice]:
    """Offer to read two columns as the ages at which observation began and ended, if their values allow it."""
    possible = below(search, entry, time) and not search.of(time).open_ended
    if not possible or not search.is_open("entry") or headers.encloses(entry):
        return []
    options = naming(entry=entry, time=time, lower=None, upper=None)
    return [Choice(f"each unit was watched from the age in {entry} to that in {time}", options)]


def enclosed(lower: str, upper: str) -> Choice:
    """Offer to read two columns as the bounds on each failure time."""
    words = f"each failure lies between {lower} and {upper}"
    return Choice(words, naming(lower=lower, upper=upper, time=None))


def _span(first: str, last: str) -> Choice:
    words = f"{first} and {last} are readings of a calendar or a meter, and the life is their difference"
    return Choice(words, dates.between(first, last))


def _alone(titles: list[str]) -> list[Choice]:
    return [as_role("time", title) for title in titles]


def _ask_if_watched(search: RoleSearch, lower: str, upper: str) -> None:
    """Ask whether Start and End bound the failures or the period of observation.

    They are taken as bounds without a question if they have open or equal ends, or lie on a common grid.
    """
    starts, ends = search.of(lower).values, search.of(upper).values
    if headers.encloses(lower) or tallies.in_use(search) or not ((starts < ends) & (ends < np.inf)).all():
        return
    ways = [*watched(search, lower, upper), enclosed(lower, upper)]
    if status := search.roles.get("status") or search.roles.get("cause"):
        are_bounds = any(word.startswith("i") for word in search.of(status).words)
    else:
        are_bounds = "count" in search.roles or bool(np.isin(ends, starts).any())
        ways.reverse()
    if not are_bounds:
        problem = f"{lower} and {upper} may enclose each failure, or be the ends of a watch."
        search.ask(problem, [*ways, _span(lower, upper)])


def _ends_of_one_quantity(search: RoleSearch) -> list[tuple[str, str]]:
    """Return the pairs of columns whose titles differ only by a side, as Load Lower and Load Upper do."""
    lowers, uppers = (
        {headers.without_side(title): title for title in search.measures() if headers.has(title, side)}
        for side in (headers.SURELY_LOWER, headers.SURELY_UPPER)
    )
    pairs = [(title, uppers[quantity]) for quantity, title in lowers.items() if quantity in uppers]
    joined = [(title, f"{title[:-1]}U") for title in search.measures() if title.endswith("L")]  # as in KSIL
    return pairs or [(lower, upper) for lower, upper in joined if upper in search.free()]


def _bounds(search: RoleSearch) -> None:
    """Give the roles of lower and upper bound, if the options or the titles point to such a pair."""
    free = [each for each in search.free() if headers.bound_side(each) and not search.of(each).dates]
    sides = {side: [each for each in free if headers.bound_side(each) == side] for side in ("lower", "upper")}
    if not search.has(*sides):
        if not all(sides.values()) or search.told & sides.keys():
            return
        ends = sides["lower"] + sides["upper"]
        first, last = ends[0], ends[-1]
        if not any(search.of(each).has_numbers for each in ends) and search.measures():
            return
        rivals = [title for title in search.measures() if headers.names_time(title) and title not in ends]
        if headers.encloses(first):
            rivals = [title for title in rivals if headers.key(title) not in headers.WEAK_TIME]
        if rivals:
            ways = [*watched(search, first, last), enclosed(first, last)]
            alone = [*_alone(rivals), *watched(search, first, rivals[0])]
            are_likelier = headers.encloses(first) or headers.describes(rivals[0])
            are_likelier = are_likelier and not is_difference(search, rivals[0], first, last)
            problem = f"the times could be in {listed(rivals)}, or between {listed(ends)}."
            search.ask(problem, ways + alone if are_likelier else alone + ways)
        if len(ends) == 2:
            _ask_if_watched(search, first, last)
    for side, titles in sides.items():
        search.assign(side, titles)
        if side not in search.roles:
            choices = [as_role(side, each) for each in search.measures() if not headers.describes(each)]
            search.ask(f"an interval needs two columns, and none is named as its {side} end.", choices)
    search.told.add("time")


def _weigh(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column of numbers is the lifetime. It rests mostly on the title."""
    column, name = search.of(title), headers.key(title)
    if headers.names_start(title):
        return Strength.POSSIBLE if headers.names_time(title) else Strength.NONE
    if headers.names_life(title) or (name == "x" and "status" in search.roles):
        return Strength.CERTAIN
    is_timed = name in {"t", *headers.LONE_TIME} or name.endswith("time")  # as in rfstime
    if is_timed or headers.has(title, headers.VALUES | headers.STRONG_TIME):
        return Strength.STRONG
    if search.names_age(title):
        flagged = "age" not in name.split() and any(search.of(each).flags for each in search.free())
        has_outcome = flagged or search.has("status", "failures") or tallies.counting(search)
        return Strength.LIKELY if has_outcome else Strength.POSSIBLE
    if headers.describes(title) or headers.hints_count(title) or column.years or column.step == 1:
        return Strength.NONE
    return Strength.POSSIBLE


def _is_rival(search: RoleSearch, best: str, title: str) -> bool:
    """Return whether another column leaves a doubt that `best` is the lifetime."""
    column, describes = search.of(title), headers.describes(title)
    if headers.names_time(title):
        return not (describes and headers.key(best) in headers.PLAIN_TIME)
    if not headers.names_life(best) and headers.key(best) != "x":
        is_setting = describes and np.median(np.bincount(column.codes)) > 1  # whose values mostly repeat
        return not (is_setting and headers.has(best, headers.STRONG_TIME))
    if headers.has(title, headers.VALUES) and not describes:
        return True
    # An evenly spaced time with no status may only say when each value was measured.
    series = search.of(best).step and len(search.table.lines) > 3 and not tallies.in_use(search)
    return bool(series) and not column.whole and not search.has("status", "count")


def _candidates(search: RoleSearch) -> list[str]:
    """Return the columns that could be the lifetime, the likeliest first: by their evidence, then by variety."""
    titles = [title for title in search.varying() if not search.of(title).dates or headers.names_life(title)]
    counting = tallies.counting(search)
    timed = [title for title in titles if headers.names_time(title)]
    for fits in (
        lambda title: not (counting and (title in counting or headers.has(title, headers.WELL))),
        lambda title: search.of(title).numeric,
        lambda title: not (search.of(title).flags and search.of(title).levels == 2),
        lambda title: headers.key(title) not in NO_LIVES or search.names_age(title),
    ):
        titles = [title for title in titles if title in timed or fits(title)] or titles
    # A column named as times but full of text is refused for that, not passed over.
    spoiled = [title for title in search.named(headers.TIME) if not search.of(title).has_numbers]
    if all(search.of(title).years for title in titles):  # the years of an empty series are not its values
        empty = [title for title in search.free() if search.of(title).blank.all()]
        spoiled += [title for title in empty if headers.has(title, headers.VALUES)]
    if spoiled and not timed:
        return spoiled
    if timed and "status" in search.roles:  # beside a time, x is a covariate
        titles = [title for title in titles if headers.key(title) != "x"]
    if entry := search.roles.get("entry"):  # a column that it exceeds is the time watched, and not the age
        entries = search.of(entry).values
        later = [title for title in titles if (entries > search.of(title).values).mean() <= SLIPS]
        titles = later if set(later) & set(timed) else titles
    if len(titles) > 1:
        titles.sort(key=lambda title: (_weigh(search, title), search.of(title).levels), reverse=True)
    return titles


def _has_open_ends(search: RoleSearch, lower: str, upper: str) -> bool:
    """Return whether more rows have an open end or equal ends than slips or two small counts would explain."""
    low, high = search.of(lower).values, search.of(upper).values
    return bool((~np.isfinite(low + high) | ((low == high) & ((low > 3) | (low % 1 > 0)))).mean() > 0.02)


def _ask(search: RoleSearch, titles: list[str]) -> None:
    """Ask which of these columns is the lifetime, offering too the readings that use two of them."""
    pairs = [pair for pair in permutations(titles[:MOST], 2) if below(search, *pair)]
    starts = [pair for pair in pairs if headers.names_start(pair[0]) and not headers.names_start(pair[1])]
    choices = []
    for start, end in starts[:1]:
        choices = [*watched(search, start, end), _span(start, end)]
        if search.of(start).years or headers.has(start, headers.CALENDAR | {"odometer", "meter"}):
            choices.reverse()
    gapped = [enclosed(*pair) for pair in pairs if _has_open_ends(search, *pair)]
    alone = _alone([each for each in titles if not (gapped and search.of(each).blank.mean() > 0.02)])
    lists = tallies.as_lists(search, titles)
    alternate = (search.of(titles[0]).blank != search.of(titles[1]).blank).all()
    paired = lists + gapped if alternate else gapped + lists
    if len(titles) > 3 or (headers.names_life(titles[0]) and not search.of(titles[0]).gaps):
        choices += alone + paired
    else:
        choices += paired + alone
    choices += [enclosed(*pair) for pair in _ends_of_one_quantity(search)]
    problem = f"{listed(titles)} could each be the time column."
    if search.table.header_line is None and search.table.line_word == "line":
        problem = "several columns hold numbers, and no header names them."
        if len(titles) == len(search.table.columns):
            choices.insert(MOST_OFFERS - 2, Choice("every number is a time", naming(time="all")))
    search.ask(problem, choices)


def _bounds_by_quantity(search: RoleSearch) -> None:
    """Take Load Lower and Load Upper as bounds, unless another column could be the values that they only limit."""
    if len(pairs := _ends_of_one_quantity(search)) != 1 or search.told & {"lower", "upper"}:
        return
    lower, upper = pairs[0]
    for title in set(search.measures()) - {lower, upper}:
        is_between = below(search, lower, title) and below(search, title, upper)
        if is_between or _weigh(search, title) > Strength.NONE:
            return
    search.give("lower", lower, BY_TITLE)
    search.give("upper", upper, BY_TITLE)
    search.told.add("time")


def _time(search: RoleSearch) -> None:
    """Give the role of the times to the likeliest column, unless dates or another column leave a doubt."""
    candidates, free = _candidates(search), search.free()
    if not candidates:
        dates.ask_if_possible(search)
        if len(free) != 1 or headers.names_label(free[0]):
            others = [each for each in search.table.columns if search.of(each).has_numbers]
            problem = f"no column seems to hold times ({listed(search.table.columns)}). Give --column."
            search.ask(problem, _alone(others))
    best, *others = candidates or free
    if not (headers.names_time(best) or headers.has(best, headers.VALUES)) or not search.of(best).numeric:
        measured = not search.of(best).whole and not headers.describes(best)
        dates.ask_if_possible(search, _alone(candidates), last=measured)
    if rivals := [title for title in others if _is_rival(search, best, title)]:
        _ask(search, [best, *rivals] if headers.names_life(best) else candidates)
    search.give("time", best, BY_TITLE if headers.names_time(best) else "no other column could be")


def find(search: RoleSearch) -> None:
    """Give the role of the times, or of their bounds, unless it is settled. Asks if several readings are possible."""
    if search.is_open("time") and not tallies.in_use(search) and nevada.looks_like_one(search):
        problem = "this looks like a warranty chart, of shipments and their returns in each period."
        nevada.ask_for_ages(search, problem)
    for step in (_bounds, _bounds_by_quantity, _time):
        if search.is_open("time"):
            step(search)
    title = search.roles.get("time", "")
    if search.table.header_line and "time" not in search.told and SPOILED.match(title):
        problem = f"{shown(title)} is not a number, but may be data and not a header. If so, correct it."
        search.ask(problem, [Choice("it is the column's title", naming(time=title))])
