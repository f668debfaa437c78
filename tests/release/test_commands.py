"""The fixture holds release 0.1's commands, arguments and options. It is never remade."""

import pytest

from tests.release.surface import commands, released
from tracker.cli.main import application

RELEASED = released("commands")
MADE_REPEATABLE = {"--failed"}  # given once, each does what it did
MADE_OPTIONAL = {"tracker compare", "tracker db prune"}  # whose arguments an option can replace


@pytest.fixture(scope="module")
def current():
    return commands(application())


@pytest.mark.parametrize("words", RELEASED)
def test_a_command_takes_what_it_took(words, current):
    then, now = RELEASED[words], current[words]
    count = len(then["arguments"])
    arguments = [
        {**each, "required": False} if words in MADE_OPTIONAL else each for each in then["arguments"]
    ]
    assert now["arguments"][:count] == arguments
    for name, option in then["options"].items():
        assert name in now["options"]
        expected = {**option, "repeatable": True} if name in MADE_REPEATABLE else option
        assert {key: now["options"][name].get(key) for key in option} == expected, name
    added = [
        *now["arguments"][count:],
        *(now["options"][name] for name in now["options"].keys() - then["options"]),
    ]
    assert not any(each["required"] for each in added)
