"""Questions about a file that can be read in more than one way, and the options that settle them.

Any step of reading may raise a `Question`. `with_offers` reads the file again with each answer, follows any
further questions, and builds the `Ambiguity` that the user sees, so that every reading which is offered
works.

This module does not import NumPy, so a front end can catch an `Ambiguity` without a slow start.
"""

import json
import shlex
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from tracker.errors import InputError
from tracker.reading.options import Reading

MOST_OFFERS = 12  # beyond this number, the less likely offers stop short of their next question
TRIALS = 60  # the most times that a file is read to answer one question

# A trial reads the file in the given way, and returns a value that is equal for equal datasets.
Trial = Callable[[Reading], Hashable]


class Choice(NamedTuple):
    """One answer to a `Question`: what it asserts about the file, and the options that say so."""

    words: str  # a clause that says what would then be so
    options: Mapping[str, Any]  # for `Reading.changed`


class Question(InputError):
    """A doubt about a file, with its possible answers, the likeliest first. Users see an `Ambiguity` instead."""

    def __init__(self, problem: str, choices: Sequence[Choice]) -> None:
        super().__init__(problem)
        self.problem, self.choices = problem, choices


class Offer(NamedTuple):
    """One complete way to read the file, with every option that it needs."""

    words: str
    reading: Reading


def as_flags(reading: Reading) -> str:
    """Spell the options of a reading as they would be typed in a shell."""
    return shlex.join(reading.typed())


def as_keys(reading: Reading) -> str:
    """Spell the options of a reading as keys of a spec, one to a line, indented to suit `Ambiguity.worded`."""
    return "\n     ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in reading.given.items()
    )


class Ambiguity(InputError):
    """The error that tells a user that a file is ambiguous, and offers the ways to read it."""

    def __init__(self, problem: str, offers: Sequence[Offer]) -> None:
        super().__init__(problem, offers)
        self.problem, self.offers = problem, offers

    def worded(self, spell: Callable[[Reading], str]) -> str:
        """Return the problem and its numbered offers. `spell` writes each offer's options for a front end."""
        lines = [
            f"  {number}. If {offer.words}:\n     {spell(offer.reading)}"
            for number, offer in enumerate(self.offers, 1)
        ]
        return "\n".join([self.problem, *lines])

    def __str__(self) -> str:
        return self.worded(as_flags)


class _Answers(NamedTuple):
    """The answers given to successive questions, and the reading that results from them."""

    choices: tuple[Choice, ...]
    reading: Reading

    def then(self, question: Question) -> list["_Answers"]:
        """Continue with each possible answer to a further question."""
        return [
            _Answers((*self.choices, each), self.reading.changed(each.options)) for each in question.choices
        ]

    @property
    def words(self) -> str:
        """What the answers assert, leaving out any that a later answer took back."""
        given = ({name: value for name, value in each.options.items() if value} for each in self.choices)
        standing = [
            each
            for each, own in zip(self.choices, given, strict=True)
            if self.reading.changed(own) == self.reading
        ]
        return "; and ".join(each.words for each in standing or self.choices[-1:])


def with_offers(question: Question, reading: Reading, trial: Trial | None) -> InputError:
    """Turn a question into the error to raise, with an offer for each reading that works.

    `trial` reads the file in a given way. Answers that give the same dataset are offered once. If no answer
    works, the result is a plain `InputError` that says why. Without a `trial`, as for a large file, nothing
    is tried and each offer answers only this question.
    """
    waiting = _Answers((), reading).then(question)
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
            room = MOST_OFFERS if offers else 1.5 * MOST_OFFERS
            if not further and not offers:  # a slip in the file may be all that rules out the likeliest
                faults.append(f"If {path.words}, there is a fault: {error}")
            elif len(offers) + len(further) + len(waiting) <= room:
                waiting[:0] = further
            elif further:
                offers.append(Offer(f"{path.words} (a further question follows)", path.reading))
    offers += [Offer(path.words, path.reading) for path in waiting]
    problem = "\n".join([question.problem, *faults[:2]])
    return Ambiguity(problem, offers) if offers else InputError(problem)
