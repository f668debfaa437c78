"""Release 0.2's commands must take the same arguments, options and choices, within the same limits."""

import pytest

from tests.release.recorded import lab, recorded, run
from tests.release.surface import commands
from tracker.cli.main import application

RELEASED = recorded("commands")


@pytest.fixture(scope="module")
def current():
    return commands(application())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with lab(tmp_path_factory.mktemp("options"), stored=True) as made:
        return made


@pytest.fixture(autouse=True)
def within(folder, own_folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.delenv("TRACKER_TOKEN", raising=False)
    monkeypatch.setenv("COLUMNS", "200")


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_a_command_takes_what_it_took(words, current):
    then, now = RELEASED["commands"][words], current[words]
    count = len(then["arguments"])
    assert now["arguments"][:count] == then["arguments"]
    assert {name: now["options"].get(name) for name in then["options"]} == then["options"]
    added = [
        *now["arguments"][count:],
        *(now["options"][name] for name in now["options"].keys() - then["options"]),
    ]
    assert not any(each["required"] for each in added)


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_a_command_has_help_that_names_its_options(words):
    printed = run(f"{words.removeprefix('tracker')} --help")
    assert printed.status == 0
    assert not [name for name in RELEASED["commands"][words]["options"] if name not in printed.out]


@pytest.mark.slow
@pytest.mark.parametrize("command", RELEASED["accepted"])
def test_a_choice_is_still_accepted(command):
    printed = run(command)
    assert printed.status == 0, printed.err


@pytest.mark.parametrize("command", RELEASED["refused"])
def test_bad_input_is_still_refused(command):
    """The wording may change, but it must mention the value, the limit or the remedy."""
    printed = run(command)
    assert (printed.status, printed.out) == (2, "")
    assert RELEASED["refused"][command] in printed.err
