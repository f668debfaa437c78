"""Failure modes as the data record them: a name, several names joined by | for one of those, or "" for unknown."""

from collections.abc import Iterable, Sequence

import numpy as np

from tracker.arrays import Ints, Texts

EITHER = "|"


def _place(name: str) -> tuple[bool, int, str]:
    number = name.isascii() and name.isdecimal() and len(name) < 19
    return not number, int(name) if number else 0, name


def named_in(labels: Iterable[str]) -> tuple[str, ...]:
    """The causes that these labels name, in order: whole numbers by their size, and then words."""
    names = {name.strip() for label in set(labels) for name in label.split(EITHER)}
    return tuple(sorted(names - {""}, key=_place))


def spelled(label: str) -> str:
    """One spelling for each set of causes."""
    return EITHER.join(named_in([label]))


def suspects(labels: Texts, causes: Sequence[str]) -> Ints:
    """For each label, a bit for each cause that it allows. An unknown cause may be any."""
    bits = {
        label: sum(1 << causes.index(name) for name in named_in([label]) or causes) for label in set(labels)
    }
    return np.array([bits[label] for label in labels], dtype=np.int64)
