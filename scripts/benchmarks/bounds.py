"""The default bounds on B1 and B10 of perera-1, against its 999-resample test."""

import tempfile
from pathlib import Path

import tracker
from scripts.benchmarks.timing import race


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "bounds.db"
        tracker.fit("example:perera-1", components=2, seed=1, db=db)
        bounds, test = race(
            lambda: tracker.predict(1, db=db),
            lambda: tracker.gof(1, statistics="cvm", method="bootstrap", seed=1, db=db),
            rounds=3,
        )
    print(f"bounds {bounds:.1f} s, test {test:.1f} s: the bounds take {bounds / test:.1f} times as long")
