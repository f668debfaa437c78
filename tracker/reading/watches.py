"""Advice for two columns that may be the ages at which the watch on each unit began and ended."""

from collections.abc import Iterable

import numpy as np

from tracker.errors import InputError
from tracker.reading import headers
from tracker.reading.numbers import marked_numbers, numbers
from tracker.reading.search import Search, option

_STARTS = ("start", "begin", "entr", "enter", "enrol", "initial", "first", "from", "install")


def names_start(title: str) -> bool:
    return any(word.startswith(_STARTS) for word in headers.key(title).split())


def _could_be(search: Search, entry: str, time: str) -> bool:
    if "lower" in headers.key(entry).split():  # which can only enclose a failure
        return False
    try:
        began, (ended, _) = numbers(search.table, entry, [time]), marked_numbers(search.table, time)
    except InputError:
        return False
    return bool(np.isfinite(ended).all() and not (began > ended).any())


def advice(search: Search, pairs: Iterable[tuple[str, str]]) -> str:
    """A sentence, with a space after it, for the first pair of entry and time that the values allow."""
    if not search.is_open("entry"):
        return ""
    for entry, time in pairs:
        if _could_be(search, entry, time):
            named = search.told & {"lower", "upper"}
            return (
                f"If each unit was watched from the age in {entry} to that in {time}, give "
                f"{option('entry', entry)} {option('time', time)}"
                f"{' in place of the options for the bounds' * bool(named)}. "
            )
    return ""
