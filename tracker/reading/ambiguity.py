"""A file that can be read in more than one way, and the options that settle it."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from tracker.errors import InputError
from tracker.reading.options import Reading


class Choice(NamedTuple):
    """One answer to one question."""

    words: str  # a clause that says what would then be so
    options: Mapping[str, Any]  # for `Reading.changed`


class Question(InputError):
    """What the reader raises in doubt, with the likeliest choice first. `offers` makes it an `Ambiguity`."""

    def __init__(self, problem: str, choices: Sequence[Choice]) -> None:
        super().__init__(problem)
        self.problem, self.choices = problem, choices


class Offer(NamedTuple):
    """One way to read the file, with every option that it needs."""

    words: str
    reading: Reading


def as_flags(reading: Reading) -> str:
    return shlex.join(reading.typed())


def as_keys(reading: Reading) -> str:
    """As a spec has them, a line each."""
    return "\n     ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in reading.given.items()
    )


class Ambiguity(InputError):
    """The question as the user gets it."""

    def __init__(self, problem: str, offers: Sequence[Offer]) -> None:
        super().__init__(problem, offers)
        self.problem, self.offers = problem, offers

    def worded(self, spell: Callable[[Reading], str]) -> str:
        lines = [
            f"  {number}. If {offer.words}:\n     {spell(offer.reading)}"
            for number, offer in enumerate(self.offers, 1)
        ]
        return "\n".join([self.problem, *lines])

    def __str__(self) -> str:
        return self.worded(as_flags)
