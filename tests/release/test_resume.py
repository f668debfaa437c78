"""One fixture is a database of four batches that Ctrl-C stopped in release 0.1, and the other is what each of
their fits gave when left undisturbed. They are never remade.

Batches 1 to 3 have finished and pending fits of every model. Batch 4 has finished fits, pending fits, and
simulations from every model that are not yet drawn.
"""

import gzip
from pathlib import Path

import pytest

import tracker
from tests.release.surface import FORMATS, outcome, released

pytestmark = pytest.mark.slow

MODELS = {
    *[(name, count) for name in ("weibull", "lognormal", "normal", "power-law") for count in (1, 2)],
    *[(f"{name}-{end}", 1) for name in ("gumbel", "gev") for end in ("min", "max")],
    *[(name, 1) for name in ("weibull3", "frechet3", "perturbed-weibull")],
}
REPLAYED = (2, 14, 15, 49, 58)  # finished by the release: a mixture, gev-min, perturbed, frechet3, power-law


def differences(found, expected, path):
    """Later versions may add keys."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            yield from differences(found.get(key, "gone"), value, f"{path}.{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for position, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, f"{path}[{position}]")
    elif found != (pytest.approx(expected, rel=1e-6, abs=1e-9) if isinstance(expected, float) else expected):
        yield f"{path} was {expected}, is {found}"


@pytest.fixture
def history(cli):
    Path("tracker.db").write_bytes(
        gzip.decompress((FORMATS / "release-0.1-interrupted.sqlite.gz").read_bytes())
    )
    cli.text("db", "upgrade")
    return tracker.History()


def test_interrupted_batches_end_as_if_undisturbed(history, cli):
    done = history.fits(state="done")
    assert {(row["model"], row["components"]) for row in done if row["chosen"]} == MODELS
    pending = history.fits(state="pending")
    assert {(row["model"], row["components"]) for row in pending} == MODELS
    assert any(row["dataset"] is None for row in pending)
    for batch in (4, 3, 2, 1):
        status = cli.json("resume")
        assert (status["batch"], status["pending"], status["failed"]) == (batch, 0, 0)
    undisturbed = released("undisturbed")
    # It was pending, and one Weibull lies 2.72 below its two: the release's verdict took no account of that.
    undisturbed["31"]["verdict"] = "ambiguous"
    for fit in ("23", "25", "39", "41"):  # these were pending too, and ran only the starts that were given
        assert history.show(int(fit))["concerns"] == ["unsearched"]
        undisturbed[fit]["verdict"] = "ambiguous"
    changed = [
        difference
        for fit, expected in undisturbed.items()
        for difference in differences(outcome(history, int(fit)), expected, f"fit {fit}")
    ]
    assert not changed, "\n".join(changed[:20])
    checked = cli.json("db", "check")
    assert (checked["ok"], checked["checked"]) == (True, len(undisturbed))
    for fit in REPLAYED:
        replayed = cli.json("replay", fit)
        assert replayed["agrees"], fit
        assert replayed["verdict"]["replayed"] == undisturbed[str(fit)]["verdict"], fit
