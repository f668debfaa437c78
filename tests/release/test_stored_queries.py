"""Every query on a database that release 0.2 made must print what the release printed."""

import pytest

from tests.release.recorded import answer, lab, parsed, recorded, require_close, require_same, run

QUERIES = recorded("queries")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with lab(tmp_path_factory.mktemp("stored"), stored=True) as made:
        return made


@pytest.fixture(autouse=True)
def within(folder, own_folder, monkeypatch):
    monkeypatch.chdir(folder)


def pairs(command, printed):
    """For each format, what the command prints now and what it printed then."""
    for output, then in printed.items():
        now = run(f"{command} --format {output}")
        assert now.status == then["status"], now.err
        yield parsed(now.out, output), parsed(then["out"], output)


@pytest.mark.parametrize("command", QUERIES["read"])
def test_what_is_stored_is_printed_to_the_last_digit(command):
    for now, then in pairs(command, QUERIES["read"][command]):
        require_same(now, then)


@pytest.mark.parametrize("command", QUERIES["computed"])
def test_what_is_computed_on_demand_agrees(command):
    for now, then in pairs(command, QUERIES["computed"][command]):
        require_close(now, then)


def test_every_seal_is_the_recorded_one_and_holds():
    for uuid, seal in recorded("seals").items():
        assert answer(f"audit uuid:{uuid} --seal {seal}")["seal"] == seal
    checked = answer("db check")
    assert (checked["ok"], checked["sealed"], checked["unsealed"]) == (True, len(recorded("seals")), [])
