"""Questions about a file that can be read in more than one way, and the options that settle them.

Any step of reading may raise a `Question`. `with_offers` reads the file again with each answer, follows any
further questions, and builds the `Ambiguity` that the user sees, so that every reading which is offered
works.

This module does not import NumPy, so a front end can catch an `Ambiguity` without a slow start.
"""

import json
import shlex
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from tracker.errors import InputError
from tracker.reading.options import Reading

MOST_OFFERS = 5  # readings that one question lists
TRIALS = 60  # the most times that a file is read to answer one question
OTHERWISE = "For another reading, change these options or add others. `tracker read --help` lists them."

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
        return "\n".join([self.problem, *lines, OTHERWISE])

    def __str__(self) -> str:
        return self.worded(as_flags)


class _Answers(NamedTuple):
    """The answers given to successive questions, and the reading before the first answer and after each."""

    choices: tuple[Choice, ...]
    readings: tuple[Reading, ...]

    @property
    def words(self) -> str:
        """What the answers assert, leaving out any that a later answer took back or said again."""
        standing = []
        for place, (words, options) in enumerate(self.choices, 1):
            given = {name: value for name, value in options.items() if value}
            repeated = any(options.items() < later.options.items() for later in self.choices[place:])
            if not repeated and self.readings[-1].changed(given) == self.readings[-1]:
                standing.append(words)
        return "; and ".join(standing) or self.choices[-1].words


@dataclass
class _Trials:
    """Reads a file with the answers to its questions, and remembers the dataset or the error that each gave."""

    trial: Trial | None
    results: dict[Reading, Hashable]
    faults: list[str] = field(default_factory=list)  # why the likeliest answers fail, as a slip can make them

    def result(self, answers: _Answers) -> Hashable:
        """Return the dataset or the error that the answers lead to. An untried reading is taken to work."""
        reading = answers.readings[-1]
        if self.trial and reading not in self.results and len(self.results) < TRIALS:
            try:
                self.results[reading] = self.trial(reading)
            except InputError as error:
                is_first = all(isinstance(each, InputError) for each in self.results.values())
                if is_first and not getattr(error, "choices", None):
                    self.faults.append(f"If {answers.words}, there is a fault: {error}")
                self.results[reading] = error
        return self.results.get(reading, reading)

    def following(self, answers: _Answers) -> Iterator[_Answers]:
        """Continue with each answer to the next question that can lead to a dataset."""
        for choice in getattr(self.result(answers), "choices", ()):
            reading = answers.readings[-1].changed(choice.options)
            further = _Answers((*answers.choices, choice), (*answers.readings, reading))
            if reading not in answers.readings and self.completed(further):
                yield further

    def completed(self, answers: _Answers) -> _Answers | None:
        """Give the likeliest answer to every further question. Returns None if no answers lead to a dataset."""
        if not isinstance(self.result(answers), InputError):
            return answers
        return next(map(self.completed, self.following(answers)), None)

    def distinct(self, several: Iterable[_Answers]) -> list[_Answers]:
        """Keep only the first of any answers that give the same dataset."""
        first: dict[Hashable, _Answers] = {}
        for answers in several:
            first.setdefault(self.result(answers), answers)
        return list(first.values())


def with_offers(question: Question, reading: Reading, trial: Trial | None) -> InputError:
    """Turn a question into the error to raise, with an offer for each of the likeliest readings that work.

    `trial` reads the file in a given way. An answer that leads to a further question is replaced by the answers
    to that question, if there is room. If no answer works, the result is a plain `InputError` that says why.
    Without a `trial`, as for a large file, nothing is tried and each offer answers only this question.
    """
    trials = _Trials(trial, {reading: question})
    listed, place = [_Answers((), (reading,))], 0
    while place < len(listed):
        further = list(islice(trials.following(listed[place]), MOST_OFFERS))
        longer = trials.distinct([*listed[:place], *further, *listed[place + 1 :]])
        if further and len(longer) <= MOST_OFFERS:
            listed = longer
        else:
            place += 1
    problem = "\n".join([question.problem, *trials.faults[:2]])
    if not (likeliest := trials.completed(listed[0])):
        return InputError(problem)
    offers = []
    for answers in trials.distinct([likeliest, *listed])[:MOST_OFFERS]:
        remark = " (a further question follows)" if isinstance(trials.result(answers), Question) else ""
        offers.append(Offer(answers.words + remark, answers.readings[-1]))
    return Ambiguity(problem, offers)
