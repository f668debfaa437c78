"""A warranty chart: a row for each period of shipments, and a column for each period of returns."""

import re

import numpy as np

from tracker.arrays import Floats, Ints, Mask
from tracker.reading import date_forms, headers, labels
from tracker.reading.ambiguity import Choice
from tracker.reading.found import Times, counts
from tracker.reading.search import Search

_TOTALS = re.compile(r"\b(totals?|sum|survivors|suspensions|remaining)\b")


def _period(text: str) -> str:
    """One spelling for Jul, July and JULY, and for any day of a month."""
    if moment := date_forms.parse(text, "dmy") if re.match(r"\d{4}-", text) else None:
        return f"{moment:%Y-%m-%d}"
    words = re.findall(r"[^\W\d_]+|\d+", labels.label(text).lower())
    return " ".join(
        f"month {date_forms.month(word)}" if date_forms.month(word) else word.lstrip("0") for word in words
    )


def _layout(search: Search) -> tuple[str | None, str, list[str]] | None:
    """The titles of the periods of shipment, of the units shipped and of the returns."""
    titles = [each for each in search.unexplained() if not _TOTALS.search(headers.key(each))]
    counted = [each for each in titles if search.of(each).whole or search.of(each).blank.all()]
    counted = [each for each in counted if not search.of(each).dates]
    if (shipped := search.roles.get("count")) is None:
        full = [each for each in counted[:2] if not search.of(each).blank.any() and search.of(each).step != 1]
        shipped = max(full, key=lambda title: search.of(title).numbers.sum(), default=None)
    if shipped is None:
        return None
    place = {title: at for at, title in enumerate(search.table.columns)}
    returns = [each for each in counted if place[each] > place[shipped]]
    named = [each for each in titles if each != shipped and each not in returns]
    return (named[0] if named else None, shipped, returns) if returns else None


def looks_like_one(search: Search) -> bool:
    """Whether counts under months or numbers fill a triangle, beside larger ones."""
    if len(search.table.columns) < 4 or not (found := _layout(search)) or len(found[2]) < 2:
        return False
    if not all(re.search(r"\d", _period(title)) for title in found[2]):
        return False
    returns = np.array([search.of(title).values for title in found[2]]).T
    filled, total = np.nan_to_num(returns) > 0, np.nansum(returns, axis=1)
    rows, columns = np.indices(filled.shape)
    empty = (columns < rows, columns > np.maximum(filled.shape[1], len(filled)) - 1 - rows)
    triangle = any(part.any() and not filled[part].any() for part in empty)
    return len(filled) > 1 and triangle and bool((total <= search.of(found[1]).values).all())


def ask_for_ages(search: Search, problem: str) -> None:
    ways = {
        "intervals": "each return failed at some time within its period",
        "exact": "each return failed at a whole number of periods, as Weibull++ takes it",
    }
    charts = [Choice(words, {"layout": "nevada", "ages": ages}) for ages, words in ways.items()]
    search.ask(problem, charts)


def reserve(search: Search) -> None:
    if not (found := _layout(search)):
        search.refuse(
            "a warranty chart has a column of units shipped, and after it a column of returns for each period. "
            "Name the first with --count-column."
        )
    label, shipped, search.periods = found
    search.give("count", shipped, "it counts the units shipped")
    if label:
        search.give("shipment", label, "it names the period of each shipment")
    search.reasons |= dict.fromkeys(search.periods, "it counts the returns in one period")
    if search.reading.ages is None:
        ask_for_ages(
            search, "the convention for a warranty chart's ages changes the answer, so it must be given."
        )


def _named_starts(search: Search, returns: Floats) -> Ints | None:
    """The first column of each row, where the rows' periods are among the titles."""
    if "shipment" not in search.roles:
        return None
    places = {_period(title): at for at, title in enumerate(search.periods)}
    own = np.array([places.get(_period(cell), -1) for cell in search.table.texts(search.roles["shipment"])])
    if len(places) < len(search.periods) or (own < 0).sum() > 1 or (own < 0).all() or (own[1:] < 0).any():
        return None
    same_period = (returns[np.arange(len(own)), own][own >= 0] > 0).any()
    if same_period and own[0] < 0:
        search.table.refuse(
            0, "this shipment is older than the first period of returns, so some are missing."
        )
    return own + (not same_period)


def _spans(search: Search, returns: Floats, filled: Mask) -> tuple[Ints, Ints]:
    """For each row, its first column and the one after its last."""
    table, (height, width) = search.table, returns.shape
    columns, whole = np.arange(width), np.full(height, width)
    named = _named_starts(search, returns)
    start = np.arange(height).clip(max=width) if named is None else named
    if not (returns[columns < start[:, None]] > 0).any():
        late = np.where(filled.any(axis=1), filled.argmax(axis=1), width) > start
        if named is None and late[-1] and start[-1] < width - 1:
            row = height - int(np.argmin(np.r_[late[::-1], False]))
            table.refuse(
                row, "the returns begin later than the row's place says. Write 0 for a period with none."
            )
        if named is None and late.all():
            table.refuse(0, "the first period of returns is blank. Write 0 for a period with none.")
        return start, whole
    end = np.where(filled.any(axis=1), width - filled[:, ::-1].argmax(axis=1), 0)
    rising = np.r_[False, (np.diff(end) >= 0) & (end[1:] < width)]
    if not (end < width).any() or rising.any():
        table.refuse(
            int(rising.argmax()),
            "the returns form no triangle. Leave blank the periods in which a shipment was not in service, and "
            "write 0 for one with no returns.",
        )
    table.note("the columns of returns are periods in service")
    return 0 * whole, end


def read(search: Search) -> Times:
    table, shipped = search.table, counts(search, search.roles["count"])
    returns = np.array([counts(search, title, True) for title in search.periods]).T
    filled = np.array(
        [[bool(cell.strip()) and cell != "nan" for cell in table.texts(t)] for t in search.periods]
    ).T
    start, end = _spans(search, returns, filled)
    left = shipped - returns.sum(axis=1)
    table.require(left >= 0, f"there are more returns than the {{}} in {search.roles['count']}.", shipped)
    spans = search.reading.ages == "intervals"
    table.note(
        f"a shipment's first returns have {'an age between 0 and 1' if spans else 'the age 1'}, in periods"
    )
    ages = [(column + 1.0 - start).clip(1) for column in range(len(search.periods))]
    failures = [(age - spans, age, returns[:, column]) for column, age in enumerate(ages)]
    return Times.stacked([*failures, ((end - start) * 1.0, np.full(len(left), np.inf), left)])
