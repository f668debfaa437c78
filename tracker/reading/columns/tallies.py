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

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.reading import headers, statuses
from tracker.reading.ambiguity import MOST_OFFERS, Choice
from tracker.reading.cells import ABSENT
from tracker.reading.columns.search import (
    BY_TITLE,
    Doubt,
    Evidence,
    RoleSearch,
    Times,
    as_role,
    bounds_of,
    read_counts,
    require_filled,
)
from tracker.reading.notation import numbers
from tracker.reading.options import NONE, naming
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import ColumnCells, listed, lowered

OUTCOMES = {"failures": Status.FAILED, "survivors": Status.RIGHT, "early": Status.LEFT}
_TITLES = {
    "failures": headers.FAILURES,
    "survivors": headers.SURVIVORS,
    "early": headers.LEFT_CENSORED,
}
BASES = headers.INSPECTED | headers.SURVIVING | headers.WELL  # in titles of counts that are not of failures
MOST = 3  # columns among which pairs are offered


def in_use(search: RoleSearch) -> bool:
    """Return whether the table is being read in one of these layouts."""
    return bool(search.reading.layout or search.roles.keys() & OUTCOMES.keys())


def could_count(search: RoleSearch, title: str) -> bool:
    """Return whether a column could count units, so that leaving it out could lose some."""
    column, rows = search.of(title), len(search.table.lines)
    if not column.whole or column.dates or column.numbers.max() <= 1 or search.labels_rows(title):
        return False
    if headers.names_label(title):  # No. or #, whose cells are no serials
        return True
    if headers.bound_side(title) and len(headers.key(title)) > 1:
        return False
    if headers.hints_count(title) or headers.has(title, headers.FAILING | headers.SURVIVING):
        return (
            not headers.has(title, headers.MONEY)
            and not headers.names_time(title)
            and headers.key(title) not in headers.CAUSE
        )
    if headers.has(title, headers.WEIGHTS) and column.numbers.min() <= max(5, column.numbers.max() / 5):
        return True
    if headers.describes(title) or headers.names_time(title) or headers.key(title) in headers.CAUSE:
        return False
    numbering = (column.step == 1 and rows > 5) or (
        column.serials and (column.numbers.min() > 10 * rows or (rows > 9 and np.ptp(column.numbers) < rows))
    )
    return not (
        column.blank.any()
        or column.years
        or column.numbers_groups
        or numbering
        or (column.levels == 1 and rows > 12)
    )


def counting(search: RoleSearch) -> list[str]:
    """Return the free columns whose titles speak of failures or survivors, and whose cells are counts, not flags."""
    others = [
        title for title in search.measures() if not headers.has(title, headers.FAILING | headers.SURVIVING)
    ]
    if not search.times() and not any(
        search.names_age(each) or search.of(each).marked or headers.bound_side(each) for each in others
    ):
        return []
    return [
        title
        for title in search.free()
        if headers.has(title, headers.FAILING | headers.SURVIVING)
        and could_count(search, title)
        and (headers.key(title).endswith("failures") or not search.of(title).words <= {"0", "1", "2", "3"})
    ]


def _settle(search: RoleSearch, lists: bool) -> None:
    """Rule out the roles that the layout does not have."""
    search.told.add("status")
    if lists:
        search.told |= {"time", "lower", "upper"}
    if not search.reading.layout:
        search.told.add("count")


def _are_lists(search: RoleSearch) -> bool:
    titles = [search.roles[role] for role in OUTCOMES if role in search.roles]
    beside = [each for each in search.measures() if not headers.describes(each) or search.names_age(each)]
    counts = all(search.of(title).whole or search.of(title).blank.all() for title in titles)
    return not search.times() and not search.reading.layout and not (beside and counts)


def from_options(search: RoleSearch) -> None:
    """Give the outcomes their columns, where --status names columns in place of codes or --layout is given."""
    titles = {title.lower(): title for title in search.table.columns}
    meanings = {lowered(code): meaning for code, meaning in search.reading.meanings.items()}
    coded = any(meanings.keys() <= search.of(title).words for title in search.free()) if meanings else True
    if not coded and "status" not in search.roles and meanings.keys() <= titles.keys():
        roles = {status.name.lower(): role for role, status in OUTCOMES.items()}
        for name, meaning in meanings.items():
            if meaning not in roles or roles[meaning] in search.roles:
                search.refuse(
                    "--status can name one column each of failed, right and left units, and no more."
                )
            search.give(roles[meaning], titles[name], "--status names it")
    if search.reading.layout and "status" in search.roles:
        search.roles["failures"] = search.roles.pop("status")
    if in_use(search):
        _settle(search, _are_lists(search))


def by_title(search: RoleSearch) -> None:
    """Give the outcomes their columns by titles such as Failures and Suspensions."""
    if in_use(search) or "status" in search.told:
        return
    found = {role: search.named(words) for role, words in _TITLES.items()}
    if not found["failures"]:
        return
    others = found["survivors"] + found["early"]
    rest = [title for title in search.free() if title not in found["failures"] + others]
    timed = search.times() or any(
        search.names_age(title)
        or headers.bound_side(title)
        or headers.key(title) == "x"
        or search.of(title).marked
        for title in rest
    )
    coded = any(
        statuses.are_flags(search.of(title).words - {"2"}) or search.of(title).words & WORDS.keys()
        for title in others
    )
    alone = [title for title in found["failures"] if search.measures() == [title]]
    if not timed and (coded or alone):  # Failure time, beside a status or beside nothing
        search.assign("time", found["failures"])
    elif others:
        for role, titles in found.items():
            search.assign(role, titles)
        if not timed and (unexplained := search.measures()):
            named = [
                f"{search.roles[role]}={OUTCOMES[role].name}" for role in OUTCOMES if role in search.roles
            ]
            choices = [
                Choice(f"it counts the failures at each {each}", naming(time=each)) for each in unexplained
            ]
            choices.append(
                Choice("it lists times", naming(time=None) | {"statuses": named, "count_column": NONE})
            )
            search.ask(f"{search.roles['failures']} could hold times, or counts.", choices)
        _settle(search, not timed)


def as_lists(search: RoleSearch, titles: list[str]) -> list[Choice]:
    """Offer to read two columns as the times of failures and of survivors, if their gaps or titles suggest it."""
    gaps = any(search.of(each).blank.any() for each in titles)
    titled = any(headers.has(each, headers.SURVIVING) and not search.of(each).whole for each in titles)
    if len(titles) != 2 or "status" in search.roles or not (gaps or titled):
        return []
    ordered = sorted(titles, key=lambda title: not headers.has(title, headers.FAILING))
    return [
        Choice(
            f"{failed} lists the failures, and {running} the survivors",
            naming(time=None) | {"statuses": [f"{failed}=failed", f"{running}=right"]},
        )
        for failed, running in permutations(ordered)
    ]


def _shrinks(search: RoleSearch, base: Floats, failed: Floats) -> bool:
    """Return whether each row starts with no more units than the row before left, as in a life table."""
    if (ages := search.ages()) is None:
        return False
    return bool(((base[1:] <= (base - failed)[:-1]) | (np.diff(ages) < 0)).all())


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
        ways.append(Choice(words, options | {"layout": "life-table"}))
    elif not headers.has(base, headers.SURVIVING | headers.WELL) and (part <= total).all():
        if _shrinks(search, total, part):
            words = f"{base} counts the units at risk, and {failed} those that failed since the time before"
            ways.append(Choice(words, options | {"layout": "life-table"}))
        words = f"{base} counts units that were each seen once, at that time, and {failed} those found failed"
        first = headers.has(base, headers.INSPECTED - headers.AT_RISK) or len(total) < 3
        ways.insert(0 if first else 1, Choice(words, options | {"layout": "inspections"}))
    if headers.has(base, headers.INSPECTED):
        return ways
    meanings = {"failed": f"{failed} counts the failures at each time, and {base} the survivors"}
    if headers.has(base, headers.WELL):
        meanings = {"left": f"units were each seen once, and were found {failed} or {base}"} | meanings
    for meaning, words in meanings.items():
        ways.append(
            Choice(
                words,
                naming(count=None, status=None) | {"statuses": [f"{failed}={meaning}", f"{base}=right"]},
            )
        )
    return ways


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


def _counts(search: RoleSearch) -> list[str]:
    """Return the unused columns that could count units, and then the column that is taken to."""
    titles = [title for title in search.unexplained() if could_count(search, title)]
    return [title for title in (*titles, search.roles.get("count")) if title and search.of(title).whole]


def _of_lone_count(search: RoleSearch, title: str) -> list[Choice]:
    """Offer the readings in which only this column counts units: those that are left, or the failures."""
    if headers.has(title, BASES):
        words = f"{title} counts all the units that are left, and each fall is failures since the time before"
        return [Choice(words, naming(count=title) | {"layout": "life-table"})]
    rest = (
        "the other units survived"
        if search.reading.sample_size
        else "no unit survived (else add --sample-size)"
    )
    options = naming(count=title, status=NONE)
    return [
        Choice(f"{title} counts the failures, and {rest}", options),
        Choice(
            f"{title} counts the failures since the time before, and {rest}", options | {"ages": "intervals"}
        ),
    ]


def doubts(search: RoleSearch) -> list[Doubt]:
    """Return the evidence that, in place of a status, unused columns count or list failures and survivors."""
    count, time, failing = search.roles.get("count"), search.roles.get("time"), counting(search)
    if in_use(search) or not search.times() or ("count" in search.told and count is None):
        return []
    others = [
        each for each in search.unexplained() if search.of(each).numeric and not headers.describes(each)
    ]
    if time and not count and (lists := as_lists(search, [time, *others])):
        return [Doubt(others, Evidence.CERTAIN if failing else Evidence.LIKELY, lists[:1])]

    def failures_first(title: str) -> tuple[bool, bool, float]:
        is_base = headers.has(title, BASES) or title == count
        return not headers.has(title, headers.FAILING), is_base, float(search.of(title).numbers.sum())

    titles = sorted(_counts(search), key=failures_first)
    bases = [title for title in titles if headers.has(title, BASES)]
    if not failing and (len(titles) < 2 or (not bases and search.has_measured_units())):
        return []
    choices = []
    for failed, base in permutations(titles[:MOST], 2):
        if failed not in bases and (
            base in bases or failed in failing or not headers.has(base, headers.FAILING)
        ):
            choices += _of_pair(search, base, failed)
    if not failing and not bases:
        return [Doubt(titles, Evidence.POSSIBLE, choices)]
    if not (bases and choices):
        choices += _of_lone_count(search, count or titles[0])
    return [Doubt(titles, Evidence.CERTAIN if failing else Evidence.LIKELY, choices)]


def _check_guesses(search: RoleSearch, guessed: list[str]) -> None:
    """Ask where a title speaks against the role that its column's size gave it."""
    if (part := search.roles.get("failures")) is None:
        return
    base, well = search.roles["count"], headers.SURVIVING | headers.WELL
    if "failures" in guessed and headers.has(part, well):
        if search.reading.layout == "life-table":
            search.refuse(
                f"a life table needs a column of failures, which {part} seems not to be. If it is, give "
                "--status with its title and =failed."
            )
        ways = [
            Choice(f"{part} counts those of {base} that {did}", {"statuses": [f"{part}={meaning}"]})
            for did, meaning in (("had not failed", "right"), ("had failed", "failed"))
        ]
        search.ask(f"{part} may not count failures.", ways)
    if "count" in guessed and search.reading.layout == "inspections" and headers.has(base, well):
        apart = {"layout": None, "statuses": [f"{part}=left", f"{base}=right"]}
        ways = [
            Choice(f"{base} counts only the units that had not failed", apart),
            Choice(f"{base} counts all that were inspected", naming(count=base)),
        ]
        search.ask(f"{base} may not include the units in {part}.", ways)


def complete(search: RoleSearch) -> None:
    """Find the columns of units and of failures for --layout: by their titles, or else the units are the larger."""
    if search.reading.layout is None:
        return
    wanted = [role for role in ("failures", "count") if role not in search.roles]
    if "survivors" in search.roles and search.reading.layout == "inspections":
        wanted = [role for role in wanted if role != "failures" or counting(search)]
    guessed = list(wanted)
    titles = [each for each in search.unexplained() if search.of(each).whole and not search.labels_rows(each)]
    titles = [each for each in titles if not headers.describes(each) and not headers.names_time(each)]
    hints = {"failures": headers.FAILING, "count": headers.INSPECTED | headers.COUNT_HINTS}
    for role in list(wanted):
        titled = [each for each in titles if headers.has(each, hints[role]) and each in search.free()]
        if len(titled) == 1 or (titled := [each for each in titled if headers.has(each, headers.INSPECTED)]):
            search.give(role, titled[0], BY_TITLE)
            wanted.remove(role)
    titles = sorted(set(titles) & set(search.free()), key=lambda title: search.of(title).numbers.sum())
    if (
        search.reading.layout == "life-table"
        and not titles
        and wanted == ["failures"]
        and "survivors" not in search.roles
    ):
        return  # the failures are the falls in the units that are left
    if wanted and len(titles) != len(wanted):
        search.refuse(
            f"--layout {search.reading.layout} needs a time, a number of units and a number of failures. Name "
            "their columns with --column, --count-column and --status COLUMN=failed."
        )
    for role, title in zip(wanted, titles, strict=False):
        search.give(role, title, f"it is the {'larger' if role == 'count' else 'smaller'} count")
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
    for rows in (series == each for each in np.unique(series)):
        grid = np.unique(time[rows])
        before[rows] = np.r_[min(0.0, grid[0]), grid][np.searchsorted(grid, time[rows])]
    search.table.note("each failure lies between its time and the one before")
    return before


def _when(search: RoleSearch, spans: bool) -> tuple[Floats, Floats]:
    """Return the bounds on each row's failures. With `spans`, a lone time is bounded below by the time before."""
    titles = search.times()
    values = [numbers(search.table, title, titles) for title in titles]
    require_filled(search, titles[0], values[0])
    if len(values) == 2:
        search.table.require(
            ~(values[0] > values[1]), "the lower bound, {}, is above the upper one.", values[0]
        )
        return values[0], np.where(np.isnan(values[1]), np.inf, values[1])
    return time_before(search, values[0]) if spans else values[0], values[0]


def _padded(cells: ColumnCells) -> ColumnCells:
    """Treat as blank the cells that are absent because the shorter of two lists leaves its lines short."""
    return ["" if cell is ABSENT else cell for cell in cells] if isinstance(cells, list) else cells


def _lists(search: RoleSearch, outcomes: dict[str, Status]) -> Times:
    table = search.table
    padded = {title: _padded(table.columns[title]) for title in outcomes}
    lists = {title: numbers(replace(table, columns=padded), title, list(outcomes)) for title in outcomes}
    table.note("each is a list of times")
    for title, times in lists.items():
        table.require(~np.isinf(times), f"{title} is infinite. Correct it, or leave it blank.")
        if (gaps := np.flatnonzero(np.isnan(times[:-1]) & ~np.isnan(times[1:]))).size:
            table.note(f"blanks in {title} skipped, as on {table.line_word} {table.lines[gaps[0]]}")
    found = Times.stacked(
        (*bounds_of(times, outcomes[title]), (~np.isnan(times)).astype(float))
        for title, times in lists.items()
    )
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
    return Times.stacked(
        (*spans[status], read_counts(search, title, True)) for title, status in outcomes.items()
    )


def _units_and_failures(search: RoleSearch) -> tuple[Floats, Floats]:
    """Return the units at risk or inspected in each row, and how many of them failed."""
    base, part = search.roles["count"], search.roles.get("failures")
    if part and ("%" in part or headers.has(part, headers.PERCENT)):
        search.refuse(
            f"{part} holds percentages, and the layout needs numbers of units. Add a column of those."
        )
    units = read_counts(search, base)
    if part is None and (well := search.roles.get("survivors")):
        running = read_counts(search, well)
        search.table.require(running <= units, f"{well} is {{}}, which is more than {base}.", running)
        return units, units - running
    failed = read_counts(search, part, True) if part else -np.diff(units, prepend=units[0])
    if search.reading.layout == "life-table" and (part is None or _are_left(base, units, failed)):
        search.table.require(failed >= 0, f"{base} rises, so it does not count the units that are left.")
        search.table.note(
            f"{base} counts the units that are left after each time{'' if part else ', and none was withdrawn'}"
        )
        return units + failed, failed
    search.table.require(failed <= units, f"{part} is {{}}, which is more than {base}.", failed)
    return units, failed


def _inspections(search: RoleSearch) -> Times:
    (_, time), (units, failed) = _when(search, False), _units_and_failures(search)
    search.table.note(f"each of the units in {search.roles['count']} was seen once, failed or running")
    return Times.stacked(
        [(*bounds_of(time, Status.LEFT), failed), (*bounds_of(time, Status.RIGHT), units - failed)]
    )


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
    several = (
        "If the file holds several tables, give --group-by or --only with the column that tells them apart."
    )
    table.require(
        ~repeats, f"the time {{}} comes twice, but a life table has one row for each. {several}", upper
    )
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
    outcomes = {search.roles[role]: status for role, status in OUTCOMES.items() if role in search.roles}
    return _counted(search, outcomes) if search.times() else _lists(search, outcomes)
