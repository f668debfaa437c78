"""What an editor knows of the public API."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_overloads

import pytest

import tracker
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

tracker.select("a.csv", fix={"shape": 2}, solvers="em", failed=1, only={"lot": "A"}, starts=None)
# Each of these is a mistake, or its comment would be one.
tracker.fitt([1.0])  # type: ignore[attr-defined]
tracker.fit([1.0], componets=2)  # type: ignore[call-overload]
tracker.select("a.csv", colum="hours")  # type: ignore[call-arg]
tracker.forecast(1, horizon="a year")  # type: ignore[arg-type]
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


@pytest.mark.slow
def test_mypy_knows_keys_and_methods():
    Path("program.py").write_text(PROGRAM)
    Path("mypy.ini").write_text(CONFIG)
    checked = subprocess.run([sys.executable, "-m", "mypy", "program.py"], capture_output=True, text=True)
    assert checked.stdout.startswith("Success"), checked.stdout + checked.stderr


def test_nothing_public_returns_any():
    public = [*(getattr(tracker, name) for name in tracker.__all__), *vars(tracker.History).values()]
    for function in filter(inspect.isfunction, public):
        assert "Any" not in str(function.__annotations__["return"]).replace("dict[str, typing.Any]", "")


@pytest.mark.parametrize("function", [tracker.fit, tracker.read, tracker.run, tracker.History.fits])
def test_overloads_take_what_their_function_does(function):
    stub = ast.parse((ROOT / "tracker" / "operations" / "keys.pyi").read_text())
    (gathered,) = (each for each in stub.body if getattr(each, "name", None) == function.__name__)
    overloads = get_overloads(function)
    assert len(overloads) > 1
    for each in overloads:
        named = inspect.signature(each).parameters.keys() - {"options"}
        assert (
            named | {line.target.id for line in gathered.body}
            == inspect.signature(function).parameters.keys()
        )
