"""Questions about a file that can be read in more than one way, and the options that settle them."""

import json
import shlex
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from tracker.errors import InputError
from tracker.reading.options import Reading

# A file that can be read in more than one way, and the options that settle it.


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


# From a question to the whole readings that answer it. Each is tried first, so that what is offered works.


MOST_OFFERS = 12  # offers; beyond that, the less likely ones stop short of their next question
TRIALS = 60

# Reads the file in this way, and gives something that is equal for equal datasets.
Trial = Callable[[Reading], Hashable]


class _Path(NamedTuple):
    """The answers so far."""

    choices: tuple[Choice, ...]
    reading: Reading

    def then(self, question: Question) -> list["_Path"]:
        return [_Path((*self.choices, each), self.reading.changed(each.options)) for each in question.choices]

    @property
    def words(self) -> str:
        """Without the answers that a later one took back."""
        given = ({name: value for name, value in each.options.items() if value} for each in self.choices)
        standing = [
            each
            for each, own in zip(self.choices, given, strict=True)
            if self.reading.changed(own) == self.reading
        ]
        return "; and ".join(each.words for each in standing or self.choices[-1:])


def with_offers(question: Question, reading: Reading, trial: Trial | None) -> InputError:
    """Without a `trial`, as for a large file, each offer answers this question alone."""
    waiting = _Path((), reading).then(question)
    offers: list[Offer] = []
    faults: list[str] = []
    tried, datasets = {reading}, set()
    while waiting and trial and len(tried) < TRIALS:
        if (path := waiting.pop(0)).reading in tried:
            continue
        tried.add(path.reading)
        try:
            if (dataset := trial(path.reading)) not in datasets:
                datasets.add(dataset)
                offers.append(Offer(path.words, path.reading))
        except InputError as error:
            further = path.then(error) if isinstance(error, Question) else []
            if not further and not offers:  # a slip in the file may be all that rules out the likeliest
                faults.append(f"If {path.words}, there is a fault: {error}")
            elif len(offers) + len(further) + len(waiting) <= MOST_OFFERS * (1 if offers else 1.5):
                waiting[:0] = further
            elif further:
                offers.append(Offer(f"{path.words} (a further question follows)", path.reading))
    offers += [Offer(path.words, path.reading) for path in waiting]
    problem = "\n".join([question.problem, *faults[:2]])
    return Ambiguity(problem, offers) if offers else InputError(problem)
