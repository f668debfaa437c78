"""From a question to the whole readings that answer it. Each is tried first, so that what is offered works."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from tracker.errors import InputError
from tracker.reading.ambiguity import Ambiguity, Choice, Offer, Question
from tracker.reading.options import Reading

MOST = 12  # offers; beyond that, the less likely ones stop short of their next question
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


def ambiguity(question: Question, reading: Reading, trial: Trial | None) -> InputError:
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
            elif len(offers) + len(further) + len(waiting) <= MOST * (1 if offers else 1.5):
                waiting[:0] = further
            elif further:
                offers.append(Offer(f"{path.words} (a further question follows)", path.reading))
    offers += [Offer(path.words, path.reading) for path in waiting]
    problem = "\n".join([question.problem, *faults[:2]])
    return Ambiguity(problem, offers) if offers else InputError(problem)
