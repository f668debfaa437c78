"""Against the tools that people use today, which are installed into an environment of their own."""

import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.benchmarks import batch
from scripts.benchmarks.timing import TRACKER, race
from scripts.benchmarks.timing import command as process

ENVIRONMENT = Path(".venv-peers")
PACKAGES = ("reliability", "surpyval", "lifelines", "pypesto", "h5py", "scikit-learn")


def rival(name: str) -> list[str]:
    python, ready = str(ENVIRONMENT / "bin" / "python"), ENVIRONMENT / "-".join(PACKAGES)
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PACKAGES], check=True)
        ready.touch()
    return [python, "-W", "ignore", "-m", "scripts.benchmarks.rivals", name]


def report(ours: float, theirs: float, name: str) -> None:
    print(f"tracker {ours:.3g} s, {name} {theirs:.3g} s: {theirs / ours:.2f} times as fast")


def command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit = process(TRACKER, "fit", "example:perera-1", "--components", 2, "--db", f"{folder}/fits.db")
        ours, other = race(fit, process(*rival("reliability")))
    report(ours, other, "reliability")


def throughput() -> None:
    theirs = float(subprocess.run(rival("pypesto"), check=True, capture_output=True).stdout)
    fits, starts = 60, 1000
    plan = {
        "datasets": [{"example": "perera-1"}] * fits,
        "fits": {"components": 2, "starts": starts, "probes": False},
    }
    ours = fits * starts / batch.measured(plan, None)[0]
    print(
        f"starts stored with traces per second: tracker {ours:.0f}, pyPESTO {theirs:.1f}: {ours / theirs:.0f} times"
    )
