"""Finding the role of each column: by the options first, then by the titles, then by the cells."""

from collections.abc import Sequence

from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE
from tracker.errors import InputError
from tracker.reading import headers, requirements, selection, statuses
from tracker.reading.ambiguity import Choice
from tracker.reading.columns import causes, covariates, dates, doubts, life, nevada, tallies, truncation, usgs
from tracker.reading.columns.search import RoleSearch
from tracker.reading.options import NAMING, NONE, Reading, flag, is_none, naming
from tracker.reading.statuses import WORDS, Status
from tracker.reading.table import DataTable

REQUIRED = ("time", "covariate", "start date", "end date")  # roles whose option does not take `none`


def _from_options(search: RoleSearch, wants_causes: bool) -> None:
    has_none = any(is_none(title) for title in search.table.columns)
    for role, given in search.reading.columns.items():
        search.told.add(role)
        if role not in REQUIRED and is_none(given) and not has_none:
            continue
        title = search.title(given)
        if role == "cause" and not wants_causes:
            search.table.note("no model uses causes, so --cause-column does not apply")
            continue
        # One column may say both whether a unit failed and of what.
        if title in search.roles.values() and (role, search.roles.get("status")) != ("cause", title):
            search.refuse(f"two options name the column {title}. Give each its own.")
        search.give(role, title, f"{flag(NAMING[role])} names it")
    if search.roles.keys() >= {"time", "upper"}:
        raise InputError("Give either --column, or --lower-column and --upper-column.")
    if search.roles.keys() >= {"time", "lower"}:
        search.roles["inspected"] = search.roles.pop("lower")
    if search.reading.group_by is not None:
        search.only[search.title(search.reading.group_by)] = []


def _to_keep(search: RoleSearch) -> list[str]:
    """Find the columns that --only names.

    Returns its values for `covariate` if no column has that title. They apply once the covariate's column is
    found.
    """
    wanted = selection.by_column(search.reading.only, search.table.columns)
    titled = any(title.lower() == COVARIATE for title in search.table.columns)
    untitled = [] if titled else wanted.pop(COVARIATE, [])
    for column, values in wanted.items():
        search.only.setdefault(search.title(column), []).extend(values)
    return untitled


def _covariate(search: RoleSearch) -> None:
    """Give the covariate's role to the column that is titled `covariate`, even if a regression names it too."""
    named = [title for title in search.covariates.values() if headers.key(title) == COVARIATE]
    search.assign("covariate", search.named(frozenset({COVARIATE})) or named)


def _cause(search: RoleSearch, needs: Needs) -> None:
    status = search.roles.get("status", "")
    candidates = search.named(headers.CAUSE)
    if not candidates and headers.key(status) in headers.CAUSE:
        candidates = [status]
    search.assign("cause", candidates)
    if "cause" not in search.roles:
        search.refuse(requirements.no_causes(needs))


def _could_be_statuses(search: RoleSearch, title: str) -> bool:
    column = search.of(title)
    return column.flags or not column.words.isdisjoint(WORDS)


def _status_by_title(search: RoleSearch) -> None:
    """Find the status by its title. If several titles fit, as State and Event do, prefer those with codes."""
    titled = [title for title in search.named(headers.STATUS) if title not in tallies.counting(search)]
    search.assign("status", [title for title in titled if _could_be_statuses(search, title)] or titled)


def _status_by_cells(search: RoleSearch) -> None:
    """Find a column of status words. C and F under Supplier, or F and R anywhere, are left to be asked about."""

    def fits(title: str) -> bool:
        words = search.of(title).words
        lettered = all(len(each) == 1 for each in words) and (
            headers.has(title, headers.GROUPS) or ("f" in words and len(words) > 1 and words.isdisjoint("sc"))
        )
        return words <= WORDS.keys() and Status.FAILED in map(WORDS.get, words) and not lettered

    search.assign("status", list(filter(fits, search.free())), "its cells are status words")


def _status_by_options(search: RoleSearch) -> None:
    """Find the column that holds the codes which --failed or --status names."""
    codes = {*map(statuses.word, (*search.reading.failed, *search.reading.meanings))}
    codes -= {statuses.BLANK, statuses.OTHER}
    if codes and search.is_open("status"):
        having = [title for title in search.free() if codes <= search.of(title).words]
        cause = search.roles.get("cause")
        having = [title for title in having if not search.labels_rows(title) and search.of(title).levels < 13]
        coded = [title for title in having if search.of(title).flags or not search.of(title).numeric]
        own = [cause] if cause and codes <= search.of(cause).words else []
        search.assign("status", coded or own, "it has the codes that the options name")


def _holds_only_statuses(search: RoleSearch, title: str) -> bool:
    """Return whether every cell is a status word, or one of two codes."""
    column = search.of(title)
    coded = column.words <= WORDS.keys() or column.flags or column.words <= {"1", "2"}
    return bool(column.words) and coded and not column.blank.any()


def _status_by_causes(search: RoleSearch) -> None:
    """Let a column of causes say which units failed, even though no model uses the causes themselves."""
    table, reading, status = search.table, search.reading, search.roles.get("status")
    if tallies.in_use(search) or is_none(reading.cause_column):
        return
    if reading.cause_column is None:
        titles = [title for title in table.columns if headers.key(title) in headers.CAUSE]
    else:
        titles = [search.title(reading.cause_column)]
    if status is not None:
        if status in titles and not _holds_only_statuses(search, status):
            search.roles["cause"] = status
        return
    titles = [
        title
        for title in titles
        if title in search.free()
        and causes.marks_survivors(table, title)
        and not ("status" in search.told and _holds_only_statuses(search, title))
    ]
    if len(titles) == 1:
        search.give("cause", titles[0], "it names causes, and marks the survivors")
    elif titles:
        search.assign("status", titles)


def _count(search: RoleSearch) -> None:
    """Find the counts by their title. A column titled Units needs numbers, since it may just say "hours"."""
    counts = search.named(headers.COUNT)
    search.assign(
        "count", [each for each in counts if headers.key(each) != "units" or search.of(each).has_numbers]
    )


def _status_by_times(search: RoleSearch) -> None:
    """Use the times or end dates as the status, if --status names the one at which a test ended."""
    codes = set(map(statuses.word, search.reading.meanings))
    time = search.roles.get("time") or search.roles.get("end date")
    if codes and time and search.is_open("status") and codes <= set(search.of(time).by_row):
        search.roles["status"] = time


def _require_status(search: RoleSearch) -> None:
    reading = search.reading
    if (reading.failed or reading.statuses) and "status" not in search.roles and not tallies.in_use(search):
        option = "--failed" if reading.failed else "--status"
        search.refuse(f"{option} is given, but no column is a status. Name it with --status-column.")


def _lone_column(search: RoleSearch) -> None:
    if len(search.table.columns) == 1 and not search.roles:
        (title,) = search.table.columns
        if search.named(headers.SURVIVORS | headers.LEFT_CENSORED):
            choices = [
                Choice("it lists units that were still running", {"statuses": [f"{title}=right"]}),
                Choice("it lists exact values", naming(time=title) | naming(status=NONE)),
            ]
            search.ask("the only column is named as censored.", choices)
        search.give("time", title, "it is the only column")


def find(table: DataTable, reading: Reading, needs: Sequence[Needs]) -> RoleSearch:
    """Return the finished search, in which every column either has a role or cannot affect the fit.

    The order of the steps matters, since each chooses among the columns that the earlier steps left free. Any
    step may raise a `Question`.
    """
    of_causes = next((each for each in needs if each.causes), None)
    search = RoleSearch(table, reading)
    _from_options(search, of_causes is not None)
    of_covariate = _to_keep(search)
    covariates.reserve(search, needs)
    _covariate(search)
    if of_causes is not None:
        _cause(search, of_causes)
    if reading.layout == "nevada":
        nevada.reserve(search)
        return search
    tallies.from_options(search)
    _lone_column(search)
    usgs.reserve(search)
    dates.reserve(search)
    truncation.reserve(search)
    tallies.by_title(search)
    if not tallies.in_use(search):
        _status_by_title(search)
        _count(search)
        _status_by_options(search)
        _status_by_cells(search)
    if of_causes is None:
        _status_by_causes(search)
    life.find(search)
    _status_by_times(search)
    tallies.complete(search)
    if of_covariate or any(each.covariate for each in needs):
        search.assign("covariate", search.varying(), "it is the one column of numbers that is left")
    if of_covariate:
        title = search.roles.get("covariate") or search.title(COVARIATE)
        search.only.setdefault(title, []).extend(of_covariate)
    truncation.check(search)
    doubts.check(search)
    _require_status(search)
    return search
