"""The words by which a header says what its column holds."""

import re

from tracker.reading.cells import tidy


def word_set(words: str) -> frozenset[str]:
    return frozenset(word.strip() for word in words.split(","))


# These as often describe a unit as measure its life.
WEAK_TIME = word_set("age, days, weeks, months, years")
TIME = WEAK_TIME | word_set(
    "time, times, life, lives, lifetime, lifetimes, duration, durations, ttf, futime, runtime, hours, hrs, "
    "minutes, seconds, cycles, kilocycles, miles, mileage, km, kilometers, kilometres, distance"
)
FAILURES = word_set(
    "failures, failure, failed, fail, failure times, failure time, number failed, number of failures"
)
SURVIVORS = word_set(
    "censored, right censored, suspensions, suspension, suspended, survivors, survived, censored times, "
    "censored time, right censored times, suspension times, suspension time, censoring times, number censored, "
    "number suspended"
)
LEFT_CENSORED = word_set("left censored, left censored times")
ONE_IS_FAILED = word_set(
    "event, events, failed, fail, failure, failures, observed, event observed, is failed, is failure, "
    "has failed, dead, death, died, broken, uncensored"
)
ONE_IS_CENSORED = word_set("censored, is censored, right censored, suspended, suspension, survived, runout")
STATUS_HINTS = word_set(
    "status, censor, censored, censoring, suspension, suspensions, suspended, failed, unfailed, running, "
    "survived, survivors, surviving, runout, runouts"
)
CAUSE = word_set(
    "cause, causes, mode, modes, failure mode, failure modes, failure cause, failure causes, fail mode, "
    "cause of failure, mode of failure, cause of death, root cause, cause code, failure code, failure type, "
    "type of failure, failure mechanism, failure reason, failuremode, failurecause"
)
LABELS = word_set(
    "id, serial, sn, s n, unit, item, index, row, no, nr, obs, sample, specimen, rank, rownames"
)
UNITS = word_set(
    "h, hr, hrs, hour, hours, kh, s, sec, seconds, ms, min, minutes, d, days, weeks, months, y, yr, years, "
    "cycles, km, mi, miles, m, mm, v, kv, mpa, gpa, n, kn, k, °c, °f, %, -, unit, units, pcs, text, code"
)
_ENTRY = word_set("entry, enter, entrytime, entryage, ageentry")
_LINKS = word_set("at, of, on, in, study, delayed, late, point")  # as in "age at study entry"
_UNITS_OF_TIME = {
    "seconds": word_set("sec, seconds"),
    "minutes": word_set("minutes"),
    "hours": word_set("h, hr, hrs, hour, hours"),
    "days": word_set("day, days"),
    "weeks": word_set("week, weeks"),
    "months": word_set("month, months"),
    "years": word_set("yr, yrs, year, years"),
    "cycles": word_set("cycles"),
    "miles": word_set("mi, miles"),
    "km": word_set("km, kilometers, kilometres"),
}


def _bound(sides: str, others: str) -> frozenset[str]:
    ends = ("", " bound", " limit", " time", " end", " hours", " cycles")
    names = {side + end for side in word_set(sides) for end in ends}
    return (
        word_set(others)
        | names
        | {f"{start} {side}" for side in word_set(sides) for start in ("time", "interval")}
    )


ROLES = {
    "lower": _bound("lower, left, start, from", "xl, time1, low, lo, lb"),
    "upper": _bound("upper, right, end, to, stop", "xr, time2, high, hi, ub"),
    "inspected": word_set("last inspected, last inspection, last inspection time"),
    "status": ONE_IS_FAILED
    | ONE_IS_CENSORED
    | word_set(
        "status, state, f s, s f, f c, f or s, state f or s, state f s, condition f or s, c, cens, censor, "
        "censoring, censor code, censoring code, censor type, censoring type, censoring indicator, "
        "censor flag, censor indicator, event type, failure status, delta"
    ),
    "count": word_set(
        "count, counts, n, freq, frequency, quantity, qty, number, number in state, number in group, "
        "number of units, no of units, units, unit count, pieces"
    ),
    "covariate": word_set("covariate"),
}
_EXACT = TIME.union(FAILURES, SURVIVORS, *ROLES.values(), {"x"})


def key(title: str) -> str:
    """The title's words in lower case, without a unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", tidy(title[:200]))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", spaced).lower()))


def is_known(title: str) -> bool:
    return key(title) in _EXACT


def names_time(title: str) -> bool:
    return not TIME.isdisjoint(key(title).split())


def names_label(title: str) -> bool:
    name = key(title)
    words = name.split()
    if not words:
        return "#" in title
    numbered = words[0] in LABELS and words[-1] in ("number", "num")
    return name in LABELS or numbered or words[-1] in ("id", "no") or name == "unnamed 0"


def names_truncation(title: str) -> bool:
    """Whether the title has the word itself, in any form."""
    return bool(re.search(r"\b(l|r|left|right)?trunc", key(title)))


def is_only_truncation(title: str) -> bool:
    """Whether the title has that word, and none that could make it something else."""
    others = set(key(title).split()) - TIME - UNITS - _LINKS
    return names_truncation(title) and len(others) == 1


def truncation_side(title: str) -> str | None:
    """The role, `entry` or `truncated_at`, that the title clearly gives its column."""
    name = key(title)
    if names_truncation(title):
        left = re.search(r"\b(left|lower\b|l\b|ltrunc|entry\b)", name)
        right = re.search(r"\b(right|upper\b|r\b|rtrunc)", name)
        if name in ("truncated at", "truncatedat") or (right and not left):
            return "truncated_at"
        return "entry" if left and not right else None
    if name in ("tl", "tr"):
        return "entry" if name == "tl" else "truncated_at"
    rest = set(name.split()) - TIME - UNITS - _LINKS
    return "entry" if len(rest) == 1 and rest <= _ENTRY and "#" not in title else None


def unit_of_time(title: str) -> str | None:
    """The unit that the title states, in brackets or not."""
    words = {*key(title).split(), *re.findall(r"[a-z]+", title.lower())}
    found = [unit for unit, spellings in _UNITS_OF_TIME.items() if words & spellings]
    return found[0] if len(found) == 1 else None


def is_unit(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in UNITS or bool(re.fullmatch(r"[(\[][^\d].*[)\]]", cell))
