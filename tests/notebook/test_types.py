"""What an editor knows of the public API."""

import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_overloads

import pytest

import tracker
from scripts import result_keys
from tests.support import ROOT

PROGRAM = """
from typing import assert_type

import tracker

fit = tracker.fit([1.0, 2.0], model="weibull", components=2, seed=1, status_column="state")
assert_type(fit["verdict"], str | None)
assert_type(fit["roots"][0]["params"], dict[str, float])
assert_type(fit.distribution(1).sf(2.0), float)
assert_type(tracker.distribution("last").mean(), float)
assert_type(tracker.fit("lots.csv", group_by="lot")[0]["group_test"]["df"], int | None)
assert_type(tracker.refit(1, "june.csv")["refit"]["moved"], bool | None)
assert_type(tracker.select("a.csv")[0]["bic"], float | None)
assert_type(tracker.predict(1)[0]["notes"], list[str])
assert_type(tracker.read("a.csv")["pooled"], list[str])
assert_type(tracker.run("spec.toml")["pending"], int)
assert_type(tracker.run("spec.toml", dry_run=True)["attempts"], int)
history = tracker.History()
assert_type(history.fits(tag="pumps")[0]["b10"], float | None)
assert_type(history.audit(1)["seal"], str | None)
assert_type(history.audit(1)["chosen"], int | None)
fit.to_frame(), history.fits().to_frame()
as_released: dict[str, object] = fit

# Each of these is a mistake, or its comment would be one.
tracker.fitt([1.0])  # type: ignore[attr-defined]
tracker.fit([1.0], componets=2)  # type: ignore[call-overload]
fit.to_fram()  # type: ignore[attr-defined]
fit["roots"][0]["parms"]  # type: ignore[typeddict-item]
history.fits()[0]["b100"]  # type: ignore[typeddict-item]
"""

# The libraries are passed over, which spares most of the time.
CONFIG = f"""
[mypy]
mypy_path = {ROOT}
follow_imports = silent
no_site_packages = True
ignore_missing_imports = True
warn_unused_ignores = True
cache_dir = /dev/null
"""


def test_mypy_knows_keys_and_methods():
    Path("program.py").write_text(PROGRAM)
    Path("mypy.ini").write_text(CONFIG)
    checked = subprocess.run([sys.executable, "-m", "mypy", "program.py"], capture_output=True, text=True)
    assert checked.stdout.startswith("Success"), checked.stdout + checked.stderr


def test_the_keys_are_current():
    assert result_keys.STUB.read_text() == result_keys.stub(), "Run `python -m scripts.result_keys`."


def test_nothing_public_returns_any():
    public = [*(getattr(tracker, name) for name in tracker.__all__), *vars(tracker.History).values()]
    for function in filter(inspect.isfunction, public):
        assert "Any" not in str(function.__annotations__["return"]).replace("dict[str, typing.Any]", "")


def keywords(function):
    found = set()
    for each in inspect.signature(function).parameters.values():
        found |= (
            set(each.annotation.__args__[0].__annotations__) if each.kind is each.VAR_KEYWORD else {each.name}
        )
    return found


@pytest.mark.parametrize("function", [tracker.fit, tracker.read, tracker.run, tracker.History.fits])
def test_overloads_take_what_their_function_does(function):
    overloads = get_overloads(function)
    assert len(overloads) > 1
    assert all(keywords(each) == keywords(function) for each in overloads)
