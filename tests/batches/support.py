"""Batches to disturb, and the program with its timers shortened."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
import pytest

import tracker
from scripts.outcomes import contents
from tests.support import ROOT, until

SPEC = """
seed = 7
[[datasets]]
n = 40
replicates = 24
simulate = { components = 2, params = { shape1 = 2, scale1 = 3, weight1 = 0.5, shape2 = 3, scale2 = 0.9 } }
[[fits]]
components = [1, 2]
starts = 20
"""
FITS = 48
SMALL = {
    "seed": 1,
    "datasets": {"n": 12, "replicates": 2, "simulate": {"params": {"shape": 2, "scale": 3}}},
    "fits": {"model": "exponential", "starts": 2, "probes": False, "tests": []},
}
slow_on_postgres = pytest.mark.parametrize(
    "db", ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)], indirect=True
)
# A shell's background job inherits the signal ignored.
HEEDS_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"


@cache
def undisturbed(replicates=None):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.toml").write_text(SPEC)
        tracker.run(f"{folder}/spec.toml", replicates=replicates, db=f"{folder}/batch.db")
        return contents(f"{folder}/batch.db")


def spec():
    Path("spec.toml").write_text(SPEC)
    return "spec.toml"


def troubled(*habits, top=""):
    """A spec with a fit for each habit of `troublesome.Rate`, and an ordinary one for each None."""
    from tests.batches.troublesome import HABITS

    for number, habit in enumerate(habits):
        Path(f"{number}.txt").write_text(f"1\n2\n{HABITS.get(habit, 3 + number)}\n")
    datasets = "".join(f'[[datasets]]\nfile = "{number}.txt"\n' for number in range(len(habits)))
    fits = '[[fits]]\nmodel = "tests.batches.troublesome:Rate"\nstarts = 2\nprobes = false\ntests = []\n'
    Path("troubled.toml").write_text(f"{top}\n{datasets}{fits}")
    return "troubled.toml"


def errors():
    return [row["error"] for row in reversed(tracker.History().fits())]


@contextmanager
def started(*arguments, timers=None, env=None, first="", **options):
    """The command in a process group of its own. `timers` are constants by their dotted names in the package."""
    setting = "".join(
        f"import tracker.{name.rpartition('.')[0]}; tracker.{name} = {value}\n"
        for name, value in (timers or {}).items()
    )
    command = [
        sys.executable,
        "-c",
        f"{HEEDS_CTRL_C}{first}{setting}from tracker.cli.start import main; main()",
        *arguments,
    ]
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    with subprocess.Popen(command, start_new_session=True, env=environment, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def workers_of(pid):
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.Error):
            if "tracker.batches.worker" in child.cmdline():
                found.append(child)
    return found


def status():
    try:
        return tracker.History().status(1)
    except tracker.InputError:
        return {"done": -1, "state": None, "in_flight": []}


def done():
    return status()["done"]


def under_way(beyond=0):
    until(lambda: done() > beyond)
