"""Tables that have a column for each outcome, in place of a status.

There are four layouts:

- counts of failures and of survivors at each time;
- lists of failure times and of survivors' times, side by side;
- inspections, where each unit was seen once, and so many of those inspected had failed;
- life tables, with the units at risk and the failures since the time before.

The functions up to `complete` take part in the search for roles, and `read` gives the observations.
"""

from dataclasses import replace
from itertools import permutations
from shlex import quote
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.reading import headers, statuses
from tracker.reading.ambiguity import MOST_OFFERS, Choice
from tracker.reading.cells import ABSENT
from tracker.reading.columns.search import (
    BY_TITLE,
    Doubt,
    RoleSearch,
    Strength,
    Times,
    as_role,
    bounds_of,
    preceding,
    read_counts,
    require_filled,
)
from tracker.reading.notation import numbers
from tracker.reading.options import NONE, naming
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import Columns, listed, lowered

OUTCOMES = {"failures": Status.FAILED, "survivors": Status.RIGHT, "early": Status.LEFT}
_TITLES = {"failures": headers.FAILURES, "survivors": headers.SURVIVORS, "early": headers.LEFT_CENSORED}
OF_OUTCOMES = headers.FAILING | headers.SURVIVING
UNFAILED = headers.SURVIVING | headers.WELL
BASES = headers.INSPECTED | UNFAILED  # in titles of counts that are not of failures
MOST = 3  # columns among which pairs are offered


def in_use(search: RoleSearch) -> bool:
    """Return whether the table is being read in one of these layouts."""
    return bool(search.reading.layout) or search.has(*OUTCOMES)


def _outcomes(search: RoleSearch) -> dict[str, Status]:
    """Return the status of the units that each column counts or lists, by its title."""
    return {search.roles[role]: status for role, status in OUTCOMES.items() if role in search.roles}


def could_count(search: RoleSearch, title: str) -> bool:
    """Return whether a column could count units, so that leaving it out could lose some."""
    column, rows = search.of(title), len(search.table.lines)
    if not column.whole or column.dates or column.numbers.max() <= 1 or search.labels_rows(title):
        return False
    if headers.names_label(title):  # No. or #, whose cells are no serials
        return True
    if headers.bound_side(title) and len(headers.key(title)) > 1:
        return False
    if headers.names_time(title) or headers.key(title) in headers.CAUSE or headers.has(title, headers.MONEY):
        return False
    if headers.hints_count(title) or headers.has(title, OF_OUTCOMES):
        return True
    least, most = column.numbers.min(), column.numbers.max()
    if headers.has(title, headers.WEIGHTS) and least <= max(5, most / 5):
        return True
    is_trait = headers.describes(title) or headers.NO_COUNT.search(headers.key(title))
    if is_trait or column.gaps or column.years or column.numbers_groups:
        return False
    serials = column.serials and (least > 10 * rows or (rows > 9 and most - least < rows))
    return not (serials or (column.step == 1 and rows > 5) or (column.levels == 1 and rows > 12))


def _gives_times(search: RoleSearch, title: str) -> bool:
    """Return whether a column's title or marks show that it holds times or their bounds."""
    return search.names_age(title) or bool(headers.bound_side(title)) or search.of(title).marked


def counting(search: RoleSearch) -> list[str]:
    """Return the free columns whose titles speak of failures or survivors, and whose cells are counts, not flags."""
    titles = [title for title in search.free() if headers.has(title, OF_OUTCOMES)]
    others = (title for title in search.measures() if title not in titles)
    if not titles or not (search.times() or any(_gives_times(search, title) for title in others)):
        return []
    coded = [title for title in titles if search.of(title).words <= {"0", "1", "2", "3"}]
    titles = [title for title in titles if title not in coded or headers.key(title).endswith("failures")]
    return [title for title in titles if could_count(search, title)]


def _settle(search: RoleSearch, lists: bool) -> None:
    """Rule out the roles that the layout does not have."""
    search.told.add("status")
    if lists:
        search.told |= {"time", "lower", "upper"}
    if not search.reading.layout:
        search.told.add("count")


def from_options(search: RoleSearch) -> None:
    """Give the outcomes their columns, where --status names columns in place of codes or --layout is given."""
    titles = {title.lower(): title for title in search.table.columns}
    meanings = {lowered(code): meaning for code, meaning in search.reading.meanings.items()}
    coded = any(meanings.keys() <= search.of(title).words for title in search.free()) if meanings else True
    if not coded and "status" not in search.roles and meanings.keys() <= titles.keys():
        roles = {status.name.lower(): role for role, status in OUTCOMES.items()}
        for name, meaning in meanings.items():
            if meaning not in roles or roles[meaning] in search.roles:
                search.refuse("--status can name only one column each of failed, right and left units.")
            search.give(roles[meaning], titles[name], "--status names it")
    if search.reading.layout and "status" in search.roles:
        search.roles["failures"] = search.roles.pop("status")
    if in_use(search):
        beside = [each for each in search.measures() if not headers.describes(each) or search.names_age(each)]
        counts = all(search.of(each).whole or search.of(each).blank.all() for each in _outcomes(search))
        _settle(search, not (search.times() or search.reading.layout or (beside and counts)))


def by_title(search: RoleSearch) -> None:
    """Give the outcomes their columns by titles such as Failures and Suspensions."""
    if in_use(search) or "status" in search.told:
        return
    found = {role: search.named(words) for role, words in _TITLES.items()}
    if not found["failures"]:
        return
    others = found["survivors"] + found["early"]
    rest = [title for title in search.free() if title not in found["failures"] + others]
    timed = search.times() or any(_gives_times(search, each) or headers.key(each) == "x" for each in rest)
    codes = [search.of(title).words for title in others]
    coded = any(statuses.are_flags(words - {"2"}) or words & WORDS.keys() for words in codes)
    if not timed and (coded or search.measures() in ([title] for title in found["failures"])):
        search.assign("time", found["failures"])  # Failure time, beside a status or beside nothing
    elif others:
        for role, titles in found.items():
            search.assign(role, titles)
        if not timed and search.measures():
            named = [f"{title}={status.name}" for title, status in _outcomes(search).items()]
            ways = [Choice(f"it counts the failures at each {x}", naming(time=x)) for x in search.measures()]
            lists = Choice("it lists times", naming(time=None, count=NONE) | {"statuses": named})
            ways.insert(MOST_OFFERS - 2, lists)
            search.ask(f"{search.roles['failures']} could hold times, or counts.", ways)
        _settle(search, not timed)


def _apart(failed: str, meaning: str, running: str) -> dict[str, Any]:
    """Return the options that give failures, of the kind that `meaning` says, and survivors a column each."""
    return naming(count=None, status=None) | {"statuses": [f"{failed}={meaning}", f"{running}=right"]}


def as_lists(search: RoleSearch, titles: list[str]) -> list[Choice]:
    """Offer to read two columns as the times of failures and of survivors, if their gaps or titles suggest it."""
    gaps = any(search.of(each).blank.any() for each in titles)
    titled = any(headers.has(each, headers.SURVIVING) and not search.of(each).whole for each in titles)
    if len(titles) != 2 or "status" in search.roles or not (gaps or titled):
        return []
    ordered = sorted(titles, key=lambda title: not headers.has(title, headers.FAILING))
    words = "{} lists the failures, and {} the survivors"
    return [
        Choice(words.format(failed, running), naming(time=None) | _apart(failed, "failed", running))
        for failed, running in permutations(ordered)
    ]


def _are_left(title: str, base: Floats, failed: Floats) -> bool:
    """Return whether `base` counts the units that are left after each row's failures, and not those before."""
    before, after = base[:-1] - failed[:-1] - base[1:], base[:-1] - failed[1:] - base[1:]
    if len(base) < 2 or (after < 0).any():
        return False
    return headers.has(title, headers.SURVIVING) or bool((after == 0).all() and before.any())


def _of_pair(search: RoleSearch, base: str, failed: str) -> list[Choice]:
    """Offer the readings of two columns of counts, of which the second counts failures."""
    total, part = search.of(base).values, np.nan_to_num(search.of(failed).values)
    options = naming(count=base, status=None) | {"statuses": [f"{failed}=failed"]}
    ways = []
    if _are_left(base, total, part) and len(total) > 2:
        words = f"{failed} counts the failures since the time before, and {base} all the units that are left"
        ways = [Choice(words, options | {"layout": "life-table"})]
    elif not headers.has(base, UNFAILED) and (part <= total).all():
        at_risk = f"{base} counts the units at risk, and {failed} those that failed since the time before"
        seen = f"{base} counts units that were each seen once, at that time, and {failed} those found failed"
        dwindles = (np.diff(total) > -part[:-1]).sum() <= len(total) / 2  # but where another table begins
        ways = [Choice(at_risk, options | {"layout": "life-table"})] if dwindles else []
        first = headers.has(base, headers.INSPECTED - headers.AT_RISK) or len(total) < 3
        ways.insert(0 if first else 1, Choice(seen, options | {"layout": "inspections"}))
    if headers.has(base, headers.INSPECTED):
        return ways
    if headers.has(base, headers.WELL):
        words = f"units were each seen once, and were found {failed} or {base}"
        ways.append(Choice(words, _apart(failed, "left", base)))
    words = f"{failed} counts the failures at each time, and {base} the survivors"
    return [*ways, Choice(words, _apart(failed, "failed", base))]


def check(search: RoleSearch) -> None:
    """Ask where columns that were chosen by their titles may be a table of units inspected or at risk.

    A few failures among so many inspected look like the codes of a status. Survivors that dwindle by the failures
    may be the same units in every row.
    """
    status, base, failed = map(search.roles.get, ("status", "survivors", "failures"))
    if status and not search.told & {"status", "count"} and search.of(status).whole:
        counts = _counts(search)
        bases = [title for title in counts if headers.has(title, headers.INSPECTED | headers.SURVIVING)]
        if search.of(status).levels > 2 and headers.has(status, headers.FAILING - {"event"}):
            bases += [title for title in counts if title not in bases]
        if bases:
            choices = [choice for each in bases for choice in _of_pair(search, each, status)]
            choices.insert(MOST_OFFERS - 2, as_role("status", status))
            search.ask(f"{status} may count failures.", choices)
    if base and failed and search.times() and not search.reading.statuses:
        total, part = (np.nan_to_num(search.of(each).values) for each in (base, failed))
        if len(total) > 2 and _are_left(base, total, part) and total[:-1].all():
            problem = f"{base} may count all the units that are left at each time."
            search.ask(problem, _of_pair(search, base, failed))


def _undescribed(search: RoleSearch) -> list[str]:
    return [title for title in search.unexplained() if not headers.describes(title)]


def _counts(search: RoleSearch) -> list[str]:
    """Return the unused columns that could count units, and then the column that is taken to."""
    titles = [title for title in search.unexplained() if could_count(search, title)]
    return [title for title in (*titles, search.roles.get("count")) if title and search.of(title).whole]


def _of_lone_count(search: RoleSearch, title: str) -> list[Choice]:
    """Offer the readings in which only this column counts units: those that are left, or the failures."""
    if headers.has(title, BASES):
        words = f"{title} counts all the units that are left, and each fall is failures since the time before"
        return [Choice(words, naming(count=title) | {"layout": "life-table"})]
    rest = "the rest survived" if search.reading.sample_size else "none survived (else add --sample-size)"
    options = naming(count=title, status=NONE)
    ways = {"at each time": options, "since the time before": options | {"ages": "intervals"}}
    return [Choice(f"{title} counts the failures {when}, and {rest}", ways[when]) for when in ways]


def doubts(search: RoleSearch) -> list[Doubt]:
    """Return the evidence that, in place of a status, unused columns count or list failures and survivors."""
    count, time, failing = search.roles.get("count"), search.roles.get("time"), counting(search)
    if in_use(search) or not search.times() or ("count" in search.told and count is None):
        return []
    others = [each for each in _undescribed(search) if search.of(each).numeric]
    if time and not count and (lists := as_lists(search, [time, *others])):
        return [Doubt(others, Strength.CERTAIN if failing else Strength.LIKELY, lists[:1])]

    def failures_first(title: str) -> tuple[bool, bool, float]:
        is_base = headers.has(title, BASES) or title == count
        return not headers.has(title, headers.FAILING), is_base, float(search.of(title).numbers.sum())

    titles = sorted(_counts(search), key=failures_first)
    bases = [title for title in titles if headers.has(title, BASES)]
    if not failing and (len(titles) < 2 or (not bases and search.has_measured_units())):
        return []
    choices = []
    for failed, base in permutations(titles[:MOST], 2):
        is_reversed = headers.has(base, headers.FAILING) and base not in bases and failed not in failing
        if failed not in bases and not is_reversed:
            choices += _of_pair(search, base, failed)
    if not failing and not bases:
        return [Doubt(titles, Strength.POSSIBLE, choices)]
    if not (bases and choices):
        choices += _of_lone_count(search, count or titles[0])
    return [Doubt(titles, Strength.CERTAIN if failing else Strength.LIKELY, choices)]


def _check_guesses(search: RoleSearch, guessed: list[str]) -> None:
    """Ask where a title speaks against the role that its column's size gave it."""
    part, base = search.roles["failures"], search.roles["count"]
    if "failures" in guessed and headers.has(part, UNFAILED):
        if search.reading.layout == "life-table":
            remedy = f"If it is, give --status {quote(f'{part}=failed')}."
            search.refuse(f"a life table needs a column of failures, which {part} seems not to be. {remedy}")
        said = {"right": f"{part} counts the units that had not failed", "failed": f"{part} counts failures"}
        ways = [Choice(words, {"statuses": [f"{part}={meaning}"]}) for meaning, words in said.items()]
        search.ask(f"{part} may not count failures.", ways)
    if "count" in guessed and search.reading.layout == "inspections" and headers.has(base, UNFAILED):
        apart = Choice(f"{base} counts only unfailed units", {"layout": None} | _apart(part, "left", base))
        every = Choice(f"{base} counts all that were inspected", naming(count=base))
        search.ask(f"{base} may not include the units in {part}.", [apart, every])


def complete(search: RoleSearch) -> None:
    """Find the columns of units and of failures for --layout: by their titles, or else the units are the larger."""
    if (layout := search.reading.layout) is None:
        return
    hints = {"failures": headers.FAILING, "count": headers.INSPECTED | headers.COUNT_HINTS}
    if search.has("survivors") and layout == "inspections" and not counting(search):
        del hints["failures"]
    guessed = [role for role in hints if role not in search.roles]
    titles = [each for each in _undescribed(search) if search.of(each).whole and not headers.names_time(each)]
    titles = [each for each in titles if not search.labels_rows(each)]
    for role in guessed:
        titled = [each for each in titles if headers.has(each, hints[role])]
        if len(titled) == 1 or (titled := [each for each in titled if headers.has(each, headers.INSPECTED)]):
            search.give(role, titled[0], BY_TITLE)
            titles.remove(titled[0])
    wanted = [role for role in guessed if role not in search.roles]
    if layout == "life-table" and not titles and wanted == ["failures"] and not search.has("survivors"):
        return  # the failures are the falls in the units that are left
    if wanted and len(titles) != len(wanted):
        search.refuse(
            f"--layout {layout} needs a time, a number of units and a number of failures. Name their columns with "
            "--column, --count-column and --status COLUMN=failed. If the file counts only the failures since each "
            "time before, give --ages intervals and --sample-size in place of --layout."
        )
    titles.sort(key=lambda title: search.of(title).numbers.sum())
    for role, title in zip(wanted, titles, strict=False):
        search.give(role, title, f"it is the {'larger' if role == 'count' else 'smaller'} count")
    if search.has("failures"):
        _check_guesses(search, guessed)
    for title in search.free():
        if headers.has(title, headers.SURVIVING):
            search.put_aside(title, "the layout gives the survivors without it")


def _series(search: RoleSearch) -> Ints:
    """Number each row's combination of covariates. Each combination has its own inspections."""
    titles = {*search.covariates.values(), *filter(None, [search.roles.get("covariate")])}
    codes = [search.table.coded(title)[1] for title in sorted(titles)]
    if not codes:
        return np.zeros(len(search.table.lines), dtype=np.int64)
    return np.unique(np.array(codes).T, axis=0, return_inverse=True)[1].ravel()


def time_before(search: RoleSearch, time: Floats) -> Floats:
    """Return, for each row, the latest earlier time among the rows with the same covariates, or 0."""
    before, series = np.zeros(len(time)), _series(search)
    for each in np.unique(series):
        before[series == each] = preceding(time[series == each])
    search.table.note("each failure lies between its time and the one before")
    return before


def _when(search: RoleSearch, spans: bool) -> tuple[Floats, Floats]:
    """Return the bounds on each row's failures. With `spans`, a lone time is bounded below by the time before."""
    titles = search.times()
    first, *last = (numbers(search.table, title, titles) for title in titles)
    require_filled(search, titles[0], first)
    if not last:
        return time_before(search, first) if spans else first, first
    search.table.require(~(first > last[0]), "the lower bound, {}, is above the upper one.", first)
    return first, np.where(np.isnan(last[0]), np.inf, last[0])


def _lists(search: RoleSearch, outcomes: dict[str, Status]) -> Times:
    table, parts = search.table, []
    table.note("each is a list of times")
    # The shorter of two lists leaves its lines short, and the cells that are absent for that reason are blank.
    cells = {title: ["" if cell is ABSENT else cell for cell in table.texts(title)] for title in outcomes}
    for title, status in outcomes.items():
        times = numbers(replace(table, columns=Columns(cells)), title, list(outcomes))
        table.require(~np.isinf(times), f"{title} is infinite. Correct it, or leave it blank.")
        search.ask_if_coded(title, times, np.arange(len(times)))
        if (gaps := np.flatnonzero(np.isnan(times[:-1]) & ~np.isnan(times[1:]))).size:
            table.note(f"blanks in {title} skipped, as on {table.line_word} {table.lines[gaps[0]]}")
        parts.append((*bounds_of(times, status), (~np.isnan(times)).astype(float)))
    found = Times.stacked(parts)
    return found[found.count > 0]


def _outlasting(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the bounds for each row's survivors, which were last seen at its upper end if it has one."""
    return bounds_of(np.where(np.isfinite(upper), upper, lower), Status.RIGHT)


def _counted(search: RoleSearch, outcomes: dict[str, Status]) -> Times:
    lower, upper = _when(search, search.reading.ages == "intervals")
    count = "counts" if len(outcomes) == 1 else "count"
    search.table.note(f"{listed(outcomes)} {count} the units at each time")
    spans = {
        Status.FAILED: (lower, upper),
        Status.RIGHT: _outlasting(lower, upper),
        Status.LEFT: bounds_of(upper, Status.LEFT),
    }
    return Times.stacked((*spans[outcomes[title]], read_counts(search, title, True)) for title in outcomes)


def _units_and_failures(search: RoleSearch) -> tuple[Floats, Floats]:
    """Return the units at risk or inspected in each row, and how many of them failed."""
    base, part = search.roles["count"], search.roles.get("failures")
    if part and ("%" in part or headers.has(part, headers.PERCENT)):
        search.refuse(f"{part} holds percentages, and the layout needs a column of numbers of units.")
    units = read_counts(search, base)
    if part is None and (well := search.roles.get("survivors")):
        running = read_counts(search, well)
        search.table.require(running <= units, f"{well} is {{}}, which is more than {base}.", running)
        return units, units - running
    failed = read_counts(search, part, True) if part else -np.diff(units, prepend=units[0])
    if search.reading.layout == "life-table" and (part is None or _are_left(base, units, failed)):
        search.table.require(failed >= 0, f"{base} rises, so it does not count the units that are left.")
        assumed = "" if part else ", and none was withdrawn"
        search.table.note(f"{base} counts the units that are left after each time{assumed}")
        return units + failed, failed
    search.table.require(failed <= units, f"{part} is {{}}, which is more than {base}.", failed)
    return units, failed


def _inspections(search: RoleSearch) -> Times:
    (_, time), (units, failed) = _when(search, False), _units_and_failures(search)
    search.table.note(f"each of the units in {search.roles['count']} was seen once, failed or running")
    found_failed, running = bounds_of(time, Status.LEFT), bounds_of(time, Status.RIGHT)
    return Times.stacked([(*found_failed, failed), (*running, units - failed)])


def _life_table(search: RoleSearch) -> Times:
    """Read a life table. Units that did not fail, and are not at risk in the next row, left at this row's time."""
    table, base = search.table, search.roles["count"]
    lower, upper = _when(search, search.reading.ages != "exact")
    units, failed = _units_and_failures(search)
    series = _series(search)
    order = np.lexsort([upper, series])
    row, after = (each[np.diff(series[order]) == 0] for each in (order[:-1], order[1:]))
    repeats, left = np.zeros(len(units), dtype=bool), units - failed
    repeats[after], left[row] = upper[row] == upper[after], left[row] - units[after]
    remedy = "If the file holds several tables, give --group-by or --only with the column that names them."
    table.require(~repeats, f"the time {{}} comes twice, but a life table has it once. {remedy}", upper)
    table.require(
        left >= 0,
        f"fewer units outlast this row than {base} has in the next, so this is no life table of one set of "
        "units. If each unit was inspected once, give --layout inspections.",
    )
    table.note(f"units that leave {base} without failing are right-censored at the row's time")
    return Times.stacked([(lower, upper, failed), (*_outlasting(lower, upper), left)])


def read(search: RoleSearch) -> Times:
    """Return the observations in a table that has a column for each outcome."""
    if search.reading.layout == "inspections":
        return _inspections(search)
    if search.reading.layout:
        return _life_table(search)
    return (_counted if search.times() else _lists)(search, _outcomes(search))
