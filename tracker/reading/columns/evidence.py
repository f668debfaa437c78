"""The table of roles that a column can have, with the evidence for each role.

`ROLES` is the table. A sign is evidence that gives a column a role without a question, and `settle` applies the
signs. Any weaker evidence is weighed once the times are known, and `ask_about_unused` turns it into a question,
so that a column which could matter is never ignored silently. The cells decide what a column could be. Its title
can rule a role out, or make it likelier.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tracker.reading import headers, statuses
from tracker.reading.ambiguity import MOST_OFFERS, Choice
from tracker.reading.columns import life, status_column, tallies
from tracker.reading.columns.search import BY_TITLE, Doubt, RoleSearch, Strength, as_role
from tracker.reading.columns.status_column import MOST_WORDS, survivors_word
from tracker.reading.options import is_none, naming, ruling_out
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import listed

NONE, POSSIBLE, LIKELY, STRONG, CERTAIN = Strength
SLIGHT = 0.02  # of the median time: ages of entry or lower bounds below this are as good as none
FAR = 50  # times the median, beyond which a column is no upper bound

Test = Callable[[RoleSearch, str], bool]  # of the column with this title


def _titled(words: frozenset[str]) -> Test:
    """Make the test that a column's whole title is one of these words or phrases."""
    return lambda search, title: headers.key(title) in words


def _is_titled_count(search: RoleSearch, title: str) -> bool:
    """Return whether a title names the counts. A column titled Units needs numbers, since it may just say "hours"."""
    name = headers.key(title)
    return name in headers.COUNT and (name != "units" or search.of(title).has_numbers)


def _is_titled_status(search: RoleSearch, title: str) -> bool:
    return headers.key(title) in headers.STATUS and title not in tallies.counting(search)


def _is_titled_status_with_codes(search: RoleSearch, title: str) -> bool:
    """Tell the status from another column whose title fits too, as State does beside Event."""
    if not _is_titled_status(search, title):
        return False
    return search.of(title).flags or not search.of(title).words.isdisjoint(WORDS)


def _has_named_codes(search: RoleSearch, title: str) -> bool:
    """Return whether a column holds the codes which --failed or --status names."""
    codes, column = statuses.named_codes(search.reading), search.of(title)
    if not codes or not codes <= column.words or search.labels_rows(title):
        return False
    return column.levels < 13 and (column.flags or not column.numeric)


def _has_status_words(search: RoleSearch, title: str) -> bool:
    """Return whether all cells are status words. C and F under Supplier, or F and R anywhere, may be other names."""
    words = search.of(title).words
    if not words <= WORDS.keys() or Status.FAILED not in map(WORDS.get, words):
        return False
    if any(len(word) > 1 for word in words):
        return True
    return not headers.has(title, headers.GROUPS) and (len(words) == 1 or not words.isdisjoint("sc"))


def _speaks_of_survival(search: RoleSearch, title: str) -> bool:
    """Return whether a column has status words, or remarks such as "still running". Left may be just a position."""
    words, grouping = search.of(title).words, headers.has(title, headers.GROUPS)
    if status_column.hinted(search, title) and headers.key(title) not in headers.CAUSE and not grouping:
        return True
    if grouping and words <= {"left", "right", "s", "n", "e", "w", "m", "l"}:
        return False
    return any(word in WORDS and (len(word) > 2 or word in ("s", "+", "<", ">")) for word in words)


def _could_be_status(search: RoleSearch, title: str) -> bool:
    """Return whether an unused column might say which units failed."""
    column, rows = search.of(title), len(search.table.lines)
    words, marks = column.words, set(filter(survivors_word, column.words))
    if _speaks_of_survival(search, title):
        return True
    if column.dates or (column.numeric and column.levels > 4):
        of_failures = column.dates or headers.has(title, headers.FAILING)
        return column.gaps and of_failures and not headers.names_start(title)
    if headers.has(title, headers.STATUS_HINTS):
        return bool(words)
    if headers.key(title) in headers.CAUSE:
        marked = column.gaps or "0" in words or column.flags or bool(marks)
        return marked and not is_none(search.reading.cause_column)
    if headers.has(title, headers.REMARKS):
        return any(len(word) > 2 for word in marks)
    if headers.describes(title) or search.labels_rows(title):
        return "f" in words and words <= WORDS.keys() and not words.isdisjoint("sc")
    if column.gaps and (column.levels == 1 or not column.numeric):
        return column.levels <= MOST_WORDS
    if column.numeric:
        return column.flags or (words <= {"-1", "0", "1", "2", "3"} and column.levels < rows)
    if column.flags or any(len(word) > 1 for word in marks):
        return True
    few = 1 < column.levels <= min(MOST_WORDS, rows - 2) and not column.has_numbers
    return few and (column.levels == 2 or not status_column.enumerates(words))


def _decides_causes(search: RoleSearch, title: str) -> bool:
    """Return whether a column has two codes, and only rows with one of them have a cause, though not all of those."""
    column = search.of(title)
    if column.levels != 2 or column.gaps:
        return False
    for causes in (search.of(each) for each in search.table.columns if headers.key(each) in headers.CAUSE):
        codes = set(np.array(column.by_row)[~causes.blank])
        if len(codes) == 1 and causes.blank[column.rows_with(codes.pop())].any():
            return True
    return False


def _weigh_status(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column says which units failed, where nothing else says so."""
    column, roles = search.of(title), search.roles
    if tallies.in_use(search) or not _could_be_status(search, title):
        return NONE
    if (title in tallies.counting(search) and not column.flags) or ("end date" in roles and column.dates):
        return NONE
    if "lower" in roles and (headers.encloses(roles["lower"]) or search.of(roles["upper"]).open_ended):
        return NONE  # the bounds say themselves who survived
    if _decides_causes(search, title):
        return STRONG
    if headers.key(title) in headers.CAUSE and any(_decides_causes(search, each) for each in search.free()):
        return POSSIBLE  # as the status, it would lose the failures that have no cause
    titled = headers.has(title, headers.STATUS_HINTS) or headers.key(title) in headers.CAUSE
    if not titled and ("cause" in roles or any(search.of(each).marked for each in search.times())):
        return NONE  # and so do causes, and marks such as 400+
    if titled or headers.has(title, headers.FAILING):
        return CERTAIN if column.dates else STRONG
    if _speaks_of_survival(search, title) or any(map(survivors_word, column.words - statuses.FALSE)):
        return STRONG
    ends_test = any(status_column.ends_the_test(search, title, word) for word in column.words)
    return LIKELY if column.levels < 3 or column.numeric or column.gaps or ends_test else POSSIBLE


def _weigh_count(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column counts units. Counts are often 1, and leave no two rows alike."""
    if not tallies.could_count(search, title):
        return NONE
    if headers.hints_count(title):
        return STRONG
    numbers = search.of(title).numbers
    shaped = (numbers == 1).mean() >= 0.3 or numbers.max() > 5 * np.median(numbers) or len(search.free()) == 1
    if shaped and numbers.min() < 20:
        traits = [each for each in search.free() if headers.describes(each) and not search.labels_rows(each)]
        rows = np.array([search.of(each).codes for each in search.used() + traits]).T
        if len(np.unique(rows, axis=0)) == len(rows):
            return LIKELY
    return NONE if search.has_measured_units() else POSSIBLE


def _both_are_ages(title: str, time: str) -> bool:
    """Return whether both titles name an age, as Age at purchase and Age at failure do."""
    return all(headers.has(each, frozenset({"age"})) for each in (title, time))


def _could_hold_ages(search: RoleSearch, title: str) -> bool:
    """Return whether a column could hold ages on the clock of the times, and is no code, label or trait."""
    column, times = search.of(title), search.times()
    if not times or search.unsided or not all(search.of(each).numbers.size for each in (title, *times)):
        return False
    if column.dates or column.flags or column.step == 1 or search.labels_rows(title):
        return False
    if column.serials and column.levels > 5 and not headers.names_start(title):
        return False
    is_trait = headers.describes(title) and not _both_are_ages(title, times[0])
    return not is_trait and not headers.hints_count(title)


def _weigh_earlier_age(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column holds ages at entry or lower bounds, which never exceed the times."""
    if "lower" in search.told or not _could_hold_ages(search, title):
        return NONE
    time = search.times()[0]
    earlier, ages = search.of(title).numbers, search.of(time).numbers
    if not life.below(search, title, time) or earlier.max() <= 0:
        return NONE
    if headers.bound_side(title) or headers.names_start(title) or _both_are_ages(title, time):
        return STRONG
    if earlier.max() < SLIGHT * np.median(ages) and earlier.max() <= ages.min():
        return NONE
    # The log of the chance that a column which has nothing to do with the times would never exceed them.
    beside = search.of(time).values[~search.of(title).blank]
    below = np.searchsorted(np.sort(earlier), beside, side="right") / len(earlier)
    if np.log(below.clip(1e-9)).sum() < -min(8, len(below) / 3) or search.of(time).gaps:
        return LIKELY
    return NONE if search.has_measured_units() else POSSIBLE


def _weigh_entry(search: RoleSearch, title: str) -> Strength:
    return NONE if headers.encloses(title) else _weigh_earlier_age(search, title)


def _weigh_lower(search: RoleSearch, title: str) -> Strength:
    """Weigh a column that cannot be the entry. Otherwise the question about the entry offers it as a bound too."""
    is_left_to_entry = "entry" not in search.roles and not headers.encloses(title)
    return NONE if is_left_to_entry else _weigh_earlier_age(search, title)


def _as_lower(search: RoleSearch, title: str) -> list[Choice]:
    if not (time := search.roles.get("time")) or "inspected" in search.roles or tallies.in_use(search):
        return []
    if search.has("status", "cause") and not search.of(time).gaps:
        return [Choice(f"each failure lies between {title} and {time}", naming(lower=title, time=time))]
    return [life.enclosed(title, time)]


def _as_entry(search: RoleSearch, title: str) -> list[Choice]:
    entry, lower = [as_role("entry", title)], _as_lower(search, title)
    return lower + entry if search.of(search.times()[0]).gaps else entry + lower


def _weigh_later_age(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column holds upper bounds or ages of right truncation, which no time exceeds."""
    if "upper" in search.told or not _could_hold_ages(search, title):
        return NONE
    column, ages = search.of(title), search.of(time := search.times()[-1])
    if not life.below(search, time, title) or column.numbers.min() > FAR * np.median(ages.numbers) > 0:
        return NONE
    if headers.bound_side(title):
        return STRONG
    if "truncated_at" in search.told:
        return NONE
    return LIKELY if column.open_ended or ages.gaps else POSSIBLE


def _has_survivors(search: RoleSearch) -> bool:
    return "status" in search.roles and search.of(search.roles["status"]).levels > 1


def _weigh_truncation(search: RoleSearch, title: str) -> Strength:
    """Weigh a column as right truncation. A survivor has no age by which it had to fail."""
    if headers.bound_side(title) or (_has_survivors(search) and not search.of(title).open_ended):
        return NONE
    return _weigh_later_age(search, title)


def _as_upper(search: RoleSearch, title: str) -> list[Choice]:
    """Offer a column as the upper bounds, or as the true lifetime if what was taken for that is the age at entry."""
    if not (time := search.roles.get("time")) or tallies.in_use(search):
        return []
    column, side, watched = search.of(title), headers.bound_side(title), []
    if side or headers.names_start(time) or (headers.names_time(title) and not headers.names_life(time)):
        watched = life.watched(search, time, title)
    if not _has_survivors(search):
        return [life.enclosed(time, title), *watched]
    if side or column.open_ended or (column.values == search.of(time).values).any():
        return [*watched, life.enclosed(time, title)]
    return watched


def _weigh_unit(search: RoleSearch, title: str) -> Strength:
    """Weigh the evidence that a column identifies units in start-stop data, whose rows follow one another in age."""
    if "entry" not in search.roles or (ends := search.ages()) is None:
        return NONE
    column, starts = search.of(title), np.nan_to_num(search.of(search.roles["entry"]).values)
    rows = np.lexsort([ends, starts, column.codes])
    rows = rows[~column.blank[rows]]
    same = np.diff(column.codes[rows]) == 0
    waits = starts[rows[1:]][same] - ends[rows[:-1]][same]  # from each row to the next of that name
    if not waits.size:
        return NONE
    joined = (waits == 0).mean() > 0.5
    if not headers.names_label(title):
        return LIKELY if joined and column.levels > 1 and not headers.has(title, headers.STRESSES) else NONE
    if joined or (waits >= 0).all():
        return CERTAIN
    return LIKELY if (waits >= 0).mean() >= 0.5 else NONE


class Role(NamedTuple):
    """A role that a column can have: the evidence for it, and how to ask about it."""

    signs: Sequence[tuple[Test, str]] = ()  # tests that give the role, the surest first, each with its reason
    weigh: Callable[[RoleSearch, str], Strength] | None = None  # the evidence in a column that is left unused
    choices: Callable[[RoleSearch, str], list[Choice]] | None = None  # by default, only naming the column
    doubt: str = ""  # what a question says that the columns might do
    denial: str = ""  # what is so if no column has the role


ROLES = {
    "covariate": Role(signs=[(_titled(frozenset({"covariate"})), BY_TITLE)]),
    "cause": Role(signs=[(_titled(headers.CAUSE), BY_TITLE)]),
    "inspected": Role(signs=[(_titled(headers.LAST_INSPECTED), BY_TITLE)]),
    "status": Role(
        signs=[
            (_is_titled_status_with_codes, BY_TITLE),
            (_is_titled_status, BY_TITLE),
            (_has_named_codes, "it has the codes that the options name"),
            (_has_status_words, "its cells are status words"),
        ],
        weigh=_weigh_status,
        doubt="say which units failed",
        denial="every unit failed",
    ),
    "unit": Role(
        signs=[(lambda search, title: _weigh_unit(search, title) == CERTAIN, "it names the units")],
        weigh=_weigh_unit,
        doubt="identify units that have several rows",
        denial="each row is a different unit",
    ),
    "count": Role([(_is_titled_count, BY_TITLE)], _weigh_count, None, "count units", "each row is one unit"),
    "entry": Role((), _weigh_entry, _as_entry, "hold earlier ages", "no column holds earlier ages"),
    "lower": Role((), _weigh_lower, _as_lower, "hold lower bounds", "no column holds lower bounds"),
    "truncated_at": Role(
        weigh=_weigh_truncation,
        choices=lambda search, title: [*_as_upper(search, title), as_role("truncated_at", title)],
        doubt="hold later ages",
        denial="no column holds later ages",
    ),
    "upper": Role((), _weigh_later_age, _as_upper, "hold upper bounds", "no column holds upper bounds"),
}


def settle(search: RoleSearch, role: str) -> None:
    """Give a role to the free column that has its surest sign, or ask if several columns have that sign."""
    for test, reason in ROLES[role].signs:
        if search.is_open(role):
            search.assign(role, [title for title in search.free() if test(search, title)], reason)


def _doubts(search: RoleSearch, name: str) -> list[Doubt]:
    """Return the evidence that unused columns have this role, the strongest first."""
    role, doubts = ROLES[name], []
    if role.weigh is None or not search.is_open(name):
        return []
    flagged = [title for title in search.unexplained() if statuses.are_flags(search.of(title).words)]
    for title in dict.fromkeys(flagged + search.unexplained()):  # 0 and 1 are the likeliest codes of a status
        if evidence := role.weigh(search, title):
            choices = role.choices(search, title) if role.choices else [as_role(name, title)]
            doubts.append(Doubt([title], evidence, choices))
    if name == "status":
        doubts += tallies.doubts(search)
    return sorted((each for each in doubts if each.choices), key=lambda each: each.evidence, reverse=True)


def ask_about_unused(search: RoleSearch, names: Sequence[str]) -> None:
    """Ask about the one of these roles that has the strongest evidence in an unused column, if any has evidence."""
    found = {name: doubts for name in names if (doubts := _doubts(search, name))}
    if not found:
        return
    name = max(found, key=lambda name: found[name][0].evidence)
    doubts = found[name]
    choices = [choice for each in doubts for choice in each.choices]
    if doubts[0].evidence < CERTAIN:  # the denial follows the likely readings, but is always among the offers
        likely = sum(len(each.choices) for each in doubts if each.evidence >= LIKELY)
        choices.insert(min(likely, MOST_OFFERS - 2), Choice(ROLES[name].denial, ruling_out([name])))
    titles = dict.fromkeys(title for each in doubts for title in each.titles)
    search.ask(f"{listed(titles)} might {ROLES[name].doubt}.", choices)
