"""What a column's title says that it holds."""

import re
from functools import lru_cache

from tracker.reading.notation import vocabulary as words
from tracker.reading.notation.cells import tidy

_TIME_OR_UNIT = words.TIME | words.UNITS | frozenset().union(*words.UNITS_OF_TIME.values())
_EXACT = words.TIME.union(
    words.FAILURES, words.SURVIVORS, words.STATUS, words.COUNT, words.LAST_INSPECTED, {"x", "covariate"}
)


@lru_cache(4096)
def key(title: str) -> str:
    """The title's words in lower case, without a unit in brackets."""
    spaced = re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z]{2})|(?<=[a-z])(?=[A-Z][a-z])", " ", tidy(title[:200]))
    return " ".join(re.findall(r"[^\W_]+", words.plain(re.sub(r"\(.*?\)|\[.*?\]", " ", spaced))))


@lru_cache(4096)
def _words(title: str) -> tuple[str, ...]:
    return (*key(title).split(), *re.findall(r"\b([^\W\d]{4,})\d+\b", key(title)))


def has(title: str, any_of: frozenset[str]) -> bool:
    """Whether the title has one of these words, with or without a number after it."""
    return not any_of.isdisjoint(_words(title))


def is_known(title: str) -> bool:
    """Whether a line with this cell is likely to be the header. A lone L or R is as likely to be a status."""
    return key(title) in _EXACT or (len(key(title)) > 1 and bound_side(title) is not None)


def names_time(title: str) -> bool:
    return not words.TIME.isdisjoint(key(title).split()) or key(title) in words.LONE_TIME


@lru_cache(4096)
def names_life(title: str) -> bool:
    """Whether it names a time, and no word makes that some other time than the life, as in Cure time."""
    own = set(key(title).split())
    strong = own & words.TIME - words.WEAK_TIME or (own & words.WEAK_TIME and own & words.OF_LIFE)
    until = bool(own & words.TIME) and key(title).split()[1:2] == ["to"] and not names_start(title)
    return until or (bool(strong) and own <= _TIME_OR_UNIT | words.LINKS | words.OF_LIFE)


@lru_cache(4096)
def names_label(title: str) -> bool:
    name = key(title)
    own = name.split()
    if not own:
        return "#" in title
    numbered = own[0] in words.LABELS | words.NAMES and own[-1] in ("number", "num", "nr", "code")
    return name in words.LABELS | words.NAMES or numbered or own[-1] in ("id", "no") or name == "unnamed 0"


@lru_cache(4096)
def hints_count(title: str) -> bool:
    """Lot number names a lot, and Lot size counts one."""
    own = key(title).split()
    if len(own) > 1 and own[-1] in ("number", "num"):
        return False
    sized = own[-1:] == ["size"] and has(title, words.GROUPS | words.LABELS)
    return sized or own[:2] == ["no", "of"] or has(title, words.COUNT_HINTS | words.INSPECTED)


@lru_cache(4096)
def describes(title: str) -> bool:
    """Whether it names something that a unit has or bears, and nothing of how or when it ended."""
    if has(title, words.MONEY):
        return True
    if hints_count(title) or names_start(title) or has(title, words.STATUS_HINTS | words.FAILING):
        return False
    if has(title, words.TIME - {"age"}) or has(title, words.ENDS - {"to"}):
        return False
    kinds = words.GROUPS | words.STRESSES | words.TRAITS | words.CALENDAR | words.NAMES | words.REMARKS
    return names_label(title) or has(title, kinds) or bool(re.search(r"°|\b(Hz|kV|MPa|psi)\b", title))


def names_start(title: str) -> bool:
    return any(word.startswith(words.BEGINNINGS) for word in key(title).split())


def _bound_word(title: str) -> str | None:
    """The one word of a title such as Hours Lower that is neither a unit nor "bound"."""
    own = [word for word in key(title).split() if word not in _TIME_OR_UNIT | words.OF_BOUND]
    own = own[:1] if own[1:] == ["end"] else own
    return own[0] if len(own) == 1 else None


@lru_cache(4096)
def bound_side(title: str) -> str | None:
    """The role, `lower` or `upper`, that the title gives its column if another has the other."""
    word = _bound_word(title)
    if word in words.LOWER | words.STARTS:
        return "lower"
    return "upper" if word in words.UPPER | words.ENDS else None


def encloses(title: str) -> bool:
    """Lower and upper can only enclose a failure. Start and end may be those of the watch on a unit."""
    return _bound_word(title) in words.LOWER | words.UPPER


def as_quantity(title: str) -> str | None:
    """The title, unless it only stands for a missing one or names no quantity."""
    return None if re.fullmatch(r"column \d+|x|failures?|failed|", title.lower()) else title


def without_side(title: str) -> str | None:
    """What a bound is of: Hours, for Hours Upper."""
    sides = words.LOWER | words.UPPER | words.STARTS | words.ENDS | words.OF_BOUND
    kept = [word for word in re.split(r"[\s_]+", title) if words.plain(word) not in sides]
    return " ".join(kept).strip("()[]") or None


@lru_cache(4096)
def names_truncation(title: str) -> bool:
    """Whether the title has the word itself, in any form."""
    return bool(re.search(r"\b(l|r|left|right)?trunc", key(title)))


def is_only_truncation(title: str) -> bool:
    """Whether the title has that word, and none that could make it something else."""
    others = set(key(title).split()) - words.TIME - words.UNITS - words.OF_ENTRY
    return names_truncation(title) and len(others) == 1


@lru_cache(4096)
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
    rest = set(name.split()) - words.TIME - words.UNITS - words.OF_ENTRY
    return "entry" if len(rest) == 1 and rest <= words.ENTRY and "#" not in title else None


def unit_of_time(title: str) -> str | None:
    """The unit that the title states, in brackets or not."""
    own = {*key(title).split(), *re.findall(r"[a-z]+", title.lower())}
    found = [unit for unit, spellings in words.UNITS_OF_TIME.items() if own & spellings]
    return found[0] if len(found) == 1 else None


def is_unit(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in words.UNITS or bool(re.fullmatch(r"[(\[][^\d].*[)\]]", cell))


def is_cumulative(title: str) -> bool:
    return has(title, words.CUMULATIVE)
