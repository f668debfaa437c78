"""The database and the archive that release 0.2 left must go on working.

The database has a batch that Ctrl-C stopped, and one in the queue whose simulations are not yet drawn.
"""

import pytest

from tests.release.recorded import FORMATS, answer, lab, recorded, require_close

pytestmark = pytest.mark.slow

INTERRUPTED, QUEUED = 50, 51


@pytest.fixture
def stored(tmp_path):
    with lab(tmp_path, stored=True):
        yield


def require_undisturbed(batch):
    for command, then in recorded("undisturbed")[str(batch)].items():
        require_close(answer(command), then)


def test_unfinished_batches_end_as_if_undisturbed(stored):
    assert [answer(f"status {batch}")["state"] for batch in (INTERRUPTED, QUEUED)] == [
        "interrupted",
        "queued",
    ]
    assert answer(f"resume {INTERRUPTED} --workers 0")["state"] == "done"
    require_undisturbed(INTERRUPTED)
    assert [taken["batch"] for taken in answer("agent --once --workers 0")] == [QUEUED]
    require_undisturbed(QUEUED)
    assert answer("db check")["ok"]


def test_every_fit_replays(stored):
    fits = answer("fits --state done")
    assert len(fits) > 50
    for fit in fits:
        replayed = answer(f"replay {fit['fit']}")
        assert replayed["agrees"], fit
        assert replayed["verdict"]["stored"] == fit["verdict"], fit


def test_the_archive_is_imported_with_its_seals(db, cli):
    imported = cli.json("import", FORMATS / "release-0.2-archive.jsonl.gz")
    audits = (cli.json("audit", each["fit"]) for each in imported["fits"])
    assert {audit["uuid"]: audit["seal"] for audit in audits} == recorded("seals")
    checked = cli.json("db", "check")
    assert (checked["ok"], checked["sealed"], checked["unsealed"]) == (True, len(recorded("seals")), [])
