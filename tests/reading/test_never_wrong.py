"""The reader gives the right dataset, or asks and offers it. TABLES=5000 runs the whole study."""

import os
from collections import Counter

import pytest

from tests.reading.support import printed, read
from tests.reading.tables import table
from tracker import InputError
from tracker.data.needs import Needs

TABLES = int(os.environ.get("TABLES", 160))
WEIBULL = Needs("Weibull", above=0)


def outcome(content, truth, options=None, depth=0):
    """How the right dataset is reached, through the options that the messages print."""
    try:
        found = read(content, WEIBULL, **options or {})
    except InputError as error:
        for place, offer in enumerate(printed(error) if depth < 4 else ()):
            if (then := outcome(content, truth, offer, depth + 1)) not in ("wrong", "not offered"):
                return (
                    "after a further question"
                    if then != "at once"
                    else "offered"
                    if place
                    else "offered first"
                )
        return "not offered"
    return "at once" if found.observations.hash == truth.hash else "wrong"


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_it_is_right_or_offers_the_right_reading(part):
    found = {seed: outcome(*table(seed)) for seed in range(part, TABLES, 4)}
    tally = Counter(found.values())
    print(dict(tally))
    assert not {seed: how for seed, how in found.items() if how in ("wrong", "not offered")}
    assert tally["at once"] > len(found) / 10  # asking always would be no reader


def test_a_misreading_would_be_found():
    content, truth = "time,status\n5,F\n6,S\n", read("time\n5\n6\n").observations
    assert outcome(content, truth) == "wrong"
    assert outcome(content.replace("F", "1").replace("S", "0"), truth) == "not offered"
